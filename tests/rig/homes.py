"""A synthetic home, and the settings of the two real ones."""

import os
import tomllib
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import trial_for
from controller.files.read import read_prices
from controller.history import Series
from controller.settings.load import load_settings
from controller.settings.strategy import strategy_of
from tests.rig.prices import SYNTHETIC

SYDNEY = """
site = { timezone = "Australia/Brisbane" }
market = { day_ahead = false }
battery = { energy_kwh = 13.5, power_kw = 5, efficiency = 0.95, discharge_cost_per_mwh = 30 }
grid = { behind_meter = true, export_limit_kw = 5, curtail_solar = true }
[tariff]
timezone = "Australia/Sydney"
[tariff.import]
factor = 1.15
add_per_mwh = 80
periods = [
    { from = "15:00", until = "21:00", months = [1, 2, 3, 6, 7, 8, 11, 12], add_per_mwh = 380 },
]
[tariff.export]
factor = 1.05
periods = [
    { from = "10:00", until = "15:00", add_per_mwh = -12 },
    { from = "16:00", until = "21:00", add_per_mwh = 38 },
]
"""
BENCH = """
site = { timezone = "Australia/Brisbane" }
market = { day_ahead = false }
battery = { energy_kwh = 8, power_kw = 8, efficiency = 1, discharge_cost_per_mwh = 0 }
grid = { behind_meter = true, import_limit_kw = 3, export_limit_kw = 0, curtail_solar = true }
[tariff]
import = { factor = 0, add_per_mwh = 200, periods = [{ until = "06:00", add_per_mwh = 100 }] }
export = { factor = 0 }
"""
IN_NEW_YORK = (
    SYDNEY.replace("Australia/Brisbane", "America/New_York")
    .replace("Australia/Sydney", "America/Chicago")
    .replace("day_ahead = false", "day_ahead = true")
)
"""The Sydney home's terms, on the clock of the synthetic prices."""
NO_METER = {"behind_meter": False, "curtail_solar": False}
"""The change to `[grid]` that leaves the tariff and takes away the load and solar."""
_REAL = {
    "Sydney": (
        SYDNEY,
        "2024-11-01",
        "2025-06-28",
        "homes/sydney-2024-2025",
        "prices/aemo-nsw1-2023-2025",
    ),
    "bench": (BENCH, "2011-11-29", "2011-12-29", "homes/bench-2011"),
}


def settings_of(text, **changes):
    given = tomllib.loads(text)
    return load_settings(None, **given | {k: given.get(k, {}) | v for k, v in changes.items()})


@cache
def real_home(name):
    folder = Path(os.environ["BESS_TEST_DATA"])
    return read_prices([folder / f"{file}.csv.gz" for file in _REAL[name][3:]]).history


def real_home_trial(name, model="trend", price_delay_s=0, **changes):
    text, *span = _REAL[name][:3]
    settings = settings_of(text, model={"name": model}, **changes)
    days = map(date.fromisoformat, span)
    return trial_for(real_home(name), settings, settings.zone, *days, price_delay_s=price_delay_s)


def real_home_score(name, *arguments, **options):
    trial = real_home_trial(name, *arguments, **options)
    return score(replay(real_home(name), trial), trial)


def _with_meter(history):
    start, size, random = (
        history.real_time.start,
        len(history.real_time.values),
        np.random.default_rng(5),
    )
    hour = np.arange(size) % 288 / 12
    load = (0.4 + 1.2 * np.exp(-(((hour - 19) / 2) ** 2))) * random.lognormal(0, 0.4, size)
    sky = random.uniform(0.15, 1, size // 288 + 1).repeat(288)[:size]
    solar = 7 * sky * np.cos((hour - 12) / 12 * np.pi).clip(0) ** 2
    return replace(history, load=Series(start, load.round(3)), solar=Series(start, solar.round(3)))


DEMAND = {"per_kw_month": 10, "from": "15:00", "until": "21:00"}
FIXED = {
    "import": {"factor": 0, "add_per_mwh": 300, "periods": [{"until": "06:00", "add_per_mwh": 80}]},
    "export": {"factor": 0, "add_per_mwh": 50},
}
HOME = strategy_of(settings_of(IN_NEW_YORK)).terms
HOME_HISTORY = _with_meter(SYNTHETIC)
