"""The one decision function, which the daemon and the backtest share."""

import math
from enum import StrEnum
from typing import NamedTuple

from controller.battery import Battery
from controller.policy.offers import Offer
from controller.policy.thresholds import best_power_kw
from controller.timegrid import INTERVAL_S, interval_at


class Reason(StrEnum):
    CHARGE = "charge"
    DISCHARGE = "discharge"
    HOLD = "hold"
    AWAITING_PRICE = "awaiting_price"
    NO_PRICE = "no_price"
    NO_SOC = "no_soc"
    NO_PLAN = "no_plan"
    OVERRIDE = "override"
    OFFLINE = "offline"


TRADING = (Reason.CHARGE, Reason.DISCHARGE, Reason.HOLD)


class Limit(StrEnum):
    RATING = "rating"
    BATTERY = "battery"
    SOC = "soc"
    WARRANTY = "warranty"


class Timing(NamedTuple):
    setpoint_valid_s: float = 30.0
    price_wait_s: float = 60.0
    soc_max_age_s: float = 60.0


class Reading(NamedTuple):
    soc_percent: float
    at: float
    max_charge_kw: float = math.inf
    max_discharge_kw: float = math.inf


class Override(NamedTuple):
    power_kw: float
    until: float


class Choice(NamedTuple):
    """The power chosen for an interval and a price, less any cut since."""

    interval: int
    price: float
    power_kw: float
    limited_by: Limit | None = None


class Decision(NamedTuple):
    at: float
    power_kw: float
    reason: Reason
    valid_until: float
    limited_by: Limit | None = None
    choice: Choice | None = None
    soc_percent: float | None = None
    """The reading, moved on by the power asked for since it was taken."""
    reading: Reading | None = None


class Snapshot(NamedTuple):
    battery: Battery
    reading: Reading | None
    has_plan: bool
    offer: Offer | None
    budget_kwh: float = math.inf
    """What the warranty still allows to be discharged."""
    override: Override | None = None
    previous: Decision | None = None
    timing: Timing = Timing()


def decide(site: Snapshot, now: float) -> Decision:
    """When in doubt the power is zero, with a reason."""
    reading, offer, timing = site.reading, site.offer, site.timing
    interval, valid_until = interval_at(now), now + timing.setpoint_valid_s
    choice = site.previous.choice if site.previous else None
    if reading is None or not 0 <= now - reading.at < timing.soc_max_age_s:
        return Decision(now, 0.0, Reason.NO_SOC, valid_until, None, choice)
    soc = _soc_now(site, reading, now)

    def standing(wanted_kw: float, reason: Reason, until: float, budget_kwh: float) -> Decision:
        until = min(until, valid_until)
        power_kw, limit = _limited(site.battery, reading, soc, wanted_kw, until - now, budget_kwh)
        return Decision(now, power_kw, reason, until, limit, None, soc, reading)

    if site.override and now < site.override.until:
        return standing(site.override.power_kw, Reason.OVERRIDE, site.override.until, math.inf)
    if not site.has_plan:
        return Decision(now, 0.0, Reason.NO_PLAN, valid_until, None, choice, soc, reading)
    if offer is None or offer.interval != interval:
        wait_until = interval * INTERVAL_S + timing.price_wait_s
        if now < wait_until and site.previous and _may_carry_on(site.previous, now):
            held_kw = site.previous.power_kw
            return standing(held_kw, Reason.AWAITING_PRICE, wait_until, site.budget_kwh)
        return Decision(now, 0.0, Reason.NO_PRICE, valid_until, None, None, soc, reading)

    left_s = (interval + 1) * INTERVAL_S - now
    if choice and (choice.interval, choice.price) == (interval, offer.price):
        wanted_kw, earlier_limit = choice.power_kw, choice.limited_by
    else:
        wanted_kw, earlier_limit = _choose(site.battery, offer, soc, left_s), None
    lasts_s = max(left_s, timing.setpoint_valid_s)
    power_kw, limit = _limited(site.battery, reading, soc, wanted_kw, lasts_s, site.budget_kwh)
    choice = Choice(interval, offer.price, power_kw, limit or earlier_limit)
    reason = Reason.HOLD if power_kw == 0 else Reason.CHARGE if power_kw < 0 else Reason.DISCHARGE
    return Decision(now, power_kw, reason, valid_until, choice.limited_by, choice, soc, reading)


def _choose(battery: Battery, offer: Offer, soc: float, left_s: float) -> float:
    power_kw = best_power_kw(
        offer.thresholds, battery, soc, offer.price, left_s / 3600, offer.may_discharge
    )
    return min(max(power_kw, -battery.charge_power_kw), battery.discharge_power_kw)


def _soc_now(site: Snapshot, reading: Reading, now: float) -> float:
    previous, soc, since = site.previous, reading.soc_percent, reading.at
    if previous is None:
        return soc
    if previous.reading == reading and previous.soc_percent is not None:
        soc, since = previous.soc_percent, previous.at
    hours = max(min(now, previous.valid_until) - since, 0) / 3600
    return min(max(site.battery.soc_after(soc, previous.power_kw, hours), 0), 100)


def _may_carry_on(previous: Decision, now: float) -> bool:
    """Only a power that the market called for, and that is still in force."""
    traded = previous.reason in TRADING or previous.reason is Reason.AWAITING_PRICE
    return traded and previous.at <= now < previous.valid_until


def _limited(
    battery: Battery,
    reading: Reading,
    soc: float,
    power_kw: float,
    lasts_s: float,
    budget_kwh: float,
) -> tuple[float, Limit | None]:
    """The most of that power which passes no limit in that time, and the limit that cut it."""
    if power_kw == 0:
        return 0.0, None
    per_hour = 3600 / lasts_s
    if power_kw < 0:
        room_kwh = -battery.grid_kwh(soc, battery.soc_max_percent)
        caps = [battery.charge_power_kw, reading.max_charge_kw, room_kwh * per_hour]
    else:
        room_kwh = battery.grid_kwh(soc, battery.soc_min_percent)
        caps = [battery.discharge_power_kw, reading.max_discharge_kw, room_kwh * per_hour]
        caps.append(budget_kwh * per_hour)
    cap = min(caps)
    allowed = min(round(min(abs(power_kw), cap), 6), *caps[:2])  # 500, and not 499.9999999999
    cut_by = _LIMITS[caps.index(cap)] if abs(power_kw) - allowed > _WATT else None
    return (math.copysign(allowed, power_kw) if allowed >= _WATT else 0.0), cut_by


_LIMITS = list(Limit)
_WATT = 0.001
