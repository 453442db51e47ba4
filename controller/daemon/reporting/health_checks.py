"""What is wrong with the site just now, as a list of small named checks."""

from collections.abc import Callable

from controller.daemon.faults import Problem
from controller.daemon.reporting.site_view import SiteView
from controller.models.outlook import Source
from controller.mqtt.incoming import input_topics
from controller.policy.decide import Reason
from controller.timegrid import INTERVAL_S, PER_HOUR

_UNITS_RATIO = 200


def problems(site: SiteView) -> dict[Problem, str]:
    found = {problem: check(site) for problem, check in _CHECKS.items()} | dict(site.faults)
    return {problem: text for problem in Problem if (text := found.get(problem))}


def _broker(site: SiteView) -> str | None:
    return None if site.connected else f"connecting to the broker at {site.settings.mqtt.address}"


def _soc(site: SiteView) -> str | None:
    if site.decision.reason != Reason.NO_SOC:
        return None
    if topic := site.unheard_limit:
        return f"the battery's power limit has not come on {topic}"
    return f"no fresh SoC on {input_topics(site.settings).get('soc')}"


def _price(site: SiteView) -> str | None:
    wanted = site.interval - site.settings.market.late_prices
    waited = site.now % INTERVAL_S >= site.settings.control.price_wait_s
    if wanted in site.live_prices or (wanted - 1 in site.live_prices and not waited):
        return None
    return f"no price for this interval on {input_topics(site.settings)['real_time_price']}"


def _plan(site: SiteView) -> str | None:
    if site.plan_in_use:
        return None
    topic = input_topics(site.settings)["day_ahead_prices"]
    needs = f"day-ahead prices on {topic}, or " if site.settings.market.day_ahead else ""
    return f"no plan yet: it takes {needs}a day of real-time prices"


_STAND_INS = {
    Source.FILLED: "have gaps, which were filled in",
    Source.REPEATED: "have not come: planning on the latest day that is known",
    Source.PROFILE: "have not come: planning on the recent daily profile of real-time prices",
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
    Problem.BROKER: _broker,
    Problem.SOC: _soc,
    Problem.PRICE: _price,
    Problem.PLAN: _plan,
    Problem.DAY_AHEAD: _day_ahead,
    Problem.UNITS: _units,
    Problem.NOT_FOLLOWING: lambda site: site.complaint,
}
