"""Sound meters through a synthetic year, and lying ones at many random plants.

python -m benchmarks.meters year [DAYS]
python -m benchmarks.meters lies [PLANTS]
"""

import logging
import random
import sys
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks import limit_holds
from controller.backtest.accounts import accounts_of
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.demo.synthetic import synthetic_prices
from controller.history import Series
from controller.settings.strategy import strategy_of
from controller.storage.seed_site import train_and_store
from tests.rig.lies import PLANTS, MeteredSite, Sensors, faults_of_the_response, lie_to
from tests.rig.plant import Home
from tests.rig.plant_site import synthetic_load_kw, synthetic_sun_kw

FIRST_DAY, TRAINING_DAYS = date(2025, 3, 8), 45
KINDS = [
    ({}, False),
    ({"holds_s": 60}, True),
    ({"noise_kw": 0.03, "late_s": 20}, True),
    ({"names": ("load_kw", "solar_kw")}, True),
    ({"noise_kw": 0.02, "names": ("grid_kw", "load_kw", "solar_kw")}, True),
    ({"noise_kw": 0.02, "holds_s": 60}, False),
]
"""A week of each in turn: the sensors, and whether the inverter follows the load by itself."""


def load_kw(now):
    """Truly constant for the first five hours of each night."""
    return 0.4 if 5 <= now / 3600 % 24 < 10 else synthetic_load_kw(now)


def history_of(days):
    prices = synthetic_prices(FIRST_DAY - timedelta(TRAINING_DAYS), TRAINING_DAYS + days + 3, 1)
    start, end = prices.real_time.start, prices.real_time.end
    load, solar = (
        np.fromiter(map(kw, range(300 * start + 25, 300 * end, 50)), float).reshape(-1, 6).mean(1)
        for kw in (load_kw, synthetic_sun_kw)
    )
    return replace(prices, load=Series(start, load), solar=Series(start, solar))


class Tallied(MeteredSite):
    def hear(self, topic, payload):
        super().hear(topic, payload)
        if topic.endswith("status"):
            status = self.last("status")
            self.seen["alarms"] += bool({"meter", "readings"} & status.get("problems", {}).keys())
            self.seen["tests"] += status["reason"] == "meter_test" != self.reason
            self.reason = status["reason"]


def year(folder, days=365):
    history, control = history_of(days), {"heartbeat_s": 60, "setpoint_valid_s": 90}
    home = Home(load_kw, synthetic_sun_kw, 5)
    site = Tallied(folder, home, Sensors(), every_s=30, at="00:00", control=control)
    site.history, site.seen, site.reason = history, Counter(), None
    trial = Trial(strategy_of(site.settings), FIRST_DAY, FIRST_DAY + timedelta(days))
    profits = accounts_of(replay(history, trial), trial.strategy.terms).profit
    train_and_store(history, trial.strategy, FIRST_DAY, site.files)
    earned, expected = Counter(), Counter()
    with closing(site.start()):
        site.tick().seen.clear()
        for day in range(days):
            sensors, follows = KINDS[kind := day // 7 % len(KINDS)]
            if day % 7 == 0:
                site.sensors = Sensors(**sensors)
                site.plant.habits = replace(site.plant.habits, follows_band=follows)
            before = site.metered["profit"]
            earned[kind] += site.run(24).metered["profit"] - before
            expected[kind] += profits[288 * day : 288 * (day + 1)].sum()
            if day % 7 == 6:
                print(f"day {day + 1}: {dict(site.seen)}", flush=True)
    for kind, profit in earned.items():
        print(f"{KINDS[kind]}: {profit / expected[kind]:.1%} of the backtest's saving")
    print(f"{site.seen['tests'] / days:.2f} tests a day")
    lost = 100 * (1 - earned.total() / expected.total())
    return [
        limit_holds("meter alarms", site.seen["alarms"], "alarms", 0),
        limit_holds("the backtest's saving lost", lost, "%", 1),
    ]


def lies(folder, plants=300):
    failed = 0
    for seed in range(plants):
        chance = random.Random(seed)
        drawn = {name: chance.choice(choices) for name, choices in PLANTS.items()}
        if faults := faults_of_the_response(*lie_to(folder / str(seed), **drawn)):
            failed += 1
            print(seed, faults, drawn, flush=True)
    return [limit_holds(f"wrong responses at {plants} plants", failed, "plants", 0)]


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as name:
        measure = {"year": year, "lies": lies}[sys.argv[1]]
        sys.exit(not all(measure(Path(name), *map(int, sys.argv[2:]))))
