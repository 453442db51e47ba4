"""The outlook, on a synthetic home and synthetic prices."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.backtest.trial import trial_for
from controller.history import Series
from controller.policy.override import Override
from controller.policy.paths import project
from controller.policy.projection import Event, Projection
from tests.rig.homes import FIXED, HOME_HISTORY, IN_NEW_YORK, settings_of
from tests.rig.outlooks import jobs_through

DAY = date(2025, 3, 14)


def backtest(history, days, every, **changes):
    settings = settings_of(IN_NEW_YORK, **{"model": {"name": "trend"}} | changes)
    trial = trial_for(history, settings, settings.zone, DAY, DAY + timedelta(days))
    return jobs_through(history, trial, every)


@cache
def on_the_market():
    return backtest(HOME_HISTORY, 8, 71)


@pytest.mark.parametrize("grid", [{}, {"export_limit_kw": 2, "import_limit_kw": 3}])
def test_where_nothing_is_uncertain_it_is_what_the_battery_then_does(grid):
    alike = {
        name: Series(past.start, np.resize(past.values[-288:], len(past.values)))
        for name, past in (("load", HOME_HISTORY.load), ("solar", HOME_HISTORY.solar))
    }
    tariff = FIXED | {"timezone": "Etc/GMT+4"}  # the load's day keeps no summer time
    dispatch, (job, *_) = backtest(replace(HOME_HISTORY, **alike), 2, 288, tariff=tariff, grid=grid)
    columns, real = project(*job).columns, dispatch.soc_percent[1:289]
    assert np.ptp(real) > 30
    for name in ("soc_percent", "soc_low_percent", "soc_high_percent"):
        assert np.abs(columns[name][:288] - real).mean() < 2


def test_the_range_holds_most_of_what_comes_six_hours_on():
    dispatch, jobs = on_the_market()
    held = []
    for job in jobs[:-2]:
        columns, real = project(*job).columns, dispatch.soc_percent[job.now + 73 - dispatch.start]
        assert len(columns["soc_percent"]) >= 288
        low, high = columns["soc_low_percent"][72], columns["soc_high_percent"][72]
        held.append(low - 0.05 <= real <= high + 0.05)
    assert 0.6 < np.mean(held) < 0.97


def test_it_knows_of_a_pause_a_reserve_and_a_spent_warranty():
    job = on_the_market()[1][0]._replace(soc_percent=50.0)
    paused = project(*job._replace(override=Override(0, (job.now + 25) * 300))).columns
    assert paused["soc_low_percent"][24] == paused["soc_high_percent"][24] == 50

    order = Override(None, (job.now + 288) * 300, 95, (job.now + 230) * 300)
    kept = job._replace(in_use=replace(job.in_use, reserve=order.reserve), override=order)
    assert project(*kept).columns["soc_low_percent"][230:287].min() > 94
    assert project(*job).columns["soc_low_percent"][230:287].min() < 80

    assert project(*job._replace(budget_kwh=0)).columns["power_kw"].max() <= 0


def test_the_summary_is_by_the_owners_clock_and_leaves_out_what_is_past():
    events = [
        Event(36, None, "full"),
        Event(84, 102, "sells", 0.8),
        Event(180, 200, "charges", 0.3),
    ]
    ahead, sydney = Projection(1, {}, events), ZoneInfo("Etc/GMT-11")
    assert ahead.summary(0, sydney) == (
        "Full by 14:00; probably sells between 18:00 and 19:30; "
        "tomorrow, perhaps charges between 02:00 and 03:45"
    )
    assert ahead.summary(90, sydney).startswith("Probably sells until 19:30; ")
    assert ahead.summary(200, sydney) == "Little is likely to change"
