from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.demand import Peaks, imports_before
from controller.history import NOTHING, History, Series
from controller.tariff import Demand, Period, Tariff
from controller.timegrid import interval_on

ZONE = ZoneInfo("Australia/Adelaide")
DAY = date(2025, 6, 30)
EVENING = interval_on(DAY, ZONE, 15)
TARIFF = Tariff(timezone=ZONE.key, demands=(Demand(Period(180, 252), per_kw_day=0.5),))


def test_the_highest_half_hour_in_the_window_is_charged_and_each_month_starts_afresh():
    peaks = Peaks(
        TARIFF, Series(EVENING - 3, np.array([99, 99, 99, 0, 0, 0, 0, 12, 12, 6, np.nan]))
    )
    assert (peaks.in_month(DAY), peaks.charge(DAY)) == ([4], 4 * 0.5 * 30)
    assert peaks.add(EVENING + 8, 24) == pytest.approx(1 * 0.5 * 30)
    assert peaks.add(EVENING + 288, 6) == pytest.approx(1 * 0.5 * 31)
    assert peaks.in_month(date(2025, 7, 1)) == [1]


def test_an_hours_mean_keeps_to_the_local_clock():
    hourly = Tariff(timezone=ZONE.key, demands=(Demand(Period(0, 288), 10, intervals=12),))
    assert Peaks(hourly, Series(EVENING, np.ones(12))).in_month(DAY) == [pytest.approx(1)]


@pytest.mark.parametrize(
    ("so_far", "level_kw", "ceiling_kw"),
    [([], 2, 2), ([0, 0, 0], 2, 4), ([5, 5], 2, 0.5), ([9, 9], 2, 0), ([3] * 6, 2, 3), ([], 0, 0)],
)
def test_the_ceiling_is_what_is_left_of_the_half_hour(so_far, level_kw, ceiling_kw):
    peaks = Peaks(TARIFF, Series(EVENING, np.array(so_far)))
    assert peaks.ceiling(EVENING + len(so_far), {DAY: [level_kw]}) == (ceiling_kw, 7500)
    assert peaks.ceiling(EVENING + 72, {DAY: [level_kw]}) is None


def test_a_month_joined_part_way_starts_from_its_own_load_less_solar():
    start = interval_on(date(2025, 5, 31), ZONE)
    load = np.r_[np.full(288, 9.0), np.full(2000, 3.0)]
    history = History(NOTHING, NOTHING, Series(start, load), Series(start, np.ones(len(load))))
    seed = imports_before(TARIFF, history, EVENING)
    assert Peaks(TARIFF, seed).in_month(DAY) == [pytest.approx(2)]
