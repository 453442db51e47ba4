"""What the controller saves on the whole bill, at real sites. Needs BESS_TEST_DATA.

python -m benchmarks.bill [PART]...

The parts are known, business, home and cost.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from benchmarks import limit_holds, ratio_holds
from benchmarks.kernel import best_ms
from benchmarks.profit import row
from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.demand import Peaks
from controller.learning.fitting import fit_model
from controller.timegrid import PER_DAY
from controller.valuation.backward_pass import make_plan
from tests.rig.homes import real_home, real_home_trial
from tests.rig.sites import HOMES, real_site, real_site_score


def shares(name, result):
    unaided = 100 * result.self_consumption_profit / result.optimum_profit
    row(name, f"{result.capture_percent:.1f}", f"{unaided:.1f}", f"{result.optimum_profit:,.0f}")
    return result.capture_percent, unaided


def most_turns_in_a_night(name):
    nights = replay(*real_site(name)).power_kw.reshape(-1, PER_DAY)[:, :72]
    return max(np.count_nonzero(np.diff(np.sign(night[night != 0]))) for night in nights)


def known(pool):
    row("Share of the best saving, %", "This controller", "Self-consumption", "Best saving")
    names = [f"{tariff} {home}" for tariff in ("flat", "time of use") for home in HOMES]
    *scores, bench = pool.map(real_site_score, [*names, "Denmark", "bench"])
    ours, unaided = np.array(list(map(shares, [*names, "Denmark"], scores))).T
    print(f"Time of use: {ours[3:6].mean():.1f} % (at least 95). Denmark: at least 92")
    print(f"The solar home bench: {bench.bill / 30:.4f} a day (at most 0.52)")
    held = [
        limit_holds("Flat, behind self-consumption", (unaided - ours)[:3].max(), "points", 0.5),
        limit_holds("Constant prices", most_turns_in_a_night("nights 13"), "turns a night", 4),
    ]
    beats = (ours > unaided)[3:].all() and ours[3:6].mean() >= 95 and ours[6] >= 92
    return all(held) and beats and bench.bill / 30 <= 0.52


def with_its_memory(name):
    return real_site_score(name), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def business(pool):
    row("Share of the best saving, %", "This controller", "Self-consumption", "Best saving")
    names = "office", "supermarket"
    scores, memories_mb = zip(*pool.map(with_its_memory, names), strict=True)
    mean = np.mean([shares(*each)[0] for each in zip(names, scores, strict=True)])
    print(f"Their mean: {mean:.1f} % (at least 60)")
    return limit_holds("A backtest's memory", max(memories_mb), "MB", 1000) and mean >= 60


def at_the_home(is_told):
    history, trial = real_site("EA116")
    _, traded = real_site("EA116", tariff={} if is_told else {"demand": []})
    dispatch = replay(history, traded)
    return score(dispatch, trial)


def home(pool):
    told, untold = pool.map(at_the_home, [True, False])
    row("The Sydney home, $", "Bill and wear", "Demand charge")
    alone = told.bill_without_battery
    row("No battery", f"{alone:,.0f}", f"{told.demand_charge_without_battery:,.0f}")
    row("Self-consumption", f"{alone - told.self_consumption_profit:,.0f}", "")
    for name, result in (("Not told", untold), ("Told", told)):
        row(name, f"{alone - result.profit:,.0f}", f"{result.demand_charge:,.0f}")
    return told.profit > max(untold.profit, told.self_consumption_profit)


def cost(pool):
    def planning(history, trial):
        strategy, start = trial.strategy, trial.span[0] + PER_DAY // 2
        model = fit_model(strategy, history, trial.first_day)
        request = strategy.request(model, history, {}, start, Peaks(strategy.terms.tariff))
        return lambda: make_plan(replace(request))

    office = planning(*real_site("office", model={"name": "trend"}))
    times_ms = best_ms(office, planning(real_home("Sydney"), real_home_trial("Sydney")), rounds=10)
    return ratio_holds("A business's plan / a home's", *times_ms, "ms", 8)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, business, home, cost)}
    with ProcessPoolExecutor() as workers:
        outcomes = [parts[chosen](workers) for chosen in sys.argv[1:] or parts]
    sys.exit(not all(outcomes))
