"""What is wrong with the site just now, as a list of small named checks."""

from collections.abc import Callable

from controller.models.outlook import Basis
from controller.policy.decide import Reason, drained_below_percent
from controller.site.faults import Problem, bug_in
from controller.site.view import SiteView
from controller.timegrid import INTERVAL_S, PER_DAY, PER_HOUR, spoken

_UNITS_RATIO = 200
_LONG_BREACH_S = 900


def problems(site: SiteView) -> dict[Problem, str]:
    found = dict(site.faults)
    for problem, check in _CHECKS.items():
        try:
            found.setdefault(problem, check(site) or "")
        except Exception as error:
            found[Problem.INTERNAL] = bug_in(f"the check {problem}", error)
    return {problem: text for problem in Problem if (text := found.get(problem))}


def _from(site: SiteView, name: str) -> str:
    return site.origins.get(name, "from its source")


def _soc(site: SiteView) -> str | None:
    if site.decision.reason != Reason.NO_SOC:
        return None
    if origin := site.unheard_limit:
        return f"the battery's power limit has not come on {origin}"
    return f"no fresh SoC {_from(site, 'soc')}"


def _soc_stuck(site: SiteView) -> str | None:
    if not site.stuck:
        return None
    return (
        f"the SoC stays at {site.stuck[0]:g} % although energy should have moved, so the count of "
        "energy stands in for it: check the gateway, and that the consumer is running"
    )


def _soc_low(site: SiteView) -> str | None:
    soc, battery = site.decision.soc_percent, site.strategy.terms.battery
    is_topping_up = site.decision.reason == Reason.TOP_UP
    if soc is None or not (is_topping_up or soc < drained_below_percent(battery)):
        return None
    outcome = "it is being topped up" if is_topping_up else "nothing is topping it up"
    return f"the SoC has drained under its floor of {battery.soc_min_percent:g} %: {outcome}"


def _unavailable(site: SiteView) -> str | None:
    if site.decision.reason != Reason.UNAVAILABLE:
        return None
    return "the battery says that it is not available, so nothing is traded or booked"


def _meter(site: SiteView) -> str | None:
    if site.meter_lie:
        return f"{site.meter_lie}. The inverter has the battery until the reading is sound"
    if site.decision.reason != Reason.NO_METER:
        return None
    if site.meter_lacks == "power":
        return (
            f"the grid's power needs the battery's own beside it, and none is fresh "
            f"{_from(site, 'power')}; with no battery yet, map the meter to [inputs.load]"
        )
    if site.meter_lacks == "solar":
        return f"no fresh solar power {_from(site, 'solar')}"
    name = "grid" if site.settings.inputs.grid.origin else "load"
    return f"no fresh load or grid power {_from(site, name)}"


def _grid_limit(site: SiteView) -> str | None:
    for side, seconds in site.past_limit_s.items():
        if seconds >= _LONG_BREACH_S:
            limit_kw = getattr(site.settings.grid, f"{side}_limit_kw")
            return (
                f"the {side} limit of {limit_kw:g} kW was passed for over {_LONG_BREACH_S // 60} "
                "minutes of the last hour: the battery cannot keep it alone"
            )
    return None


def _meter_history(site: SiteView) -> str | None:
    if not site.settings.grid.behind_meter or len(site.load_kw) + len(site.solar_kw) >= 2 * PER_DAY:
        return None
    return (
        "it has less than a day of load and solar, so it plans on what it has seen: this mends "
        "itself, or give `bess train` a file of them"
    )


def _reserve(site: SiteView) -> str | None:
    override, reach = site.override, site.reserve_reach_percent
    if not override or reach is None or reach > (override.soc_percent or 0) - 1:
        return None
    wanted = f"the reserve of {override.soc_percent:g} %"
    due = spoken(override.by, site.settings.clock)
    if override.by <= site.now:
        return f"{wanted} is due, and the SoC is only {reach:.0f} %"
    return f"{wanted} cannot be reached by {due}: the power and the limits allow {reach:.0f} %"


def _price(site: SiteView) -> str | None:
    if site.strategy.terms.knows_prices:
        is_known = site.strategy.terms.tariff.is_fixed or site.interval in site.day_ahead
        return None if is_known else f"no price for this interval {_from(site, 'day_ahead_prices')}"
    wanted = site.interval - site.settings.market.late_prices
    waited = site.now % INTERVAL_S >= site.settings.control.price_wait_s
    if wanted in site.live_prices or (wanted - 1 in site.live_prices and not waited):
        return None
    return f"no price for this interval {_from(site, 'real_time_price')}"


def _plan(site: SiteView) -> str | None:
    if site.plan_in_use:
        return None
    origin = _from(site, "day_ahead_prices")
    if site.strategy.terms.knows_prices:
        return "no plan yet" + f": it takes day-ahead prices {origin}" * (
            not site.strategy.terms.tariff.is_fixed
        )
    needs = f"day-ahead prices {origin}, or " if site.settings.market.day_ahead else ""
    return f"no plan yet: it takes {needs}a day of real-time prices"


_STAND_INS = {
    Basis.FILLED: "have gaps, which were filled in",
    Basis.REPEATED: "have not come: planning on the latest day that is known",
    Basis.PROFILE: "have not come: planning on the recent daily profile of real-time prices",
}


def _day_ahead(site: SiteView) -> str | None:
    plan = site.plan_in_use
    if not (plan and site.settings.market.day_ahead):
        return None
    today = plan.request.outlook.between(site.interval, site.interval + 1).day[0].item()
    for day, source in plan.request.sources:
        if day >= today and source in _STAND_INS:
            return f"the day-ahead prices for {day} {_STAND_INS[source]}"
    return None


def _units(site: SiteView) -> str | None:
    real_time, day_ahead = site.real_time, site.day_ahead
    hour = range(site.interval - PER_HOUR, site.interval + 2)
    ratios = [
        abs(real_time[at] / day_ahead[at]) for at in hour if real_time.get(at) and day_ahead.get(at)
    ]
    if len(ratios) < 3 or not (max(ratios) < 1 / _UNITS_RATIO or min(ratios) > _UNITS_RATIO):
        return None
    side = "smaller" if ratios[0] < 1 else "larger"
    return (
        f"real-time prices stay hundreds of times {side} than day-ahead ones: their units may "
        "differ, and both must be per MWh"
    )


_CHECKS: dict[Problem, Callable[[SiteView], str | None]] = {
    Problem.SOC: _soc,
    Problem.SOC_STUCK: _soc_stuck,
    Problem.SOC_LOW: _soc_low,
    Problem.UNAVAILABLE: _unavailable,
    Problem.METER: _meter,
    Problem.READINGS: lambda site: site.meter_oddity,
    Problem.GRID_LIMIT: _grid_limit,
    Problem.METER_HISTORY: _meter_history,
    Problem.PRICE: _price,
    Problem.RESERVE: _reserve,
    Problem.PLAN: _plan,
    Problem.DAY_AHEAD: _day_ahead,
    Problem.UNITS: _units,
    Problem.NOT_FOLLOWING: lambda site: site.complaint,
}
