"""What a dispatch earned, beside what perfect foresight would have."""

from dataclasses import dataclass

import numpy as np

from controller.backtest.accounts import accounts_of
from controller.backtest.simulation import Dispatch, self_consume
from controller.backtest.trial import Trial
from controller.bill import settled_prices
from controller.history import Numbers
from controller.timegrid import interval_on
from controller.valuation.optimum import daily_optimum, known_site, optimum

NO_BATTERY, UNAIDED, OURS = "Without a battery", "Self-consumption", "This controller"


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
    bill: float
    """For energy, without wear. Negative is income."""
    bill_without_battery: float
    self_consumption_profit: float
    """What an inverter earns by itself, storing any surplus and serving any load."""


def score(dispatch: Dispatch, trial: Trial) -> Score:
    terms, soc, prices = trial.strategy.terms, trial.start_soc_percent, dispatch.prices
    accounts, battery, unaided = accounts_of(dispatch, terms), terms.battery, 0.0
    profit, discharged = float(accounts.profit.sum()), float(accounts.discharged_kwh.sum()) / 1000
    if dispatch.load_kw.any() or dispatch.solar_kw.any():
        unaided = float(accounts_of(self_consume(dispatch, trial), terms).profit.sum())
        prices = settled_prices(prices)  # the load is followed even without a price
    site = known_site(terms, dispatch.start, prices, dispatch.load_kw, dispatch.solar_kw)
    best = optimum(battery, site, soc)
    daily_best = daily_optimum(battery, site, [*_midnights(trial), len(prices)], soc)
    return Score(
        model=trial.strategy.recipe.name,
        test_from=trial.first_day.isoformat(),
        test_until=trial.until.isoformat(),
        profit=profit,
        revenue=profit + discharged * battery.discharge_cost_per_mwh,
        discharged_mwh=discharged,
        charged_mwh=float(accounts.charged_kwh.sum()) / 1000,
        cycles=discharged * 1000 / battery.energy_kwh,
        optimum_profit=best,
        daily_optimum_profit=daily_best,
        capture_percent=100 * profit / best if best > 0.005 else None,
        daily_capture_percent=100 * profit / daily_best if daily_best > 0.005 else None,
        intervals=len(prices),
        missing_intervals=int(np.isnan(dispatch.prices).sum()),
        bill=float(accounts.bill.sum()),
        bill_without_battery=float(accounts.bill_without_battery.sum()),
        self_consumption_profit=unaided,
    )


def savings(result: Score, trial: Trial) -> dict[str, float]:
    """The profit of each way to run a site, by name."""
    ways = {NO_BATTERY: 0.0}
    if trial.strategy.terms.connection.behind_meter:
        ways[UNAIDED] = result.self_consumption_profit
    return ways | {OURS: result.profit, "Perfect foresight": result.optimum_profit}


def by_day(values: Numbers, trial: Trial) -> list[Numbers]:
    return np.split(values, _midnights(trial)[1:])


def _midnights(trial: Trial) -> list[int]:
    starts = [interval_on(day, trial.strategy.zone) for day in trial.days]
    return [start - starts[0] for start in starts]
