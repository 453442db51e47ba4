from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.battery import Battery
from controller.demo.synthetic import ZONE
from controller.errors import UserError
from controller.history import History, Series
from controller.models.chain import MEMORY
from controller.models.outlook import outlook_for
from controller.models.training import Fitting
from controller.policy.strategy import Strategy
from controller.timegrid import DAY
from controller.valuation.plan import Terms
from tests.rig.prices import SYNTHETIC, TEST_DAY, fitted

OUTLOOK = outlook_for(SYNTHETIC, [TEST_DAY], ZONE)


def capture(history, cost=10, **fitting):
    strategy = Strategy(ZONE, Terms(Battery(discharge_cost_per_mwh=cost)), Fitting(**fitting))
    trial = Trial(strategy, TEST_DAY, TEST_DAY + 14 * DAY)
    return score(replay(history, trial), trial).capture_percent


def changed(change):
    return History(
        *(Series(s.start, change(s.values)) for s in (SYNTHETIC.real_time, SYNTHETIC.day_ahead))
    )


def test_a_lasting_shift_and_a_passing_spike_are_different_nodes():
    model = fitted().prices
    shift, spike = OUTLOOK.smoothed + 20, OUTLOOK.smoothed.copy()
    spike[-1] += 20
    [lasting, passing] = [model.locate(OUTLOOK, prices) for prices in (shift, spike)]
    assert lasting.nodes[-1, 0] // 4 == passing.nodes[-1, 0] // 4
    assert lasting.nodes[-1] @ lasting.weights[-1] > passing.nodes[-1] @ passing.weights[-1] + 1


def test_the_position_rests_on_the_models_memory_alone():
    model, prices = fitted().prices, SYNTHETIC.real_time.window(OUTLOOK.start, OUTLOOK.end)
    recent = OUTLOOK.between(OUTLOOK.end - MEMORY - 1, OUTLOOK.end)
    whole, part = model.locate(OUTLOOK, prices), model.locate(recent, prices[-MEMORY - 1 :])
    assert part.weights[-1] == pytest.approx(whole.weights[-1], abs=1e-12)


@pytest.mark.parametrize("factor", [0.001, 1000])
def test_it_earns_the_same_share_at_any_price_level(factor):
    assert capture(changed(lambda prices: prices * factor), 10 * factor) == pytest.approx(
        capture(SYNTHETIC), abs=0.2
    )


def test_on_thirty_days_with_gaps_it_still_beats_having_no_model():
    gappy = changed(lambda prices: np.where(np.arange(len(prices)) % 1000 < 150, np.nan, prices))
    assert capture(gappy, training_days=30) > capture(gappy, name="BEN-DA")


def test_without_day_ahead_prices_it_keeps_most_of_its_profit():
    assert capture(replace(SYNTHETIC, day_ahead=Series.of({}))) > 0.85 * capture(SYNTHETIC)


def test_prices_that_never_move_give_a_valid_chain():
    chain = fitted(history=changed(lambda prices: prices * 0 + 30)).prices.chain(OUTLOOK)
    assert chain.matrices.sum(axis=2) == pytest.approx(1, abs=1e-5)
    assert chain.prices == pytest.approx(OUTLOOK.smoothed[:, None] * np.ones(64))


def test_too_little_history_says_how_much_there_is():
    with pytest.raises(UserError, match=r"too little history.* 3\.0 days"):
        fitted(until=date(2025, 1, 18))
