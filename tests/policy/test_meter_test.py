import pytest

from controller.policy.estimates.meter_test import MeterTest
from controller.policy.estimates.site_load import Look


def outcome(load_kw, read, first_kw):
    """Steps of 1 kW, at a battery that obeys at once and a meter that reports each 50 s."""

    def look(now, power_kw):
        grid_kw = read(load_kw(now) - power_kw)
        return Look(now, grid_kw + power_kw, 0.0, power_kw, grid_kw)

    test, now = MeterTest(-1.0, look(0, first_kw), is_appeal=False), 0
    while not test.is_over:
        test.watch(look(now := now + 50, test.power_kw))
    return test


@pytest.mark.parametrize("first_kw", [0, -1, -1.3, -1.5, 3])
@pytest.mark.parametrize("heater_kw", [1.2, 2.2])
def test_a_thermostat_that_keeps_time_with_three_steps_is_no_lie(first_kw, heater_kw):
    def load_kw(now):
        return 0.4 + heater_kw * (min((now + 149) // 150, 3) % 2)

    test = outcome(load_kw, lambda kw: kw, first_kw)
    assert (test.has_passed, test.lie) == (True, None)


@pytest.mark.parametrize("first_kw", [0, -1, -1.3, -1.5, 3])
@pytest.mark.parametrize(("factor", "words"), [(-1, "wrong sign"), (1 / 3, "33%"), (0, "still")])
def test_a_lie_is_the_same_at_steps_of_either_size(first_kw, factor, words):
    assert words in outcome(lambda now: 0.4, lambda kw: factor * kw, first_kw).lie
