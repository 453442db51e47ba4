"""What a dispatch earned, beside what perfect foresight would have."""

from dataclasses import dataclass

import numpy as np

from controller.backtest.simulation import Dispatch
from controller.backtest.trial import Trial
from controller.battery import Battery
from controller.history import Prices
from controller.timegrid import INTERVAL_H, operating_day
from controller.valuation.optimum import daily_optimum, optimum


@dataclass(frozen=True)
class Score:
    model: str
    test_from: str
    test_until: str
    profit: float
    revenue: float
    discharged_mwh: float
    charged_mwh: float
    cycles: float
    optimum_profit: float
    daily_optimum_profit: float
    capture_percent: float | None
    """None where nothing could have been earned."""
    daily_capture_percent: float | None
    intervals: int
    missing_intervals: int


def score(dispatch: Dispatch, trial: Trial) -> Score:
    battery, soc = trial.strategy.terms.battery, trial.start_soc_percent
    mwh = dispatch.power_kw * INTERVAL_H / 1000
    profit, discharged = float(profits(dispatch, battery).sum()), float(mwh[mwh > 0].sum())
    best = optimum(battery, dispatch.prices, soc)
    daily_best = daily_optimum(battery, by_day(dispatch.prices, trial), soc)
    return Score(
        model=trial.strategy.recipe.name,
        test_from=trial.first_day.isoformat(),
        test_until=trial.until.isoformat(),
        profit=profit,
        revenue=profit + discharged * battery.discharge_cost_per_mwh,
        discharged_mwh=discharged,
        charged_mwh=float(np.abs(mwh[mwh < 0]).sum()),
        cycles=discharged * 1000 / battery.energy_kwh,
        optimum_profit=best,
        daily_optimum_profit=daily_best,
        capture_percent=100 * profit / best if best > 0.005 else None,
        daily_capture_percent=100 * profit / daily_best if daily_best > 0.005 else None,
        intervals=len(mwh),
        missing_intervals=int(np.isnan(dispatch.prices).sum()),
    )


def profits(dispatch: Dispatch, battery: Battery) -> Prices:
    """Each interval's revenue less its discharge cost.

    A late feed can trade in an interval whose price then never comes. That energy is settled at
    the last price known, since at $0 it would be free.
    """
    prices = dispatch.prices
    latest = np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))))
    mwh = dispatch.power_kw * INTERVAL_H / 1000
    earned: Prices = np.nan_to_num(prices[latest]) * mwh
    earned -= battery.discharge_cost_per_mwh * mwh.clip(0)
    return earned


def by_day(values: Prices, trial: Trial) -> list[Prices]:
    starts = np.array([operating_day(day, trial.strategy.zone).start for day in trial.days])
    return np.split(values, starts[1:] - starts[0])
