"""Known prices, with HiGHS as the judge."""

import numpy as np
import pytest

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.battery import Battery, flat
from controller.demo.synthetic import ZONE
from controller.history import History
from controller.models.training import Fitting
from controller.policy.strategy import Strategy
from controller.timegrid import DAY, interval_on
from controller.valuation.optimum import known_site, optimum
from controller.valuation.plan import Terms
from tests.rig.prices import SYNTHETIC, TEST_DAY
from tests.rig.reference import STEPPED, linear_program, mixed_integer_program

UNEVEN = Battery(2000, 300, 900, flat(0.95), flat(0.8), 3, 10, 85)


def with_foresight(days, **terms):
    """The prices stop with the test, so energy left at its end is worth nothing, as for HiGHS."""
    trial = Trial(
        Strategy(ZONE, Terms(**terms), Fitting("BEN-PF")), TEST_DAY, TEST_DAY + days * DAY
    )
    end = interval_on(trial.until, ZONE)
    history = History(SYNTHETIC.real_time.before(end), SYNTHETIC.day_ahead)
    dispatch = replay(history, trial)
    return score(dispatch, trial).profit, dispatch


@pytest.mark.parametrize("battery", [Battery(), UNEVEN])
@pytest.mark.parametrize("refill", [False, True])
def test_the_optimum_is_the_linear_programs(battery, refill):
    prices = SYNTHETIC.real_time.values[:1000] - 15
    prices[200:260] = np.nan
    assert optimum(battery, known_site(Terms(battery), 0, prices), 50, refill) == pytest.approx(
        linear_program(battery, prices, 50, refill)
    )


@pytest.mark.parametrize("battery", [Battery(), UNEVEN])
def test_the_kernel_and_the_policy_on_known_prices_earn_what_highs_does(battery):
    profit, dispatch = with_foresight(7, battery=battery, soc_segments=1000)
    best = linear_program(battery, dispatch.prices)
    assert 0.9995 * best < profit <= best + 1e-4


def test_the_exact_search_earns_what_the_mixed_integer_program_does():
    profit, dispatch = with_foresight(1, battery=STEPPED)
    best = mixed_integer_program(dispatch.prices)
    assert profit == pytest.approx(best, rel=0.005)
    assert optimum(STEPPED, known_site(Terms(STEPPED), 0, dispatch.prices), 50) == pytest.approx(
        best, rel=0.003
    )


def test_the_exact_search_earns_more_than_the_papers_update():
    assert (
        with_foresight(7, battery=STEPPED)[0]
        > with_foresight(7, battery=STEPPED, method="paper")[0]
    )


def test_a_final_soc_target_is_met_each_midnight():
    _, dispatch = with_foresight(2, final_soc_percent=80)
    assert dispatch.soc_percent[288] >= 79.5
    assert with_foresight(2)[1].soc_percent[288] < 70
