import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.battery import Battery, flat
from controller.policy.decide import Reading, Snapshot, decide
from controller.policy.offers import offer_at, to_thresholds
from controller.policy.override import Override
from controller.valuation.plan import Terms
from tests.rig.reference import STEPPED

NOW = 3000.0
VALUES = np.arange(99.5, 0, -1)  # a MWh stored at a SoC of s % is worth 100 − s


def offer(price, battery=Battery(), values=VALUES, interval=10):  # noqa: B008
    return offer_at(Terms(), interval, price, to_thresholds(np.array(values), Terms(battery)))


@pytest.mark.parametrize(
    ("price", "power_kw", "reason"),
    [
        (10, -500, "charge"),
        (48 * 0.9, -20 / 0.9 * 12, "charge"),
        (55, 0, "hold"),
        (52 / 0.9 + 10, 20 * 0.9 * 12, "discharge"),
        (200, 500, "discharge"),
    ],
)
def test_the_five_cases_of_the_policy(price, power_kw, reason):
    decision = decide(Snapshot(Battery(), Reading(50, NOW), True, offer(price)), NOW)
    assert (decision.power_kw, decision.reason) == (pytest.approx(power_kw), reason)


def test_a_late_price_is_sized_to_the_time_that_is_left():
    decision = decide(Snapshot(Battery(), Reading(50, NOW + 100), True, offer(49 * 0.9)), NOW + 100)
    assert decision.power_kw == pytest.approx(-10 / 0.9 * 18)


def test_where_value_does_not_fall_with_soc_it_looks_past_the_dip():
    values = np.where(np.arange(100) == 50, 20, 60.0)
    assert (
        decide(Snapshot(Battery(), Reading(50, NOW), True, offer(40, values=values)), NOW).power_kw
        == -500
    )


def test_a_soc_that_jitters_across_the_target_never_turns_the_power_round():
    lossless = Battery(
        charge_efficiency=flat(1), discharge_efficiency=flat(1), discharge_cost_per_mwh=0
    )
    site = Snapshot(lossless, Reading(43.8, NOW), True, offer(56, lossless))
    first = decide(site, NOW)
    jittered = site._replace(reading=Reading(44.4, NOW + 5))
    assert first.power_kw < 0 < decide(jittered, NOW + 5).power_kw
    assert decide(jittered._replace(previous=first), NOW + 5).power_kw == first.power_kw


BATTERIES = st.just(STEPPED) | st.builds(
    Battery,
    energy_kwh=st.floats(5, 1e5),
    charge_power_kw=st.floats(1, 1e4),
    discharge_power_kw=st.floats(1, 1e4),
    charge_efficiency=st.floats(0.1, 1).map(flat),
    discharge_efficiency=st.floats(0.1, 1).map(flat),
    soc_min_percent=st.floats(0, 45),
    soc_max_percent=st.floats(55, 100),
)
KW = st.floats(0, 1e4)
STEPS = st.tuples(
    st.floats(0, 200),
    st.none() | st.builds(Reading, st.floats(0, 100), st.floats(-5, 80), KW, KW, st.floats(0, 5)),
    st.floats(-1e5, 1e5),
    st.none() | st.floats(-1e5, 1e5),
    st.floats(-10, 100),
)


@settings(max_examples=500)
@given(
    BATTERIES,
    st.lists(st.floats(-1e4, 1e4), min_size=1, max_size=30),
    st.lists(STEPS, min_size=1, max_size=6),
)
def test_no_input_takes_the_power_past_a_limit(battery, values, steps):
    now, decision = NOW, None
    for wait_s, reading, price, override_kw, budget_kwh in steps:
        now += wait_s
        reading = reading and reading._replace(at=now - reading.at)
        override = None if override_kw is None else Override(override_kw, now + 20)
        offered = offer(price, battery, values, interval=11)
        decision = decide(
            Snapshot(battery, reading, True, offered, budget_kwh, override, decision), now
        )
        power_kw, hours = decision.power_kw, (decision.valid_until - now) / 3600
        assert 0 < hours <= 30.001 / 3600
        if power_kw == 0:
            continue
        assert 0 <= now - reading.at < 60
        end = battery.soc_after(decision.soc_percent, power_kw, hours)
        if power_kw < 0:
            assert -power_kw <= min(battery.charge_power_kw, reading.max_charge_kw)
            assert end <= battery.soc_max_percent + 1e-5
        else:
            assert power_kw <= min(battery.discharge_power_kw, reading.max_discharge_kw)
            assert end >= battery.soc_min_percent - 1e-5
            assert override or power_kw * hours <= budget_kwh + 1e-6
            assert decision.reason != "discharge" or price >= 0
