from dataclasses import replace

import numpy as np
import pytest

from controller.demo.synthetic import ZONE
from controller.history import Series
from controller.learning.lessons import lessons, simplified
from controller.models.training import Model, training_outlook
from controller.timegrid import DAY, days_between
from controller.valuation.plan import Terms
from tests.rig.homes import HOME
from tests.rig.prices import SYNTHETIC, TEST_DAY


def errors(terms, factor):
    """Of a chain that expects the day-ahead prices, when the real ones are so many times those."""
    expected = SYNTHETIC.day_ahead
    history = replace(SYNTHETIC, real_time=Series(expected.start, factor * expected.values))
    past = training_outlook(history, TEST_DAY, ZONE)
    days = days_between(TEST_DAY - 9 * DAY, TEST_DAY - 2 * DAY)
    return lessons(simplified(terms), Model(), history, past, days, ZONE).targets


# Most of what a home pays is fixed, so the market moves its values far less.
@pytest.mark.parametrize(("terms", "least"), [(Terms(), 0.1), (HOME, 0.002)], ids=["bare", "home"])
def test_values_are_found_wrong_only_when_prices_depart_from_the_chain(terms, least):
    assert np.abs(errors(terms, 1)).mean() < min(least / 10, 0.005)
    assert errors(terms, 0.5).mean() < -least
    assert errors(terms, 2).mean() > max(least, 0.02)
