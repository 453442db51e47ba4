"""`decide()` under a reserve, a demand charge, an excluded load and a shared inverter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.demand import Ceiling
from controller.grid import Connection
from controller.policy.band import Meter
from controller.policy.decide import Reading, decide
from controller.policy.override import Override
from tests.policy.test_band import BATTERY, NOW, site, told


def outcome(snapshot):
    decision = decide(snapshot, NOW)
    return pytest.approx(decision.power_kw), decision.limited_by


@settings(max_examples=150)
@given(
    st.floats(0, 100),
    st.floats(1, 100),
    st.floats(0, 9000),
    st.lists(st.none() | st.floats(-500, 17_500), min_size=36, max_size=36),
)
def test_whatever_the_plan_a_reserve_is_reached_if_the_power_allows_and_kept(
    soc, target, due_s, prices
):
    override = Override(None, NOW + 1e5, target, NOW + due_s)
    allowed = min(target, soc + 50 * due_s / 3600)
    for step, price in enumerate(prices):
        now = NOW + 300 * step
        snapshot = site(price or 0, price or 0, load=2, override=override)
        offer = None if price is None else snapshot.offer._replace(interval=10 + step)
        snapshot = snapshot._replace(offer=offer, reading=Reading(soc, now), meter=Meter(2, 0, now))
        power_kw = decide(snapshot, now).power_kw
        for seconds in np.clip([override.by - now, 300], 0, 300):
            if now + seconds >= override.by:
                assert BATTERY.soc_after(soc, power_kw, seconds / 3600) >= allowed - 0.01
        soc = BATTERY.soc_after(soc, power_kw, 1 / 12)


def test_above_a_reserve_it_trades_and_a_grid_limit_still_binds():
    reserve = Override(None, NOW + 900, 49, NOW)
    assert outcome(site(900, 900, override=reserve._replace(soc_percent=20))) == (5, None)
    assert outcome(site(900, 900, override=reserve)) == (1.2, "reserve")
    tight = site(900, 900, 1, connection=Connection(True, 3), soc=10, override=reserve)
    assert decide(tight, NOW).power_kw == -2


def test_following_ignores_the_price():
    snapshot = site(-500, -500, load=2, override=Override(None, NOW + 900))
    assert told(snapshot) == ("follow", -5, 2, 5)
    assert decide(snapshot, NOW).reason == "override"


@pytest.mark.parametrize(
    ("price", "load", "expected"),
    [
        (10, 1, (-2, "demand")),
        (10, 4, (1, "demand")),
        (300, 4, (4, None)),
        (-9000, 1, (-5, None)),
    ],
)
def test_import_is_kept_under_the_ceiling_unless_the_price_repays_the_fine(price, load, expected):
    assert outcome(site(price, min(price, 0), load, ceiling=Ceiling(3, 7500))) == expected


@pytest.mark.parametrize(
    ("solar", "expected"),
    [(0, ("follow", -5, 1, 1)), (4, ("follow", -5, 0, 0)), (10, ("follow", -5, -2, 0))],
)
def test_an_excluded_load_is_not_served_and_has_the_spare_solar_first(solar, expected):
    assert told(site(300, 50, meter=Meter(8, solar, NOW, excluded_kw=7))) == expected


def test_an_excluded_load_above_the_import_limit_is_served_all_the_same():
    snapshot = site(300, 50, connection=Connection(True, 5), meter=Meter(8, 0, NOW, 7))
    assert outcome(snapshot) == (3, "grid")


@pytest.mark.parametrize(("solar", "power_kw"), [(0, 4), (3, 1), (6, -2)])
def test_a_shared_inverter_cuts_the_discharge_and_solar_beyond_it_is_stored(solar, power_kw):
    shared = Connection(True, inverter_limit_kw=4)
    assert outcome(site(900, 900, 1, solar, shared)) == (power_kw, "inverter")
