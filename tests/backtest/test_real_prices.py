"""The figures that the project stands on. `benchmarks.profit` prints them all."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.battery import Battery
from controller.policy.warranty import Warranty
from controller.valuation.plan import Terms
from tests.rig.prices import ZONES, real_prices, real_score, real_trial
from tests.rig.reference import STEPPED

pytestmark = pytest.mark.usefixtures("real_data")


@pytest.mark.parametrize(
    ("zone", "paper", "best", "daily_best"),
    [
        ("NYC", 72.0, 12_714, 12_088),
        ("LONGIL", 65.1, 23_748, 23_012),
        ("NORTH", 74.6, 12_892, 12_379),
        ("WEST", 77.3, 24_690, 24_045),
    ],
)
def test_db_dep_reproduces_the_paper(zone, paper, best, daily_best):
    result = real_score(zone, "DB-Dep")
    assert result.daily_capture_percent == pytest.approx(paper, abs=1.5)
    assert result.optimum_profit == pytest.approx(best, rel=0.002)
    assert result.daily_optimum_profit == pytest.approx(daily_best, rel=0.002)


def test_trend_captures_three_quarters_of_the_optimum_in_2019():
    assert np.mean([real_score(zone).capture_percent for zone in ZONES]) >= 75


@pytest.mark.parametrize(("name", "least"), [("NYC 2024", 71), ("Houston 2024", 68)])
def test_trend_holds_up_on_recent_prices(name, least):
    assert real_score(name).capture_percent >= least


def test_learned_leads_trend_in_the_first_month_in_new_south_wales():
    trials = [
        replace(real_trial("NSW", it), until=date(2024, 12, 1)) for it in ("learned", "trend")
    ]
    ours, trend = (score(replay(real_prices("NSW").history, it), it) for it in trials)
    assert ours.capture_percent > trend.capture_percent + 2


def test_variable_efficiency_on_known_prices():
    assert real_score("NYC", "BEN-PF", terms=Terms(STEPPED)).profit >= 0.99 * 12_226


def test_a_year_keeps_to_its_budget_and_uses_most_of_it():
    terms = Terms(Battery(discharge_cost_per_mwh=0))
    assert 345 < real_score("WEST", terms=terms, warranty=Warranty(365_000)).discharged_mwh <= 365
