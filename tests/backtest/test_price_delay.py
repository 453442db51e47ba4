from dataclasses import replace

import numpy as np
import pytest

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.demo.synthetic import ZONE
from controller.models.training import Fitting
from controller.policy.strategy import Strategy
from controller.timegrid import DAY
from tests.rig.prices import SYNTHETIC, TEST_DAY

TRIAL = Trial(Strategy(ZONE, fitting=Fitting("trend")), TEST_DAY, TEST_DAY + 4 * DAY)


@pytest.mark.parametrize(("delay_s", "spans_s"), [(25, [25, 275]), (100, [60, 40, 200])])
def test_the_last_power_holds_until_the_price_comes_or_the_wait_is_over(delay_s, spans_s):
    dispatch = replay(SYNTHETIC, replace(TRIAL, price_delay_s=delay_s))
    hours, (held, *idle, chosen) = zip(*dispatch.parts, strict=True)
    assert np.multiply(hours, 3600) == pytest.approx(spans_s)
    free = np.flatnonzero(np.abs(dispatch.soc_percent[1:] - 50) < 45)
    assert held[free + 1] == pytest.approx(chosen[free])
    assert held.any()
    assert not np.any(idle)
    stored_kwh = sum(h * np.where(kw > 0, -kw / 0.9, -kw * 0.9) for h, kw in dispatch.parts)
    assert np.diff(dispatch.soc_percent) == pytest.approx(stored_kwh[:-1] / 10, abs=1e-5)


def test_the_later_the_price_the_less_is_earned():
    trials = [replace(TRIAL, price_delay_s=delay_s) for delay_s in (0, 0.001, 25, 120)]
    prompt, nearly, late, later = (score(replay(SYNTHETIC, t), t).profit for t in trials)
    assert nearly == pytest.approx(prompt, rel=0.001)
    assert prompt > late > later
