"""Which order is worth its writes. The home's evening load is 1 kW, and energy is worth $200."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.battery import Battery
from controller.grid import Connection
from controller.home_assistant.orders import (
    FOLLOW,
    Action,
    Order,
    Situation,
    Worth,
    band_kw,
    choose,
)
from controller.policy.band import Band
from controller.policy.decide import Decision, Limit, Reading, Reason
from controller.tariff import Billed

BATTERY = Battery(13.5, 5, 5, soc_min_percent=10)
WORTH = Worth(180, 220, -1)


def chosen(
    low, high, prices, present=FOLLOW, spent=48, inexact_s=0, net_kw=1, soc=50, worth=WORTH, **more
):
    kw, band = min(max(net_kw, low), high), Band(low, high, low, Billed(*prices))
    decision = Decision(0, kw, Reason.HOLD, 30, None, None, soc, Reading(soc, 0), band, (low, high))
    decision = decision._replace(grid_kw=net_kw - kw, **more)
    site = Situation(decision, BATTERY, Connection(True), worth)
    writes = lambda order: 0 if order in (present, FOLLOW) else 2  # noqa: E731
    return choose(site, list(Action), present, writes, spent, 96, inexact_s).order


def test_a_spike_is_taken_with_the_last_writes_and_a_cent_is_not():
    assert chosen(5, 5, (9300, 9000), spent=94) == Order(Action.DISCHARGE, 5)
    assert chosen(5, 5, (9300, 9000), spent=95) == FOLLOW
    assert chosen(5, 5, (500, 225)) == FOLLOW
    assert chosen(5, 5, (500, 225), spent=0).action is Action.DISCHARGE


def test_a_small_loss_that_lasts_is_worth_a_write():
    assert chosen(-5, 0, (200, 100)) == FOLLOW
    assert chosen(-5, 0, (200, 100), inexact_s=3600).action is Action.NO_DISCHARGE


@pytest.mark.parametrize(
    "at_stake",
    [
        {"soc": 11},
        {"limited_by": Limit.WARRANTY},
        {"reason": Reason.OVERRIDE},
        {"worth": WORTH._replace(guards_energy=True)},
        {"worth": None},
        {"reading": Reading(50, 0, max_discharge_kw=0)},
    ],
)
def test_only_money_is_weighed(at_stake):
    assert chosen(-5, 0, (200, 100), **at_stake).action in (Action.NO_DISCHARGE, Action.HOLD)


def test_under_a_demand_charge_it_never_imports_more_than_was_decided():
    blocked = Order(Action.NO_DISCHARGE)
    decided = {"present": blocked, "worth": WORTH._replace(guards_import=True)}
    assert band_kw(chosen(0, 5, (225, 100), **decided), BATTERY)[1] == 5


kw = st.floats(-5, 5)


@given(kw, kw, st.floats(-9, 9), kw, st.floats(-1000, 9000), st.integers(0, 100))
def test_a_forced_power_is_never_beyond_the_decisions(one, other, net_kw, before, price, spent):
    low, high = sorted((one, other))
    present = Order(Action.DISCHARGE if before > 0 else Action.CHARGE, abs(before) + 0.01)
    order = chosen(low, high, (price + 100, price), present, spent, net_kw=net_kw)
    decided = min(max(net_kw, low), high)
    if order.kw:
        assert min(decided, 0) - 0.03 <= band_kw(order, BATTERY)[0] <= max(decided, 0) + 0.03
