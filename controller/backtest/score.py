"""What a dispatch earned, beside what perfect foresight would have."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from controller.backtest.accounts import Accounts, accounts_of, months_of
from controller.backtest.simulation import Dispatch, self_consume
from controller.backtest.trial import Trial
from controller.bill import settled_prices
from controller.demand import Peaks
from controller.history import Numbers
from controller.timegrid import INTERVAL_H, day_of, interval_on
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
    """With the demand and the daily charges, and without wear. Negative is income."""
    bill_without_battery: float
    self_consumption_profit: float
    """What an inverter earns by itself, storing any surplus and serving any load."""
    demand_charge: float = 0.0
    demand_charge_without_battery: float = 0.0
    daily_charge: float = 0.0
    hours_past_import_limit: float = 0.0
    hours_past_export_limit: float = 0.0


def score(dispatch: Dispatch, trial: Trial) -> Score:
    terms, soc, prices = trial.strategy.terms, trial.start_soc_percent, dispatch.prices
    accounts, battery, unaided = accounts_of(dispatch, terms), terms.battery, 0.0
    profit, discharged = float(accounts.profit.sum()), float(accounts.discharged_kwh.sum()) / 1000
    if dispatch.load_kw.any() or dispatch.solar_kw.any():
        unaided = float(accounts_of(self_consume(dispatch, trial), terms).profit.sum())
        prices = settled_prices(prices)  # the load is followed even without a price
    site = known_site(terms, dispatch.start, prices, dispatch.load_kw, dispatch.solar_kw)
    has_demand = terms.tariff.has_demand
    best = (
        _best_under_demand(dispatch, accounts, trial) if has_demand else optimum(battery, site, soc)
    )
    daily_best = daily_optimum(battery, site, [*_midnights(trial), len(prices)], soc)
    passed = Counter(map(terms.connection.limit_passed, accounts.grid_kw.tolist()))
    return Score(
        model=trial.strategy.fitting.name,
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
        daily_capture_percent=100 * profit / daily_best
        if daily_best > 0.005 and not has_demand
        else None,
        intervals=len(prices),
        missing_intervals=int(np.isnan(dispatch.prices).sum()),
        bill=float(accounts.bill.sum()),
        bill_without_battery=float(accounts.bill_without_battery.sum()),
        self_consumption_profit=unaided,
        demand_charge=float(accounts.demand_charge.sum()),
        demand_charge_without_battery=float(accounts.demand_charge_without_battery.sum()),
        daily_charge=float(accounts.daily_charge.sum()),
        hours_past_import_limit=passed["import"] * INTERVAL_H,
        hours_past_export_limit=passed["export"] * INTERVAL_H,
    )


def _best_under_demand(dispatch: Dispatch, accounts: Accounts, trial: Trial) -> float:
    """Month by month. Each but the last ends as full as the test began."""
    from controller.valuation.demand_optimum import Month, least_cost  # SciPy is slow to load

    terms, best = trial.strategy.terms, accounts.bill_without_battery - accounts.daily_charge
    peaks, cost = Peaks(terms.tariff, dispatch.earlier_kw), 0.0
    series = accounts.import_price, accounts.export_price, dispatch.load_kw, dispatch.solar_kw
    for rows, share in months_of(dispatch, terms.tariff):
        start = dispatch.start + rows.start
        buying, selling, load, solar = (each[rows] for each in series)
        peaks_kw = peaks.in_month(day_of(start, terms.tariff.zone))
        month = Month(start, buying, selling, load, solar, peaks_kw, share)
        cost += least_cost(terms, month, trial.start_soc_percent, refill=rows.stop < len(best))
    return float(best.sum()) - cost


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
