"""The one decision function, which the daemon and the backtest share."""

import math
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

from controller.battery import Battery
from controller.demand import Ceiling
from controller.grid import Connection
from controller.policy.band import (
    NO_LOAD,
    Band,
    Meter,
    choose_band,
    power_in,
    self_consumption,
    solar_orders,
)
from controller.policy.offers import Offer
from controller.policy.override import Override
from controller.timegrid import INTERVAL_S, interval_at


class Reason(StrEnum):
    CHARGE = "charge"
    DISCHARGE = "discharge"
    HOLD = "hold"
    AWAITING_PRICE = "awaiting_price"
    NO_PRICE = "no_price"
    NO_SOC = "no_soc"
    NO_METER = "no_meter"
    NO_PLAN = "no_plan"
    UNAVAILABLE = "unavailable"
    TOP_UP = "top_up"
    METER_TEST = "meter_test"
    OVERRIDE = "override"
    OFFLINE = "offline"


TRADING = (Reason.CHARGE, Reason.DISCHARGE, Reason.HOLD)


class Limit(StrEnum):
    RATING = "rating"
    BATTERY = "battery"
    SOC = "soc"
    WARRANTY = "warranty"
    GRID = "grid"
    MINIMUM = "minimum"
    DEMAND = "demand"
    INVERTER = "inverter"
    RESERVE = "reserve"


class Mode(StrEnum):
    CHARGE = "charge"
    DISCHARGE = "discharge"
    HOLD = "hold"
    FOLLOW = "follow"


class Timing(NamedTuple):
    setpoint_valid_s: float = 30.0
    price_wait_s: float = 60.0
    soc_max_age_s: float = 60.0
    meter_max_age_s: float = 60.0


class Reading(NamedTuple):
    soc_percent: float
    """As it is now believed to be."""
    at: float
    """When the battery last gave a reading that was believed."""
    max_charge_kw: float = math.inf
    max_discharge_kw: float = math.inf
    margin_percent: float = 0.0
    """How far the SoC may be wrong, and so how far it keeps from its limits."""


class Hardware(NamedTuple):
    """What the battery needs that the plan does not model."""

    min_power_kw: float = 0.0
    top_up: bool = True


class Choice(NamedTuple):
    """The power chosen for an interval and a price, less any cut since."""

    interval: int
    price: float
    power_kw: float
    limited_by: Limit | None = None
    band: Band | None = None
    """Behind a meter it is the band that stays, and the power moves within it."""


class Decision(NamedTuple):
    at: float
    power_kw: float
    reason: Reason
    valid_until: float
    limited_by: Limit | None = None
    choice: Choice | None = None
    soc_percent: float | None = None
    reading: Reading | None = None
    band: Band | None = None
    """Behind a meter: what was called for, before any limit."""
    follows_kw: tuple[float, float] | None = None
    """Behind a meter: the band within every limit, unless the power has had to leave it."""
    export_limit_kw: float | None = None
    """The most that solar may export. None, here and below, leaves it free."""
    solar_limit_kw: float | None = None
    grid_kw: float | None = None
    """Behind a meter: what it should now read, with import positive."""

    @property
    def min_power_kw(self) -> float:
        return self.follows_kw[0] if self.follows_kw else self.power_kw

    @property
    def max_power_kw(self) -> float:
        return self.follows_kw[1] if self.follows_kw else self.power_kw

    @property
    def mode(self) -> Mode:
        low, high = self.min_power_kw, self.max_power_kw
        if high < 0 or low > 0:
            return Mode.CHARGE if high < 0 else Mode.DISCHARGE
        return Mode.HOLD if low == high else Mode.FOLLOW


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
    connection: Connection = Connection()
    meter: Meter | None = None
    hardware: Hardware = Hardware()
    is_available: bool = True
    ceiling: Ceiling | None = None


def decide(site: Snapshot, now: float) -> Decision:
    """When in doubt the power is zero, with a reason."""
    reading, offer, timing, previous = site.reading, site.offer, site.timing, site.previous
    interval, valid_until = interval_at(now), now + timing.setpoint_valid_s
    choice = previous.choice if previous else None
    if not site.is_available:
        return Decision(now, 0.0, Reason.UNAVAILABLE, valid_until)
    if reading is None or not 0 <= now - reading.at < timing.soc_max_age_s:
        return Decision(now, 0.0, Reason.NO_SOC, valid_until, None, choice)
    soc, meter = reading.soc_percent, site.meter if site.connection.behind_meter else NO_LOAD
    if not (meter and (meter is NO_LOAD or 0 <= now - meter.at < timing.meter_max_age_s)):
        return Decision(now, 0.0, Reason.NO_METER, valid_until, None, choice, soc, reading)
    left_s = (interval + 1) * INTERVAL_S - now
    lasts_s = max(left_s, timing.setpoint_valid_s)

    override = site.override if site.override and now < site.override.until else None

    def act(reason: Reason, called_for: Band, until: float | None = None) -> Decision:
        """The power that the band and the meter call for, within every limit."""
        seconds = lasts_s if until is None else until - now
        is_order = override and override.power_kw is not None
        budget_kwh = math.inf if is_order else site.budget_kwh
        net_kw, band, why = meter.load_kw - meter.solar_kw, called_for, None
        if meter.excluded_kw:
            band = band.at_most(max(net_kw - meter.excluded_kw, band.low_kw, 0))
        wanted_kw = power_in(band, site.connection, meter)
        if override and override.soc_percent is not None:
            rate_kw = charging_kw(site.battery, site.connection, reading, meter)
            band = band.at_most(override.most_kw(site.battery, soc, rate_kw, now, lasts_s))
            if (kept_kw := power_in(band, site.connection, meter)) < wanted_kw - _WATT:
                wanted_kw, why = kept_kw, Limit.RESERVE
            elif soc < override.soc_percent and wanted_kw < min(net_kw, 0):
                why = Limit.RESERVE
        if not band.low_kw <= wanted_kw <= band.high_kw:
            why = _beyond_the_band(band, site.connection, meter, wanted_kw)
        # A load above the import limit is served even when the warranty budget is spent.
        needed_kwh = (net_kw - site.connection.import_limit_kw) * seconds / 3600
        power_kw, limit = _limited(site, reading, wanted_kw, seconds, max(budget_kwh, needed_kwh))
        limit = why if why is Limit.RESERVE else limit or why
        done = Decision(now, power_kw, reason, until or valid_until, limit, None, soc, reading)
        if meter is NO_LOAD:  # there is nothing to follow, and no solar to tell
            return done
        low, high = (_limited(site, reading, kw, seconds, budget_kwh)[0] for kw in band[:2])
        if limit is Limit.GRID and net_kw <= power_kw < low <= 0 <= high:
            low = power_kw  # so that each cloud at the export limit is no change of mode
        follows = low <= power_kw <= high and abs(min(max(net_kw, low), high) - power_kw) <= _WATT
        export_limit_kw, solar_limit_kw = solar_orders(band, site.connection, meter, power_kw)
        return done._replace(
            band=called_for,
            follows_kw=(low, high) if follows else None,
            export_limit_kw=export_limit_kw,
            solar_limit_kw=solar_limit_kw,
            grid_kw=_grid_kw(meter, power_kw, solar_limit_kw),
        )

    if override and override.power_kw is not None:
        until = min(override.until, valid_until)
        if override.power_kw:
            return act(Reason.OVERRIDE, Band.fixed(override.power_kw), until)
        # An operator's stop is the one thing that no grid limit overrules.
        stop = Decision(now, 0.0, Reason.OVERRIDE, until, None, None, soc, reading)
        return stop._replace(grid_kw=_grid_kw(meter, 0.0, None))
    if meter.test_kw is not None:  # the grid limits cannot be judged by readings that are in doubt
        kw, limit = _limited(site, reading, meter.test_kw, timing.setpoint_valid_s, math.inf)
        test = Decision(now, kw, Reason.METER_TEST, valid_until, limit, choice, soc, reading)
        return test._replace(grid_kw=_grid_kw(meter, kw, None))
    if override and override.follows:
        band = self_consumption(site.battery)
        return act(Reason.OVERRIDE, band, min(override.until, valid_until))
    if soc < site.battery.soc_min_percent and _needs_top_up(site, soc):
        return act(Reason.TOP_UP, Band.fixed(-site.battery.charge_power_kw))
    if not site.has_plan:
        return act(Reason.NO_PLAN, self_consumption(site.battery))._replace(choice=choice)
    if offer is None or offer.interval != interval:
        wait_until = interval * INTERVAL_S + timing.price_wait_s
        if now < wait_until and previous and _may_carry_on(previous, now):
            band = previous.band or Band.fixed(previous.power_kw)
            return act(Reason.AWAITING_PRICE, band, min(wait_until, valid_until))
        return act(Reason.NO_PRICE, self_consumption(site.battery))

    kept, earlier_limit = None, None
    if choice and (choice.interval, choice.price) == (interval, offer.price):
        kept = choice.band
        if meter is NO_LOAD:
            kept, earlier_limit = Band.fixed(choice.power_kw), choice.limited_by
    last_kw = previous.power_kw if previous else 0.0
    band = kept or choose_band(
        site.battery, site.connection, offer, meter, soc, left_s / 3600, site.ceiling, last_kw
    )
    done = act(Reason.HOLD, band)
    limit = done.limited_by or earlier_limit
    choice = Choice(interval, offer.price, done.power_kw, limit, done.band)
    return done._replace(reason=_trading(done.power_kw), limited_by=limit, choice=choice)


def charging_kw(battery: Battery, grid: Connection, reading: Reading, meter: Meter) -> float:
    """The most that the battery can take just now."""
    net_kw = meter.load_kw - meter.solar_kw
    room_kw = min(grid.import_limit_kw - net_kw, grid.inverter_limit_kw + meter.solar_kw)
    return max(min(battery.charge_power_kw, reading.max_charge_kw, room_kw), 0.0)


def _beyond_the_band(band: Band, connection: Connection, meter: Meter, power_kw: float) -> Limit:
    if power_kw != power_in(band, replace(connection, inverter_limit_kw=math.inf), meter):
        return Limit.INVERTER
    unguarded = band._replace(ceiling_kw=math.inf)
    return Limit.GRID if power_kw == power_in(unguarded, connection, meter) else Limit.DEMAND


def _trading(power_kw: float) -> Reason:
    return Reason.HOLD if power_kw == 0 else Reason.CHARGE if power_kw < 0 else Reason.DISCHARGE


def _grid_kw(meter: Meter, power_kw: float, solar_limit_kw: float | None) -> float | None:
    solar_kw = meter.solar_kw if solar_limit_kw is None else min(meter.solar_kw, solar_limit_kw)
    return None if meter is NO_LOAD else round(meter.load_kw - solar_kw - power_kw, 3) + 0.0


def drained_below_percent(battery: Battery) -> float:
    """A SoC this far under its floor has not come of rounding or lag."""
    return max(battery.soc_min_percent - 3, battery.soc_min_percent / 2)


def _needs_top_up(site: Snapshot, soc: float) -> bool:
    has_begun = site.previous is not None and site.previous.reason is Reason.TOP_UP
    return site.hardware.top_up and (has_begun or soc < drained_below_percent(site.battery))


def _may_carry_on(previous: Decision, now: float) -> bool:
    """Only a power that the market called for, and that is still in force."""
    traded = previous.reason in TRADING or previous.reason is Reason.AWAITING_PRICE
    return traded and previous.at <= now < previous.valid_until


def _limited(
    site: Snapshot, reading: Reading, power_kw: float, lasts_s: float, budget_kwh: float
) -> tuple[float, Limit | None]:
    """The most of that power which passes no limit in that time, and the limit that cut it."""
    if power_kw == 0:
        return 0.0, None
    battery, per_hour = site.battery, 3600 / lasts_s
    soc = reading.soc_percent - math.copysign(reading.margin_percent, power_kw)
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
    if _WATT <= allowed < site.hardware.min_power_kw:
        return 0.0, cut_by or Limit.MINIMUM
    return (math.copysign(allowed, power_kw) if allowed >= _WATT else 0.0), cut_by


_LIMITS = list(Limit)
_WATT = 0.001
