import numpy as np
import pytest

from controller.battery import Battery
from controller.history import Series
from controller.policy.bids import at_market_prices, make_bid
from controller.policy.thresholds import Thresholds
from controller.tariff import Period, Rate, Tariff
from controller.valuation.plan import Terms
from tests.rig.prices import SYNTHETIC, planned
from tests.rig.reference import STEPPED


@pytest.mark.parametrize("name", ["trend", "RT-Idp", "DB-Dep", "BEN-DA"])
@pytest.mark.parametrize("battery", [Battery(), STEPPED], ids=["constant", "stepped"])
def test_bids_are_monotone_never_cross_and_never_sell_below_zero(name, battery):
    plan = planned(name, terms=Terms(battery))
    for prices in (SYNTHETIC.real_time, Series.of({})):
        for hour in range(plan.request.start + 24, plan.request.end, 48):
            below, above = make_bid(plan, prices, hour - 15, hour, segments=7)
            assert len(below) == 7
            assert (np.diff([below, above]) <= 1e-9).all()
            assert (above >= np.maximum(below, 0)).all()


def test_high_prices_lately_raise_the_bid():
    plan = planned()
    now, real_time = plan.request.start + 105, SYNTHETIC.real_time
    usual, high = (
        make_bid(plan, Series(real_time.start, real_time.values + more), now, now + 15, 10)
        for more in (0, 30)
    )
    assert (high.charge_below > usual.charge_below).all()


def test_a_bid_is_turned_into_the_market_prices_that_give_it_at_the_meter():
    bid = Thresholds(np.array([300.0, 100]), np.array([1e5, 150]))
    late_in_the_hour = Period(6, 12, 2, 60)
    below, above = at_market_prices(bid, Tariff(Rate(2, 20, (late_in_the_hour,)), Rate(3)), 0, 1e5)
    assert (below.tolist(), above.tolist()) == ([120, 20], [1e5, 50])
    fixed = Tariff(Rate(0, 200), Rate(0, 200))
    assert np.array_equal(at_market_prices(bid, fixed, 0, 1e5), [[1e5, -1e5]] * 2)
