from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.files.listing import Market
from controller.files.sanity_checks import summary, suspicions
from controller.history import History, Series

START = 1_704_067_200 // 300  # 2024-01-01 in UTC
SYNTHETIC = np.random.default_rng(1).uniform(20, 60, 576)


def changed(at, price):
    prices = SYNTHETIC.copy()
    prices[at] = price
    return prices


def history(real_time):
    return History(Series(START, real_time), Series(START, SYNTHETIC[::12].repeat(12)))


def test_spikes_and_negative_prices_are_not_suspicious():
    assert suspicions(history(changed([5, 9], [9000, -50])), 300, UTC) == []


@pytest.mark.parametrize(
    ("prices", "remark"),
    [
        (SYNTHETIC[::3].repeat(3), "steps of 15 minutes, coarser than five"),
        (changed(slice(12, 48), 0), "exactly 0 for 3 hours from 2024-01-01T01:00"),
        (changed(slice(0, 300), 33), "do not change"),
        (changed(1, -9999), "such as -9999 at 2024-01-01T00:05"),
        (SYNTHETIC / 1000, "units may differ"),
    ],
)
def test_odd_prices_are_pointed_out(prices, remark):
    (found,) = suspicions(history(prices), 300, UTC)
    assert remark in found


def test_minus_999_is_a_price_where_prices_go_that_low():
    alone, among_others = history(changed(1, -999)), history(changed([1, 2], [-999, -870]))
    assert suspicions(alone, 300, ZoneInfo("Australia/Adelaide")) == []
    assert suspicions(among_others, 300, UTC) == []
    assert "such as -999" in suspicions(alone, 300, UTC)[0]


def test_the_summary_has_the_span_the_step_and_the_gaps():
    steps_s = {Market.REAL_TIME: [300], Market.DAY_AHEAD: [3600]}
    text = summary(history(changed([3, *range(24, 60)], np.nan)), steps_s, UTC)
    assert "2024-01-01T00:00:00+00:00 to 2024-01-03T00:00:00+00:00, in steps of 5 minutes" in text
    assert "2 gaps: 37 of 576 intervals" in text
    assert "3 hours from 2024-01-01T02:00" in text
