"""What the models earn on real prices. Needs BESS_TEST_DATA.

python -m benchmarks.profit [models | earlier | efficiency | warranty]...
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from controller.battery import Battery
from controller.models.names import PAPER
from controller.models.training import Recipe
from controller.policy.warranty import Warranty
from controller.valuation.plan import Terms
from tests.rig.prices import RECENT, ZONES, real_score
from tests.rig.reference import STEPPED


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def captures(pool, rows, names):
    row("Capture, %", *names[:4], "Mean", *names[4:])
    for label, options in rows.items():
        scores = list(pool.map(partial(real_score, **options), names))
        shares = [result.capture_percent for result in scores]
        row(label, *(f"{share:.1f}" for share in [*shares[:4], np.mean(shares[:4]), *shares[4:]]))
    return scores


def models(pool):
    rows = {name: {"model": name} for name in ["trend", "BEN-DA", *PAPER]} | {
        "trend, never refitted": {"recipe": Recipe(refit_days=0)},
        "trend, on 30 days": {"recipe": Recipe(training_days=30)},
        "trend, no day-ahead prices": {"has_day_ahead": False},
        "trend, on bids": {"on_bids": True},
        "trend, late feed": {"terms": Terms(late_prices=True)},
        "BEN-PF": {"model": "BEN-PF"},
    }
    scores = captures(pool, rows, [*ZONES, *RECENT])
    row("Optimum, $", *(f"{result.optimum_profit:,.0f}" for result in scores))
    row("Daily optimum, $", *(f"{result.daily_optimum_profit:,.0f}" for result in scores))


def earlier(pool):
    rows = {
        f"{name}, 2018": {"model": name, "year": 2018} for name in ("trend", "DB-Dep", "BEN-DA")
    }
    captures(pool, rows, [*ZONES])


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
    parts = {part.__name__: part for part in (models, earlier, efficiency, warranty)}
    with ProcessPoolExecutor() as workers:
        for chosen in sys.argv[1:] or parts:
            parts[chosen](workers)
