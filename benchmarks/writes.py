"""A week of the Sydney home through a stand-in Home Assistant: the writes, and the saving kept.

    BESS_TEST_DATA=FOLDER python -m benchmarks.writes [MAKE] [FIRST_DAY] [DAYS]

The whole daemon runs twice on virtual time: on that make's recipe, and on an ideal inverter that
takes every setpoint. The home's half-hourly load and solar get synthetic kettles and clouds.
"""

import json
import logging
import math
import random
import sys
import tempfile
import tomllib
from collections import Counter
from contextlib import closing
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path

from benchmarks import limit_holds
from controller.history import Series
from controller.settings.strategy import strategy_of
from controller.storage.seed_site import train_and_store
from tests.rig.assistant.home import AssistedHome
from tests.rig.assistant.inverters import stamp
from tests.rig.homes import SYDNEY, real_home
from tests.rig.plant import Home, Orders

PRICE_DELAY_S = 30


@lru_cache(16)
def _dice(*key):
    return random.Random(str(key)).random()


class SydneyHome(AssistedHome):
    tick_s = 30

    def __init__(self, folder, make, day, is_ideal):
        self.history = history = real_home("Sydney")

        def load_kw(now):
            kettle_kw = 2 * (_dice("kettle", now // 180) < 0.02)
            return self._at(history.load, now) * (1 + 0.05 * math.sin(now)) + kettle_kw

        def sun_kw(now):
            cloud = 0.4 if _dice("cloud", now // 240) < 0.1 else 1.06
            return self._at(history.solar, now) * cloud * (1 + 0.01 * math.cos(now))

        given = tomllib.loads(SYDNEY)
        given["battery"]["soc_min_percent"] = 0
        given |= {"inputs": {"day_ahead_prices": None}, "planning": {"soc_segments": None}}
        given |= {"mqtt": {}, "inverter": None} if is_ideal else {}
        super().__init__(
            folder, make, Home(load_kw, sun_kw, 5), 50, f"{day}T00:00:01+10:00", **given
        )
        start = int(self.clock.now() // 300)
        series = (
            it.name for it in fields(history) if isinstance(getattr(history, it.name), Series)
        )
        past = replace(history, **{name: getattr(history, name).before(start) for name in series})
        strategy = strategy_of(self.settings)
        train_and_store(past, strategy, None, self.files)
        self.is_ideal, self.tariff, self.saving = is_ideal, strategy.terms.tariff, 0.0
        self.plant.on_energy = self._meter

    @staticmethod
    def _at(series, now):
        return series.values.item(int(now // 300) - series.start)

    def prices(self, now):
        self._priced = self._priced if now % 300 >= PRICE_DELAY_S else None
        since = (now - PRICE_DELAY_S) // 300 * 300
        attributes = {"unit_of_measurement": "$/MWh", "since": stamp(since)}
        return {"sensor.price": (self._at(self.history.real_time, since), attributes)}

    def orders(self):
        if not self.is_ideal:
            return super().orders()
        body = json.loads(self.heard[f"bess/{self.make}/setpoint"][-1])
        return Orders(*(body[name] for name in Orders._fields))

    def _meter(self, plant, hours):
        price = self._at(self.history.real_time, plant.now)
        buying, selling = self.tariff.at(int(plant.now // 300), price)
        alone_kw = plant.load_kw - plant.solar_beside(0, 0 if selling < 0 else None)
        bill, alone = (kw * (buying if kw > 0 else selling) for kw in (plant.grid_kw, alone_kw))
        self.saving += (alone - bill - 30 * max(plant.power_kw, 0)) * hours / 1000


def run(make, day, days, is_ideal):
    """The saving, and the writes up to the end of each hour."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(SydneyHome(Path(folder), make, day, is_ideal)) as home,
    ):
        home.start()
        writes, problems = [0], Counter()
        for _ in range(24 * days):
            for _ in range(12):
                problems.update(map(str, home.run(300).problems))
            writes.append(home.inverter.writes)
        name, ending = "ideal" if is_ideal else make, f"ending at {home.plant.soc:.0f} %"
        print(f"{name}: ${home.saving:.2f}, {ending}; failed checks: {dict(problems)}", flush=True)
        return home.saving, writes


def main(make="solaredge", day="2025-01-20", days="7"):
    logging.disable(logging.WARNING)
    saving, writes = run(make, day, int(days), is_ideal=False)
    most = max(after - before for before, after in zip(writes, writes[24:], strict=False))
    print(f"writes: {writes[-1] / int(days):.1f} a day", flush=True)
    ideal, _ = run(make, day, int(days), is_ideal=True)
    results = [
        limit_holds("most writes in 24 hours", most, "writes", 99),
        limit_holds("saving lost", 100 * (1 - saving / ideal), "%", 3),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
