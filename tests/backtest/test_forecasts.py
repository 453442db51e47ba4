import json
from dataclasses import replace

import numpy as np
import pytest

from controller import api
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial, doubts
from controller.demo.synthetic import ZONE
from controller.history import Issue, Series
from controller.models.training import Fitting
from controller.policy.strategy import Strategy
from controller.timegrid import DAY
from tests.rig.prices import SYNTHETIC, TEST_DAY, forecast_files, synthetic_issues
from tests.rig.programs import bess


def trial(on_bids=False, **strategy):
    fitting = Fitting(refit_days=1, training_days=10)
    return Trial(Strategy(ZONE, fitting=fitting, **strategy), TEST_DAY, TEST_DAY + 2 * DAY, on_bids)


START, END = trial().span
ISSUES = synthetic_issues(SYNTHETIC.real_time, START - 8 * 288, END)


def powers(issues, trial):
    return replay(replace(SYNTHETIC, issues=issues), trial).power_kw


@pytest.mark.parametrize("on_bids", [False, True])
def test_forecasts_issued_after_a_moment_change_no_decision_before_it(on_bids):
    plain = powers(ISSUES, trial(on_bids))
    for row in (0, 198, 288 + 150):  # at the first fit, in the evening, and just after a refit
        issues = [
            Issue(issued, Series(prices.start, prices.values[::-1] + 60))
            if issued > (START + row) * 300
            else Issue(issued, prices)
            for issued, prices in ISSUES
        ]
        other = powers(issues, trial(on_bids))
        assert np.array_equal(other[: row + 1], plain[: row + 1])
        assert not np.array_equal(other, plain)


def test_they_can_be_turned_off_and_stale_ones_change_nothing():
    without = powers((), trial())
    assert np.array_equal(powers(ISSUES, trial(uses_forecasts=False)), without)
    assert np.array_equal(powers(ISSUES[: 7 * 48], trial()), without)


def test_the_command_and_python_earn_the_same_and_more_on_aemos_forecast(real_data):
    files, days = forecast_files("SA"), {"test_from": "2021-01-22", "test_until": "2021-01-26"}
    options = "--test-from", days["test_from"], "--test-until", days["test_until"], "--json"
    printed = json.loads(bess("backtest", *files, *options).stdout)
    with pytest.warns(UserWarning, match="forecasts are left out"):
        prices = api.read_prices(*files)
    forecasts = api.read_forecasts(files[1])
    forecasts = forecasts[forecasts["interval_start"].dt.minute % 30 == 0]
    assert api.backtest(prices, **days, forecasts=forecasts).summary.profit == printed["profit"]
    assert printed["capture_percent"] > api.backtest(prices, **days).summary.capture_percent + 5


def test_forecasts_that_go_unused_are_warned_of():
    history = replace(SYNTHETIC, issues=ISSUES)
    assert not doubts(history, trial())
    assert "no use for them" in doubts(history, trial(uses_forecasts=False))[0]
    assert "none was issued" in doubts(replace(history, issues=ISSUES[:9]), trial())[0]
