"""What a backtest took for granted, in words."""

import math

from controller.backtest.coverage import Coverage
from controller.backtest.trial import Trial
from controller.battery import Battery, Curve
from controller.grid import Connection
from controller.models.names import FORESIGHT
from controller.money import Money
from controller.tariff import Rate, Tariff


def describe_battery(battery: Battery, money: Money) -> str:
    power = _both(f"{battery.charge_power_kw:,g} kW", f"{battery.discharge_power_kw:,g} kW")
    efficiency = _both(_percent(battery.charge_efficiency), _percent(battery.discharge_efficiency))
    return (
        f"{battery.energy_kwh:,.10g} kWh, {power}, one-way efficiency {efficiency}, SoC "
        f"{battery.soc_min_percent:g}–{battery.soc_max_percent:g} %, discharge cost "
        f"{_per_unit(battery.discharge_cost_per_mwh, money)}"
    )


def describe_timing(trial: Trial) -> str:
    if trial.strategy.fitting.name == FORESIGHT:
        return "Every price is known in advance, which no real site can match"
    if trial.strategy.terms.tariff.is_fixed:
        return "The tariff's prices are fixed, so only the load and solar are uncertain"
    if trial.strategy.terms.settles_day_ahead:
        return "The day-ahead price is paid, and tomorrow's is known from 14:00"
    if trial.on_bids:
        minutes = trial.strategy.bidding.lead * 5
        return f"Hourly bids are fixed {minutes} minutes ahead, and cleared at the real price"
    if trial.strategy.terms.late_prices:
        return "Each price is known only once its interval has ended"
    if trial.price_delay_s:
        return f"Each price comes {trial.price_delay_s:g} s into its interval"
    return "Each price is known as its interval starts; a feed that is late can earn far less"


def energy(mwh: float, trial: Trial) -> str:
    is_small = trial.money.unit == "kWh" or mwh < 1
    return f"{1000 * mwh:,.0f} kWh" if is_small else f"{mwh:,.1f} MWh"


def assumptions(
    trial: Trial, source: str, covered: Coverage, has_day_ahead: bool
) -> dict[str, str]:
    strategy, fitting, terms = trial.strategy, trial.strategy.fitting, trial.strategy.terms
    outlook = "A day is planned on the daily profile of the last two weeks' prices"
    if has_day_ahead:
        outlook = "Tomorrow's day-ahead prices are known from noon"
    if covered.issues:
        outlook += f". {covered.issues:,} price forecasts are blended in, each once it is issued"
    needs = "a price and a meter reading" if terms.connection.behind_meter else "a price"
    lacks = " ".join(covered.lacks(trial)).removesuffix(".") or f"Every interval has {needs}"
    fees = "Charges not stated here" if terms.has_site else "Fees, tariffs"
    model = fitting.name
    if fitting.is_fitted:
        again = f", and again every {days} days" if (days := fitting.refit_every_days) else ""
        model += f", fitted on prices before {trial.first_day}{again}"
    stated = {
        "Data": f"{source}. {lacks}",
        "Battery": f"{describe_battery(terms.battery, trial.money)}; it starts at "
        f"{trial.start_soc_percent:g} %",
        "Model": model,
        "Timing": describe_timing(trial) + f". {outlook}" * (not terms.knows_prices),
        "Optimum": "The most that this battery could earn knowing every price in advance"
        + (", and the load and solar too" if terms.connection.behind_meter else ""),
        "Left out": f"{fees}, standby losses, ramp limits, outages, ageing beyond the discharge "
        "cost, and any effect of the battery on the price",
    }
    if terms.tariff != Tariff(timezone=terms.tariff.timezone):
        stated |= _charges(terms.tariff, "", trial.money)
    for first, later in terms.tariff.changes:
        if first < trial.until:
            stated |= _charges(later, f" from {first}", trial.money)
    if grid := _connection(terms.connection):
        stated["Grid"] = grid
    if strategy.warranty:
        cycles = strategy.warranty.kwh_per_year / strategy.terms.battery.energy_kwh
        stated["Warranty"] = f"At most {cycles:,g} cycles a year. The optimum has no such limit"
    if (target := strategy.terms.final_soc_percent) is not None:
        stated["Final SoC"] = f"Each day aims to end at {target:g} % or more"
    return stated


def _charges(tariff: Tariff, since: str, money: Money) -> dict[str, str]:
    stated = {
        "Import": _rate(tariff.imports, tariff.timezone, money),
        "Export": _rate(tariff.exports, tariff.timezone, money),
        "Daily charge": money.amount(tariff.daily_charge, 2) * bool(tariff.daily_charge),
        "Demand": "".join(
            f"{money.amount(it.per_kw_month or it.per_kw_day, 2 if it.per_kw_month else 4)} a "
            f"{'month' if it.per_kw_month else 'day'} for each kW of the month's highest "
            f"{5 * it.intervals} minutes, {it.window}. "
            for it in tariff.demands
        )
        + "A part month pays its share, on a peak that counts the load before the test"
        * bool(tariff.demands),
    }
    return {name + since: words for name, words in stated.items() if words}


def _rate(rate: Rate, clock: str, money: Money) -> str:
    def formula(factor: float, add_per_mwh: float) -> str:
        if not factor:
            return _per_unit(add_per_mwh, money)
        added = f" {'−' if add_per_mwh < 0 else '+'} {_per_unit(abs(add_per_mwh), money)}"
        return f"{factor:g} × the market price{added if add_per_mwh else ''}"

    parts = [f"{period}: {formula(period.factor, period.add_per_mwh)}" for period in rate.periods]
    usual = formula(rate.factor, rate.add_per_mwh)
    return f"{'; '.join(parts)}; otherwise {usual}. Times are in {clock}" if parts else usual


def _connection(connection: Connection) -> str:
    limits = {"Import": connection.import_limit_kw, "Export": connection.export_limit_kw}
    limits["The inverter"] = connection.inverter_limit_kw
    parts = [f"{side} is limited to {kw:,g} kW" for side, kw in limits.items() if kw < math.inf]
    if connection.curtail_solar:
        parts.append("Solar is curtailed when that pays, with or without the battery")
    if connection.behind_meter:
        parts.append("Load and solar are planned on their past, and are steady within an interval")
    return ". ".join(parts)


def _per_unit(per_mwh: float, money: Money) -> str:
    return f"{money.price(per_mwh, 2 if money.unit == 'MWh' else 1)}/{money.unit}"


def _both(charging: str, discharging: str) -> str:
    return charging if charging == discharging else f"{charging} in and {discharging} out"


def _percent(curve: Curve) -> str:
    low, high = (100 * pick(efficiency for _, efficiency in curve) for pick in (min, max))
    return f"{low:g} %" if low == high else f"{low:g}–{high:g} %"
