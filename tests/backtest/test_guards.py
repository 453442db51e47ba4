"""The backtest holds back where the daemon does."""

import numpy as np

from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.demo.synthetic import ZONE
from controller.history import History, Series
from controller.models.training import Fitting
from controller.policy.strategy import Strategy
from controller.policy.warranty import Warranty
from controller.timegrid import DAY, interval_on
from tests.rig.prices import SYNTHETIC, TEST_DAY


def test_bids_offer_no_discharge_with_less_than_an_hour_of_warranty_left():
    strategy = Strategy(ZONE, warranty=Warranty(400))
    on_prices, on_bids = (
        replay(SYNTHETIC, Trial(strategy, TEST_DAY, TEST_DAY + 2 * DAY, bids)).power_kw
        for bids in (False, True)
    )
    assert on_prices.max() > 0
    assert on_bids.max() == 0


def test_a_refit_waits_while_most_of_its_span_has_no_prices():
    prices, start = SYNTHETIC.real_time.values.copy(), SYNTHETIC.real_time.start
    first = TEST_DAY - 20 * DAY
    prices[interval_on(first, ZONE) - start : interval_on(first + 22 * DAY, ZONE) - start] = np.nan
    history = History(Series(start, prices), SYNTHETIC.day_ahead)

    def power_kw(refit_days, days):
        strategy = Strategy(ZONE, fitting=Fitting(refit_days=refit_days, training_days=30))
        return replay(history, Trial(strategy, first, first + days * DAY)).power_kw

    assert np.array_equal(power_kw(30, 35), power_kw(0, 35))
    assert not np.array_equal(power_kw(30, 40), power_kw(0, 40))
