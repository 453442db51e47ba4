"""Real homes and businesses on tariffs that are known ahead, or that charge for demand."""

import os
from datetime import date
from functools import cache
from pathlib import Path

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import trial_for
from controller.files.read import read_prices
from tests.rig.homes import BENCH, SYDNEY, settings_of

_HOME = """
site = { timezone = "Australia/Brisbane" }
battery = { energy_kwh = 13.5, power_kw = 5, efficiency = 0.95, discharge_cost_per_mwh = 30 }
grid = { behind_meter = true }
"""
FLAT = _HOME + "tariff.export = { factor = 0, add_per_mwh = 50 }\n"
TIME_OF_USE = (
    FLAT
    + """tariff.import = { factor = 0, add_per_mwh = 300, periods = [
    { until = "06:00", add_per_mwh = 80 }, { from = "15:00", until = "21:00", add_per_mwh = 520 },
] }"""
)
FLAT += "tariff.import = { factor = 0, add_per_mwh = 330 }"
CHEAP_NIGHTS = (
    _HOME
    + """[tariff]
export = { factor = 0, add_per_mwh = 150 }
import = { factor = 0, add_per_mwh = 300, periods = [{ until = "06:00", add_per_mwh = 75 }] }"""
)
DENMARK = """
site = { timezone = "Europe/Copenhagen" }
market = { settles_on = "day_ahead" }
battery = { energy_kwh = 10, power_kw = 5, efficiency = 0.95, discharge_cost_per_mwh = 200 }
grid = { behind_meter = true }
[tariff.import]
factor = 1.25
add_per_mwh = 1300
periods = [
    { until = "06:00", add_per_mwh = 1100 },
    { from = "17:00", until = "21:00", add_per_mwh = 2000 },
]
"""
_WEEKDAYS = 'days = ["mon", "tue", "wed", "thu", "fri"]'
BUSINESS = f"""
site = {{ timezone = "Australia/Brisbane" }}
market = {{ day_ahead = false }}
battery = {{ energy_kwh = 250, power_kw = 100, efficiency = 0.94, discharge_cost_per_mwh = 30 }}
grid = {{ behind_meter = true }}
[tariff]
demand = [{{ per_kw_month = 15, from = "07:00", until = "21:00", {_WEEKDAYS} }}]
[tariff.import]
factor = 1.05
add_per_mwh = 35
periods = [{{ from = "15:00", until = "21:00", {_WEEKDAYS}, add_per_mwh = 85 }}]
"""
EA116 = (
    SYDNEY.replace("add_per_mwh = 380", "add_per_mwh = 50").replace("= 80", "= 50")
    + """[[tariff.demand]]
per_kw_day = 0.366
from = "15:00"
until = "21:00"
months = [1, 2, 3, 6, 7, 8, 11, 12]
"""
)
"""The Sydney home, with the demand rate of Ausgrid's EA116 in 2024–25."""

_NSW = "prices/aemo-nsw1-2023-2025"
HOMES = ("13", "74", "184")
CASES = {
    **{
        f"{name} {home}": (text, "2024-08-01", "2025-06-24", f"sites/ausgrid-{home}")
        for name, text in (("flat", FLAT), ("time of use", TIME_OF_USE), ("nights", CHEAP_NIGHTS))
        for home in HOMES
    },
    "Denmark": (DENMARK, "2023-01-01", "2024-01-01", "sites/denmark-2022-2023"),
    "bench": (BENCH, "2011-11-29", "2011-12-29", "homes/bench-2011"),
    "office": (BUSINESS, "2024-11-01", "2025-10-01", "sites/office", _NSW),
    "supermarket": (BUSINESS, "2024-11-01", "2025-10-01", "sites/supermarket", _NSW),
    "EA116": (EA116, "2024-11-01", "2025-06-28", "homes/sydney-2024-2025", _NSW),
}


@cache
def _history(*files):
    folder = Path(os.environ["BESS_TEST_DATA"])
    return read_prices([folder / f"{file}.csv.gz" for file in files]).history


def real_site(name, first=None, until=None, **changes):
    """Its history and its trial."""
    text, usual_first, usual_until, *files = CASES[name]
    settings, history = settings_of(text, **changes), _history(*files)
    days = map(date.fromisoformat, (first or usual_first, until or usual_until))
    return history, trial_for(history, settings, settings.zone, *days)


def real_site_score(name, *days, **changes):
    history, trial = real_site(name, *days, **changes)
    return score(replay(history, trial), trial)
