import json
import re

import numpy as np
import pytest

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import last_days
from controller.demo.show import DAYS, HOME
from controller.demo.synthetic import ZONE, synthetic_prices, with_synthetic_home
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from tests.rig.prices import real_file
from tests.rig.programs import bess


def amounts(result):
    assert result.returncode == 0, result.stderr
    assert "problem" not in result.stderr
    return [float(amount) for amount in re.findall(r"\$([\d.]+\d)", result.stdout)]


def test_it_trades_synthetic_prices_and_says_that_they_are():
    result = bess("demo", "--seconds", "0")
    profit, optimum = amounts(result)
    assert 0.5 * optimum < profit < optimum
    assert "synthetic" in result.stdout
    assert "Status page: http://127.0.0.1:" in result.stderr


def test_a_home_saves_more_than_self_consumption_and_about_what_its_backtest_does():
    result = bess("demo", "--home", "--seconds", "0")
    profit, optimum, unaided, *_ = amounts(result)
    assert 0 < unaided < profit < optimum
    assert "synthetic prices, load and sun" in result.stdout
    assert re.search(r"/kWh +load \d.\d kW +solar [1-6].\d kW", result.stderr)

    history = with_synthetic_home(synthetic_prices(), ZONE)
    trial = last_days(history, strategy_of(Settings.model_validate(HOME), ZONE), DAYS)
    assert profit == pytest.approx(score(replay(history, trial), trial).profit, rel=0.02)


def test_on_a_real_file_it_earns_what_a_backtest_of_the_last_days_does(real_data):
    backtest = bess("backtest", real_file("NYC"), "--test-from", "2019-12-29", "--json")
    expected = json.loads(backtest.stdout)
    shown = amounts(bess("demo", "--prices", real_file("NYC"), "--seconds", "0"))
    assert shown == [round(expected[name], 2) for name in ("profit", "optimum_profit")]


def test_synthetic_prices_behave_like_real_ones():
    history = synthetic_prices()
    prices = history.real_time.values
    bias = prices - history.day_ahead.values
    assert np.array_equal(prices, synthetic_prices().real_time.values)
    assert prices.min() < 0
    assert prices.max() > 10 * np.median(prices)
    assert np.corrcoef(np.sign(bias[12:]), np.sign(bias[:-12]))[0, 1] > 0.2
