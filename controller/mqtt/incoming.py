"""What each incoming message means. Nothing here changes any state."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from controller.models.outlook import is_placeholder
from controller.mqtt.payload_fields import Cause, Field, Rejected, decode, find
from controller.policy.decide import Override
from controller.settings.mqtt import Input
from controller.settings.site import Settings
from controller.timegrid import PER_DAY, PER_HOUR, day_of, interval_at, iso

LONGEST_OVERRIDE_S = 86_400
_CLOCK_SKEW_S = 30
_LONGEST_LIST_DAYS = 35
_ANY_KW = 1e9
_MOST_RATINGS = 2
"""A reported power beyond this is a glitch or in other units, and must not reach the books."""
_BLANK_DAY = 23 * PER_HOUR
_STANDARD_OVERRIDE = Field(Input(), "power_kw", "until")


class RealTime(NamedTuple):
    interval: int
    price: float


class DayAhead(NamedTuple):
    prices: dict[int, float]


class Soc(NamedTuple):
    percent: float
    at: float


class Power(NamedTuple):
    kw: float
    at: float


class MaxCharge(NamedTuple):
    kw: float


class MaxDischarge(NamedTuple):
    kw: float


Fact = RealTime | DayAhead | Soc | Power | MaxCharge | MaxDischarge | Override


class Message(NamedTuple):
    body: Any
    retained: bool
    now: float


class Interpreter:
    def __init__(self, settings: Settings) -> None:
        self._settings, inputs = settings, settings.inputs
        self._price = Field(inputs.real_time_price, "price_per_mwh", "interval_start")
        self._day_ahead = Field(inputs.day_ahead_prices, "price_per_mwh", "interval_start")
        soc = Field(inputs.soc, "soc_percent", "time")
        power = Field(inputs.power, "power_kw", "time")
        charge = Field(inputs.max_charge, "max_charge_kw", "time")
        out = Field(inputs.max_discharge, "max_discharge_kw", "time")
        override = Field(inputs.override, "power_kw", "until")
        duration_s = inputs.override.duration_s
        most_kw = _MOST_RATINGS * settings.battery.build().rating_kw
        self._readers: dict[str, tuple[str, Callable[[Message], Fact | None]]] = {
            "real_time_price": (self._price.name, self._read_price),
            "day_ahead_prices": (inputs.day_ahead_prices.list_field, self._read_day_ahead),
            "soc": (soc.name, partial(_soc, soc)),
            "power": (power.name, partial(_power, power, most_kw)),
            "max_charge": (charge.name, partial(_cap, MaxCharge, charge)),
            "max_discharge": (out.name, partial(_cap, MaxDischarge, out)),
            "override": ("power_kw", partial(_override, _STANDARD_OVERRIDE, None)),
            "gateway_override": (override.name, partial(_override, override, duration_s)),
        }
        self.inputs: dict[str, list[str]] = defaultdict(list)
        """The names of the inputs on each topic."""
        for name, topic in input_topics(settings).items():
            self.inputs[topic].append(name)

    def read(self, topic: str, payload: bytes, retained: bool, now: float) -> list[Fact]:
        """All that the message says; if any of it is wrong, none of it is believed."""
        message = Message(decode(payload, self._settings.limits), retained, now)
        fields, readers = zip(*(self._readers[name] for name in self.inputs[topic]), strict=True)
        facts = [reader(message) for reader in readers]
        # A limit stands until a message that carries a SoC leaves it out.
        lifts = any(isinstance(fact, Soc) for fact in facts)
        said = [
            fact
            for fact in facts
            if fact
            and (lifts or not isinstance(fact, MaxCharge | MaxDischarge) or fact.kw < math.inf)
        ]
        if not said:
            raise Rejected(Cause.BAD_VALUE, f"it has no value for {fields[0]}")
        return said

    def _read_price(self, message: Message) -> RealTime | None:
        limits = self._settings.limits
        price = self._price.number(message.body, -limits.price_per_mwh, limits.price_per_mwh)
        if price is None:
            return None
        stamp = self._price.time(message.body, self._price.needs_time)
        if stamp is None:
            _refuse_if_retained(message, "price")
            return RealTime(interval_at(message.now) - self._settings.market.late_prices, price)
        if stamp > message.now + limits.price_early_s:
            detail = f"the price for {iso(stamp)} comes too early: is a clock wrong?"
            raise Rejected(Cause.BAD_TIME, detail)
        return RealTime(interval_at(stamp), price)

    def _read_day_ahead(self, message: Message) -> DayAhead | None:
        field, limit = self._day_ahead, self._settings.limits.price_per_mwh
        name = self._settings.inputs.day_ahead_prices.list_field
        if (entries := find(message.body, name)) is None:
            return None
        if not isinstance(entries, list) or not entries:
            raise Rejected(Cause.BAD_VALUE, f"{name or 'it'} is not a list of prices")
        steps = {
            interval_at(field.time(entry, required=True) or 0): field.number(entry, -limit, limit)
            for entry in entries
        }
        if max(steps) - min(steps) > _LONGEST_LIST_DAYS * PER_DAY:
            raise Rejected(Cause.TOO_LARGE, f"its prices span over {_LONGEST_LIST_DAYS} days")
        prices: dict[int, float] = {}
        published = _without_blank_days(_spread(steps))
        for _, rows in groupby(published, lambda row: day_of(row[0], self._settings.zone)):
            day = dict(rows)
            if not is_placeholder(np.array(list(day.values()))):
                prices |= day
        if not prices:
            raise Rejected(Cause.BAD_VALUE, "its prices are all zero or null: not published yet")
        return DayAhead(prices)


def input_topics(settings: Settings) -> dict[str, str]:
    standard = {"real_time_price": "price/real-time", "day_ahead_prices": "price/day-ahead"}
    topics = {
        name: source.topic or settings.topic(standard.get(name, "battery"))
        for name, source in settings.inputs
    }
    # The standard override stays beside a gateway's own, so that `bess override` always works.
    topics["override"] = settings.own_topic("override")
    if settings.inputs.override.topic:
        topics["gateway_override"] = settings.inputs.override.topic
    if settings.site.shadow:  # the battery is simulated
        return {name: topics[name] for name in (*standard, "override")}
    return topics


def _spread(steps: dict[int, float | None]) -> list[tuple[int, float]]:
    """Each price stands until the next. Before a gap, or last, it lasts as the one before did."""
    starts, rows = sorted(steps), list[tuple[int, float]]()
    length = min([PER_HOUR, *np.diff(starts).tolist()])
    for start, following in zip(starts, [*starts[1:], starts[-1] + PER_DAY], strict=True):
        length = following - start if following - start <= PER_HOUR else length
        if (price := steps[start]) is not None:
            rows += [(interval, price) for interval in range(start, start + length)]
    return rows


def _without_blank_days(rows: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """A sender's day of zeros need not begin at the site's midnight."""
    runs = [list(run) for _, run in groupby(rows, lambda row: row[1] == 0)]
    return [row for run in runs if run[0][1] or len(run) < _BLANK_DAY for row in run]


def _soc(field: Field, message: Message) -> Soc | None:
    if field.is_null(message.body):
        raise Rejected(Cause.BAD_VALUE, f"{field.name} is null")
    percent = field.number(message.body, 0, 100)
    return None if percent is None else Soc(percent, _measured_at(field, message))


def _power(field: Field, most_kw: float, message: Message) -> Power | None:
    kw = field.number(message.body, -most_kw, most_kw)
    return None if kw is None else Power(kw, _measured_at(field, message))


def _override(field: Field, duration_s: float | None, message: Message) -> Override | None:
    if (kw := field.number(message.body, -_ANY_KW, _ANY_KW)) is None:
        return None
    _refuse_if_retained(message, "override")
    until = field.time(message.body, required=not duration_s) or message.now + (duration_s or 0)
    return Override(kw, min(until, message.now + LONGEST_OVERRIDE_S))


def _cap(kind: type[MaxCharge | MaxDischarge], field: Field, message: Message) -> Fact | None:
    if field.is_null(message.body):
        return None
    kw = field.number(message.body, 0, math.inf)
    return kind(math.inf if kw is None else kw)


def _measured_at(field: Field, message: Message) -> float:
    stamp = field.time(message.body, required=bool(field.source.time_field))
    if stamp is None:
        _refuse_if_retained(message, "reading")
    elif stamp > message.now + _CLOCK_SKEW_S:
        raise Rejected(Cause.BAD_TIME, f"its time, {iso(stamp)}, is ahead: is a clock wrong?")
    return min(stamp or message.now, message.now)


def _refuse_if_retained(message: Message, what: str) -> None:
    if message.retained:
        raise Rejected(Cause.RETAINED, f"a retained {what} may be of any age")
