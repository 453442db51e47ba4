"""What the models earn on real prices. Needs BESS_TEST_DATA.

python -m benchmarks.profit [PART]...

The parts are models, others, history, timing, earlier, homes, efficiency and warranty.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks import limit_holds
from controller.battery import Battery
from controller.models.names import PAPER
from controller.models.training import Fitting
from controller.policy.warranty import Warranty
from controller.valuation.plan import Terms
from tests.rig.homes import NO_METER, real_home_score
from tests.rig.prices import AUSTRALIAN, FILES, RECENT, ZONES, real_score
from tests.rig.reference import STEPPED

BOTH = ("learned", "trend")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def captures(pool, rows, names=FILES):
    """By label, each file's score."""
    row("Capture, %", *names)
    table = {}
    for label, options in rows.items():
        table[label] = list(pool.map(partial(real_score, **options), names))
        row(label, *(f"{result.capture_percent:.1f}" for result in table[label]))
    return table


def shares(scores):
    return np.array([result.capture_percent for result in scores])


def keeps_up(learned, trend):
    lag = (shares(trend) - shares(learned)).max()
    return limit_holds("learned's worst lag behind trend", lag, "points", 1)


def models(pool):
    table = captures(pool, {name: {"model": name} for name in (*BOTH, "DB-Dep", "BEN-DA")})
    row("Optimum, $", *(f"{result.optimum_profit:,.0f}" for result in table["trend"]))
    row("Daily optimum, $", *(f"{result.daily_optimum_profit:,.0f}" for result in table["trend"]))
    by_file = dict(zip(FILES, shares(table["learned"]), strict=True))
    new_york, australia = (np.mean([by_file[it] for it in part]) for part in (ZONES, AUSTRALIAN))
    print(f"learned in New York in 2019: {new_york:.1f} % (at least 76.6)")
    print(f"learned in Australia: {australia:.1f} % (at least 70)")
    return keeps_up(table["learned"], table["trend"]) and new_york >= 76.6 and australia >= 70


def others(pool):
    rows = {name: {"model": name} for name in [*PAPER, "BEN-PF"]} | {
        "trend, never refitted": {"fitting": Fitting("trend", refit_days=0)},
        "trend, no day-ahead prices": {"has_day_ahead": False},
    }
    captures(pool, rows, [*ZONES, *RECENT])


def history(pool):
    results = []
    for days in (180, 90, 30):
        rows = {f"{it}, {days} days": {"fitting": Fitting(it, training_days=days)} for it in BOTH}
        results.append(keeps_up(*captures(pool, rows).values()))
    return all(results)


def timing(pool):
    late = {f"{it}, late feed": {"model": it, "terms": Terms(late_prices=True)} for it in BOTH}
    captures(pool, {"on bids": {"on_bids": True}} | late)
    delayed = {f"{it}, 25 s in": {"model": it, "price_delay_s": 25} for it in BOTH}
    captures(pool, delayed, AUSTRALIAN)


def earlier(pool):
    rows = {f"{it}, 2018": {"model": it, "year": 2018} for it in (*BOTH, "DB-Dep", "BEN-DA")}
    captures(pool, rows, ZONES)


def homes(pool):
    row("Sydney, share of the best saving, %", *BOTH, "BEN-DA", "Self-consumption", "Best, $")
    cases = {"the home": {}, "25 s in": {"price_delay_s": 25}, "no load": {"grid": NO_METER}}
    results = []
    for label, options in cases.items():
        scores = list(pool.map(partial(real_home_score, "Sydney", **options), (*BOTH, "BEN-DA")))
        best = scores[0].optimum_profit
        percents = *shares(scores), 100 * scores[0].self_consumption_profit / best
        row(label, *(f"{percent:.1f}" for percent in percents), f"{best:,.0f}")
        results.append(keeps_up(scores[:1], scores[1:2]))
    bench = real_home_score("bench", "learned")
    row("The bench, € a day", "Perfect foresight", "This controller", "Self-consumption")
    profits = bench.optimum_profit, bench.profit, bench.self_consumption_profit
    row("", *(f"{(bench.bill_without_battery - profit) / 30:.4f}" for profit in profits))
    return all(results)


def efficiency(pool):
    row("Stepped efficiency on known prices, $", "NYC", "NORTH")
    for method in ("paper", "exact"):
        run = partial(real_score, model="BEN-PF", terms=Terms(STEPPED, method=method))
        scores = list(pool.map(run, ["NYC", "NORTH"]))
        row(method, *(f"{result.profit:,.0f}" for result in scores))
    row("optimum", *(f"{result.optimum_profit:,.0f}" for result in scores))


def warranty(pool):
    """WEST 2019, no discharge cost, 365 cycles. The rival knows the best constant cost."""
    free = Terms(Battery(discharge_cost_per_mwh=0))
    job = pool.submit(real_score, "WEST", terms=free, warranty=Warranty(365_000))
    low, high, best = 0.0, 32.0, None
    while high - low > 0.07:
        cost = (low + high) / 2
        result = real_score("WEST", terms=Terms(Battery(discharge_cost_per_mwh=cost)))
        low, high, best = (low, cost, result) if result.cycles <= 365 else (cost, high, best)
    ours = job.result()
    print(f"Budget: ${ours.revenue:,.0f} on {ours.cycles:.1f} cycles")
    print(f"Best constant cost, ${high:.2f}: ${best.revenue:,.0f} on {best.cycles:.1f} cycles")
    print(f"Budget / constant: {100 * ours.revenue / best.revenue:.1f} %")


if __name__ == "__main__":
    every = (models, others, history, timing, earlier, homes, efficiency, warranty)
    parts = {part.__name__: part for part in every}
    with ProcessPoolExecutor() as workers:
        outcomes = [parts[chosen](workers) for chosen in sys.argv[1:] or parts]
    sys.exit(False in outcomes)
