"""What a backtest took for granted, in words."""

from controller.backtest.score import Score
from controller.backtest.trial import Trial
from controller.battery import Battery, Curve
from controller.explain import money
from controller.models.names import FORESIGHT


def describe_battery(battery: Battery) -> str:
    power = _both(f"{battery.charge_power_kw:,g} kW", f"{battery.discharge_power_kw:,g} kW")
    efficiency = _both(_percent(battery.charge_efficiency), _percent(battery.discharge_efficiency))
    return (
        f"{battery.energy_kwh:,.10g} kWh, {power}, one-way efficiency {efficiency}, SoC "
        f"{battery.soc_min_percent:g}–{battery.soc_max_percent:g} %, discharge cost "
        f"{money(battery.discharge_cost_per_mwh, 2)}/MWh"
    )


def describe_timing(trial: Trial) -> str:
    if trial.strategy.recipe.name == FORESIGHT:
        return "Every price is known in advance, which no real site can match"
    if trial.on_bids:
        minutes = trial.strategy.bidding.lead * 5
        return f"Hourly bids are fixed {minutes} minutes ahead, and cleared at the real price"
    if trial.strategy.terms.late_prices:
        return "Each price is known only once its interval has ended"
    return "Each price is known as its interval starts; a feed that is late can earn far less"


def assumptions(trial: Trial, result: Score, source: str) -> dict[str, str]:
    strategy, recipe = trial.strategy, trial.strategy.recipe
    model = recipe.name
    if recipe.is_fitted:
        again = f", and again every {days} days" if (days := recipe.refit_every_days) else ""
        model += f", fitted on prices before {trial.first_day}{again}"
    stated = {
        "Prices": f"{source}, in {strategy.zone}. {result.missing_intervals:,} of "
        f"{result.intervals:,} intervals have no price, and earn nothing",
        "Battery": f"{describe_battery(strategy.terms.battery)}; it starts at "
        f"{trial.start_soc_percent:g} %",
        "Model": model,
        "Timing": f"{describe_timing(trial)}. Tomorrow's day-ahead prices are known from noon",
        "Optimum": "The most that this battery could earn knowing every price in advance",
        "Left out": "Fees, tariffs, standby losses, ramp limits, outages, ageing beyond the "
        "discharge cost, and any effect of the battery on the price",
    }
    if strategy.warranty:
        cycles = strategy.warranty.kwh_per_year / strategy.terms.battery.energy_kwh
        stated["Warranty"] = f"At most {cycles:,g} cycles a year. The optimum has no such limit"
    if (target := strategy.terms.final_soc_percent) is not None:
        stated["Final SoC"] = f"Each day aims to end at {target:g} % or more"
    return stated


def _both(charging: str, discharging: str) -> str:
    return charging if charging == discharging else f"{charging} in and {discharging} out"


def _percent(curve: Curve) -> str:
    low, high = (100 * pick(efficiency for _, efficiency in curve) for pick in (min, max))
    return f"{low:g} %" if low == high else f"{low:g}–{high:g} %"
