from datetime import date

import numpy as np
import pytest

from controller.demo.synthetic import ZONE
from controller.history import History, Series
from controller.models.outlook import Basis, day_prices
from controller.timegrid import DAY, interval_on, operating_day
from tests.rig.prices import SYNTHETIC

SPRING = operating_day(date(2025, 3, 9), ZONE)


def test_a_repeated_day_keeps_its_wall_clock_times_across_a_clock_change():
    history = History(SYNTHETIC.real_time, SYNTHETIC.day_ahead.before(SPRING.start))
    prices, source = day_prices(history, SPRING, ZONE)
    before = history.day_ahead.values[-288:]
    assert source is Basis.REPEATED
    assert prices.tolist() == [*before[:24], *before[36:]]


def test_the_profile_is_settled_the_evening_before_and_a_spike_does_not_echo():
    def profile(real_time):
        prices, source = day_prices(History(real_time, Series.of({})), SPRING, ZONE)
        assert source is Basis.PROFILE
        return prices

    known = SYNTHETIC.real_time.before(interval_on(SPRING.date - DAY, ZONE, 21))
    assert np.array_equal(profile(known), profile(SYNTHETIC.real_time))
    spiked = Series(known.start, np.r_[known.values[:-1], 9000])
    assert profile(spiked) == pytest.approx(profile(known), abs=2)
