"""Shocks every price that the site cannot know yet, and expects the same decisions so far."""

from dataclasses import replace

import numpy as np
import pytest

from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.demo.synthetic import ZONE
from controller.history import History, Series
from controller.models.names import FORESIGHT, LEARNED, NAMES
from controller.models.training import Fitting
from controller.policy.bids import make_bid
from controller.policy.offers import offers
from controller.policy.strategy import Strategy
from controller.policy.warranty import Warranty
from controller.timegrid import DAY, day_of, interval_on
from controller.valuation.plan import Terms
from tests.rig.homes import HOME, HOME_HISTORY
from tests.rig.prices import SYNTHETIC, TEST_DAY


def trial(on_bids=False, **strategy):
    return Trial(Strategy(ZONE, **strategy), TEST_DAY, TEST_DAY + 4 * DAY, on_bids)


TRIALS = {
    **{name: trial(fitting=Fitting(name)) for name in NAMES if name not in (FORESIGHT, LEARNED)},
    "bids": trial(on_bids=True),
    "refits": trial(fitting=Fitting(refit_days=1, training_days=10)),
    "refits of DB-Dep": trial(fitting=Fitting("DB-Dep", refit_days=1, training_days=10)),
    "budget": trial(warranty=Warranty(100_000)),
    "late feed": trial(terms=Terms(late_prices=True)),
    "no day-ahead": trial(has_day_ahead=False),
}


def shocked(series, start, by):
    return Series(series.start, series.values + by * (np.arange(series.start, series.end) >= start))


def leaks(trial):
    plain = replay(SYNTHETIC, trial)
    free = np.flatnonzero((plain.soc_percent > 10) & (plain.soc_percent < 90))
    found = 0
    for row in free[np.linspace(len(free) // 4, len(free) - 30, 4).astype(int)]:
        now = plain.start + row
        today = day_of(now, ZONE)
        unpublished = today + (2 if now >= interval_on(today, ZONE, 12) else 1) * DAY
        unknown = now + 1 - trial.strategy.terms.late_prices
        outcomes = []
        for by in (300, -300):
            history = History(
                shocked(SYNTHETIC.real_time, unknown, by),
                shocked(SYNTHETIC.day_ahead, interval_on(unpublished, ZONE), by),
            )
            power_kw = replay(history, replace(trial, until=today + 2 * DAY)).power_kw
            found += not np.array_equal(power_kw[: row + 1], plain.power_kw[: row + 1])
            outcomes.append(power_kw)
        assert not np.array_equal(*outcomes), "the shock must reach later decisions"
    return found


@pytest.mark.parametrize("name", TRIALS)
def test_no_decision_changes_with_prices_that_are_not_yet_known(name):
    assert not leaks(TRIALS[name])


@pytest.mark.parametrize("terms", [Terms(late_prices=True), HOME], ids=["late feed", "home"])
def test_no_learned_threshold_moves_with_what_is_not_yet_known_across_a_refit(monkeypatch, terms):
    """Thresholds show a leak that is too slight to change a decision."""
    fitting = Fitting(LEARNED, refit_days=1, training_days=32)
    days = replace(trial(fitting=fitting, terms=terms), until=TEST_DAY + 2 * DAY)

    def thresholds(history):
        made, fits = [], set()

        def recorded(plan, *given):
            fits.add(plan.request.model.correction.layers[-1].tobytes())
            made.extend(these := offers(plan, *given))
            return these

        monkeypatch.setattr("controller.backtest.simulation.offers", recorded)
        replay(history, days)
        assert len(fits) == 2
        return np.array([offer.thresholds for offer in made])

    plain = thresholds(HOME_HISTORY)
    for row in (20, 288 + 150):  # just after the first fit, and just after the refit
        now, unpublished = days.span[0] + row, TEST_DAY + (1 if row < 288 else 3) * DAY
        other = thresholds(
            History(
                shocked(HOME_HISTORY.real_time, now + 1 - terms.late_prices, 300),
                shocked(HOME_HISTORY.day_ahead, interval_on(unpublished, ZONE), 300),
                shocked(HOME_HISTORY.load, now, 3),
                shocked(HOME_HISTORY.solar, now, 2),
            )
        )
        assert np.array_equal(other[: row + 1], plain[: row + 1])
        assert not np.array_equal(other[row + 1], plain[row + 1])


def test_the_shocks_do_expose_a_model_that_sees_ahead():
    assert leaks(trial(fitting=Fitting(FORESIGHT))) >= 4


def test_a_bid_ignores_the_prices_between_its_fixing_and_its_hour(monkeypatch):
    def bids(history):
        made = {}
        with monkeypatch.context() as patch:
            patch.setattr(
                "controller.policy.strategy.make_bid",
                lambda *given: made.setdefault(given[3], make_bid(*given)),
            )
            replay(history, replace(TRIALS["bids"], until=TEST_DAY + DAY))
        return made

    hour = interval_on(TEST_DAY, ZONE, 16)
    plain, other = (
        bids(SYNTHETIC),
        bids(replace(SYNTHETIC, real_time=shocked(SYNTHETIC.real_time, hour - 15, 300))),
    )
    assert np.array_equal(plain[hour], other[hour])
    assert not np.array_equal(plain[hour + 12], other[hour + 12])
