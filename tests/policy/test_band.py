"""`decide()` on a tariff, within grid limits, and behind a meter."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.battery import Battery, flat
from controller.grid import Connection
from controller.policy.band import Meter
from controller.policy.decide import Reading, Snapshot, decide
from controller.policy.offers import offer_at, to_thresholds
from controller.policy.override import Override
from controller.tariff import Rate, Tariff
from controller.valuation.plan import Terms

NOW = 3000.0
BATTERY = Battery(10, 5, 5, flat(1), flat(1), 0)
HOME = Connection(True, curtail_solar=True)


def site(buying, selling, load=0.0, solar=0.0, connection=HOME, worth=(100.0,), soc=50, **more):
    terms = Terms(BATTERY, tariff=Tariff(Rate(0, buying), Rate(0, selling)))
    offer = offer_at(terms, 10, 0.0, to_thresholds(np.array(worth), terms))
    meter = Meter(load, solar, NOW)
    return Snapshot(
        BATTERY, Reading(soc, NOW), True, offer, connection=connection, meter=meter
    )._replace(**more)


def told(snapshot, now=NOW):
    decision = decide(snapshot, now)
    return decision.mode, decision.min_power_kw, decision.power_kw, decision.max_power_kw


@pytest.mark.parametrize(
    ("buying", "selling", "load", "solar", "expected"),
    [
        (300, 50, 2, 0.5, ("follow", -5, 1.5, 5)),
        (300, 50, 1, 4, ("follow", -5, -3, 5)),
        (100, 100, 2, 0, ("follow", -5, 2, 5)),
        (80, 50, 2, 0, ("charge", -5, -5, -5)),
        (300, 200, 1, 4, ("discharge", 5, 5, 5)),
        (90, 500, 1, 0, ("discharge", 5, 5, 5)),
        (-300, 110, 1, 0, ("charge", -5, -5, -5)),
    ],
)
def test_it_follows_the_load_between_the_best_powers_at_the_two_prices(
    buying, selling, load, solar, expected
):
    assert told(site(buying, selling, load, solar)) == expected


def test_a_new_reading_moves_the_power_and_not_the_band():
    first = site(48, 10, load=1, worth=np.arange(99.5, 0, -1), soc=53)
    decision = decide(first, NOW)
    later = first._replace(reading=Reading(60, NOW + 9), meter=Meter(4, 0, NOW + 9))
    assert told(first) == ("follow", -5, 1, pytest.approx(1.2))
    assert told(later._replace(previous=decision), NOW + 9)[2:] == pytest.approx((1.2, 1.2))


def test_solar_that_would_be_curtailed_is_stored_instead_and_is_never_displaced():
    limited = Connection(True, export_limit_kw=2, curtail_solar=True)
    assert told(site(300, 200, 1, 6, limited))[2] == -3
    assert told(site(300, 200, 1, 2, limited))[2] == 1


@pytest.mark.parametrize(
    ("buying", "selling", "orders"), [(300, 50, (None, None)), (50, -20, (0, 1)), (-5, -20, (0, 0))]
)
def test_the_solar_is_told_what_the_prices_call_for(buying, selling, orders):
    decision = decide(site(buying, selling, load=1, solar=6, soc=100), NOW)
    assert (decision.export_limit_kw, decision.solar_limit_kw) == orders


@pytest.mark.parametrize(
    ("change", "reason", "power_kw"),
    [
        ({"offer": None}, "no_price", 2),
        ({"has_plan": False}, "no_plan", 2),
        ({"meter": None}, "no_meter", 0),
        ({"meter": Meter(2, 0, NOW - 60)}, "no_meter", 0),
        ({"reading": None}, "no_soc", 0),
    ],
)
def test_without_a_price_it_serves_the_load_and_without_a_reading_it_rests(
    change, reason, power_kw
):
    decision = decide(site(10, 5, load=2, **change), NOW)
    assert (decision.reason, decision.power_kw) == (reason, power_kw)


def test_a_load_above_the_import_limit_is_served_unless_the_operator_says_stop():
    kettle = site(-50, -90, load=5, connection=Connection(True, 3), budget_kwh=0)
    assert decide(kettle, NOW).limited_by == "grid"
    for override, power_kw in [(None, 2), (Override(-4, NOW + 9), 2), (Override(0, NOW + 9), 0)]:
        assert decide(kettle._replace(override=override), NOW).power_kw == power_kw


def test_limits_bind_a_site_with_no_load():
    limits = Connection(False, 2, 3)
    assert told(site(20, 10, 9, connection=limits)) == ("charge", -2, -2, -2)
    assert told(site(500, 500, connection=limits)) == ("discharge", 3, 3, 3)
    assert told(site(150, 50, connection=limits)) == ("hold", 0, 0, 0)
    assert told(site(150, 50, connection=limits, override=Override(5, NOW + 9)))[2] == 3


KW, PRICE = st.floats(0, 12), st.floats(-500, 500)
LIMIT = st.just(math.inf) | st.just(0.0) | KW


@settings(max_examples=800)
@given(
    st.builds(Connection, st.booleans(), LIMIT, LIMIT, st.booleans()),
    st.tuples(PRICE, PRICE),
    st.lists(PRICE, min_size=1, max_size=20),
    st.lists(
        st.tuples(
            KW, KW, st.floats(0, 100), LIMIT, LIMIT, st.booleans(), st.none() | PRICE.filter(bool)
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_no_input_passes_a_battery_limit_or_a_grid_limit_that_could_be_kept(
    connection, prices, worth, steps
):
    decision = None
    for step, (load, solar, soc, most_in, most_out, has_plan, override_kw) in enumerate(steps):
        now = NOW + 40 * step
        snapshot = site(*prices, connection=connection, worth=worth)._replace(
            reading=Reading(soc, now, most_in, most_out),
            meter=Meter(load, solar, now),
            has_plan=has_plan,
            override=override_kw and Override(override_kw, now + 20),
            previous=decision,
        )
        decision = decide(snapshot, now)
        power_kw, soc = decision.power_kw, decision.soc_percent
        hours = (decision.valid_until - now) / 3600
        assert decision.min_power_kw <= power_kw <= decision.max_power_kw
        for kw in (decision.min_power_kw, decision.max_power_kw):
            assert -min(5, most_in) <= kw <= min(5, most_out)
            assert -1e-5 <= BATTERY.soc_after(soc, kw, hours) <= 100 + 1e-5

        load, solar = (load, solar) if connection.behind_meter else (0, 0)
        followed = np.clip(load - solar, decision.min_power_kw, decision.max_power_kw)
        assert followed == pytest.approx(power_kw, abs=0.002)
        if decision.solar_limit_kw is not None:
            solar = min(solar, decision.solar_limit_kw)
        grid_kw, per_hour = load - solar - power_kw, 3600 / (300 - 40 * step)
        if grid_kw > connection.import_limit_kw + 0.002:
            assert power_kw >= min(5, most_out, soc / 10 * per_hour) - 0.002
        if -grid_kw > connection.export_limit_kw + 0.002:
            assert -power_kw >= min(5, most_in, (100 - soc) / 10 * per_hour) - 0.002
