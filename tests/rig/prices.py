"""The real price files, and synthetic ones."""

import os
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import trial_on
from controller.demo.synthetic import ZONE, synthetic_prices
from controller.files.read import read_prices
from controller.files.write import write_prices
from controller.history import Issue, Series
from controller.models.training import Fitting, train, training_outlook
from controller.policy.strategy import Strategy
from controller.timegrid import interval_on
from controller.valuation.backward_pass import make_plan

ZONES = {zone: f"nyiso-{zone.lower()}-2016-2019" for zone in ("NYC", "LONGIL", "NORTH", "WEST")}
RECENT = {"NYC 2024": "nyiso-nyc-2023-2025", "Houston 2024": "ercot-houston-2024-2025"}
AUSTRALIAN = {"NSW": "aemo-nsw1-2023-2025", "SA": "aemo-sa1-2023-2025"}
FILES = ZONES | RECENT | AUSTRALIAN

SYNTHETIC = synthetic_prices(date(2025, 1, 15), days=70)
TEST_DAY = date(2025, 3, 7)
"""The clocks go forward two days later."""


def real_file(name):
    return Path(os.environ["BESS_TEST_DATA"], "prices", f"{FILES[name]}.csv.gz")


@cache
def real_prices(name):
    return read_prices([real_file(name)])


def real_trial(name, model="trend", year=2019, on_bids=False, price_delay_s=0, **strategy):
    table = real_prices(name)
    span = (date(year, 1, 1), date(year + 1, 1, 1)) if name in ZONES else (date(2024, 7, 1), None)
    if name in AUSTRALIAN:
        span = date(2024, 11, 1), date(2025, 11, 1)
    strategy = Strategy(table.zone, **{"fitting": Fitting(model), **strategy})
    return replace(trial_on(table.history, strategy, *span, on_bids), price_delay_s=price_delay_s)


def real_score(name, *arguments, **options):
    trial = real_trial(name, *arguments, **options)
    return score(replay(real_prices(name).history, trial), trial)


FORECAST_CASES = {
    "NSW": ("forecasts/aemo-nsw1-2021-01", "predispatch-nsw1-2021-01", "2021-01-15", "2021-02-01"),
    "SA": ("forecasts/aemo-sa1-2021-01", "predispatch-sa1-2021-01", "2021-01-15", "2021-02-01"),
    "Amber": ("prices/aemo-sa1-2023-2025", "amber-sa1-2025-04", "2025-04-04", "2025-04-10"),
}


def forecast_files(name):
    prices, forecasts, *_ = FORECAST_CASES[name]
    folder = Path(os.environ["BESS_TEST_DATA"])
    return folder / f"{prices}.csv.gz", folder / "forecasts" / f"{forecasts}.csv.gz"


@cache
def forecast_trial(name):
    """Real prices with real forecasts of them, and the days to trade."""
    table = read_prices(forecast_files(name))
    strategy = Strategy(table.zone, fitting=Fitting("learned"))
    span = map(date.fromisoformat, FORECAST_CASES[name][2:])
    return table.history, trial_on(table.history, strategy, *span)


def synthetic_issues(real_time, start, end, told=lambda truth: truth, step=6):
    """One a minute into each step, of a day's half-hourly means as `told` makes them."""
    return [
        Issue(at * 300 + 60, Series(at, told(truth.reshape(-1, 6).mean(axis=1)).repeat(6)))
        for at in range(start, end, step)
        for truth in [real_time.window(at, at + 288)]
    ]


def write_file(path, history=SYNTHETIC):
    with path.open("w") as out:
        write_prices(history, ZONE, out)
    return path


def fitted(name="trend", history=SYNTHETIC, until=TEST_DAY, **fitting):
    outlook = training_outlook(history, until, ZONE)
    return train(Fitting(name, **fitting), history.real_time, outlook, until, ZONE)


def planned(name="trend", **strategy):
    """A plan from the start of the test day."""
    start = interval_on(TEST_DAY, ZONE)
    return make_plan(Strategy(ZONE, **strategy).request(fitted(name), SYNTHETIC, {}, start))
