"""Sound meters through a synthetic year, and lying ones at many random plants.

python -m benchmarks.meters year [DAYS]
python -m benchmarks.meters lies [PLANTS]
"""

import logging
import random
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks import limit_holds
from controller.backtest.accounts import accounts_of
from controller.backtest.plan_schedule import PlanSchedule
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.demo.synthetic import synthetic_prices
from controller.history import Series
from controller.policy.decide import Reading, Snapshot, Timing, decide
from controller.policy.offers import offers
from controller.settings.strategy import strategy_of
from controller.site.facts import Grid, Load, Power, Solar
from controller.site.inputs.meter_readings import MeterReadings
from controller.site.seam import offline
from tests.rig.lies import PLANTS, Sensors, faults_of_the_response, lie_to
from tests.rig.messages import settings_for as site_settings
from tests.rig.plant import Habits, Home, Orders, Plant
from tests.rig.plant_site import billed, settings_for, synthetic_load_kw, synthetic_sun_kw

FIRST_DAY, TRAINING_DAYS, EVERY_S = date(2025, 3, 8), 45, 30
FACTS = {"grid_kw": Grid, "load_kw": Load, "solar_kw": Solar, "power_kw": Power}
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


class Loop:
    """The site's own meter readings and `decide()` around the plant, on the backtest's plans and
    the true SoC. The whole daemon would take an hour for the year."""

    def __init__(self, settings, strategy, ratings, start):
        self.strategy, self.sensors, self.counts = strategy, Sensors(), Counter()
        self.meter = MeterReadings(settings, strategy, {})
        home = Home(load_kw, synthetic_sun_kw, 5)
        self.plant = Plant(Habits(lag_s=3, self_consumes=True), ratings, start, 50, home)
        self.plant.on_energy, self.profit = self.add_profit, 0.0
        self.decision, self.wear = offline(settings, start), ratings["discharge_cost_per_mwh"]

    def add_profit(self, plant, hours):
        buying, selling = self.prices
        alone_kw = plant.load_kw - plant.solar_beside(0, 0 if selling < 0 else None)
        alone, bill = (kw * (buying if kw > 0 else selling) for kw in (alone_kw, plant.grid_kw))
        self.profit += (alone - bill - self.wear * max(plant.power_kw, 0)) * hours / 1000

    def run(self, offer):
        plant, meter, terms = self.plant, self.meter, self.strategy.terms
        self.prices = billed(plant.now, offer.price)
        for now in range(300 * offer.interval, 300 * (offer.interval + 1), EVERY_S):
            for name, kw in self.sensors.read(plant).items():
                meter.take(FACTS[name](kw, now), now)
            meter.judge(now, before := self.decision, is_disobeyed=False)
            site = Snapshot(
                terms.battery, Reading(plant.soc, now), True, offer, previous=before,
                timing=Timing(2 * EVERY_S), connection=terms.connection, meter=meter.meter,
            )  # fmt: skip
            self.decision = decision = decide(site, now)
            self.counts["alarms"] += bool(meter.lie or meter.oddity(now))
            self.counts["tests"] += decision.reason == "meter_test" != before.reason
            plant.command(Orders(*(getattr(decision, it) for it in Orders._fields)), now, 60)
            plant.advance(now + EVERY_S)


def year(folder, days=365):
    history, sections = history_of(days), settings_for(Habits(), home=True)
    settings = site_settings(folder, **sections)
    trial = Trial(strategy_of(settings), FIRST_DAY, FIRST_DAY + timedelta(days))
    profits = accounts_of(replay(history, trial), trial.strategy.terms).profit
    loop = Loop(settings, trial.strategy, sections["battery"], 300 * trial.span[0])
    schedule = PlanSchedule(history, trial, None, lambda done, total: None)
    tallies = [Counter() for _ in KINDS]
    for (day, start, end), plan in schedule.plans({}):
        sensors, follows = KINDS[kind := (day - FIRST_DAY).days // 7 % len(KINDS)]
        if loop.sensors != Sensors(**sensors):
            loop.sensors = Sensors(**sensors)
        loop.plant.habits = replace(loop.plant.habits, follows_band=follows)
        loop.profit, loop.counts, schedule.traded_until = 0.0, tallies[kind], end
        for offer in offers(plan, history.real_time, start, end):
            loop.run(offer)
        expected = profits[start - trial.span[0] : end - trial.span[0]].sum()
        tallies[kind].update(earned=loop.profit, expected=expected, days=(end - start) / 288)
    for kind, it in zip(KINDS, filter(None, tallies), strict=False):
        share, tests = it["earned"] / it["expected"], it["tests"] / it["days"]
        print(f"{kind}: {share:.1%} of the saving, {tests:.1f} tests a day, {it['alarms']} alarms")
    alarms, earned, expected = (
        sum(it[name] for it in tallies) for name in ("alarms", "earned", "expected")
    )
    return [
        limit_holds("meter alarms", alarms, "readings", 0),
        limit_holds("the backtest's saving lost", 100 * (1 - earned / expected), "%", 1),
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
