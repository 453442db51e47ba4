"""What each incoming message means. Nothing here changes any state."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from controller.mqtt import timed_lists
from controller.mqtt.payload_fields import Field, decode
from controller.mqtt.sums import Part
from controller.policy.override import Override
from controller.settings.inputs import (
    BEHIND_A_METER,
    AvailableInput,
    Input,
    MeasuredInput,
    PowerInput,
)
from controller.settings.site import Settings
from controller.site.facts import (
    INPUT_OF,
    LONGEST_OVERRIDE_S,
    LONGEST_RESERVE_S,
    Available,
    Cause,
    DayAhead,
    ExcludedLoad,
    Fact,
    Forecast,
    Grid,
    Load,
    MaxCharge,
    MaxDischarge,
    Plausible,
    Power,
    PriceForecast,
    RealTime,
    Rejected,
    Sample,
    Soc,
    SocFloor,
    Solar,
)
from controller.timegrid import INTERVAL_S, interval_at

NEVER_VOUCHED = 0.0
"""The time of a retained reading with no stamp: stale, until a live one vouches for it."""
_CLOCK_SKEW_S = 30
_STANDARD_TOPICS = {
    "real_time_price": "price/real-time",
    "day_ahead_prices": "price/day-ahead",
    "price_forecast": "price/forecast",
    "forecast": "forecast",
    **dict.fromkeys(("load", "excluded_load", "grid", "solar"), "meter"),
}
_WORDS = {
    **dict.fromkeys(("true", "1", "on", "yes", "online", "available"), True),
    **dict.fromkeys(("false", "0", "off", "no", "offline", "unavailable"), False),
}


class Message(NamedTuple):
    body: Any
    retained: bool
    now: float


class Interpreter:
    def __init__(self, settings: Settings) -> None:
        self._settings, inputs = settings, settings.inputs

        def field(source: Input, standard: str, standard_time: str = "time") -> Field:
            return Field(source, standard, standard_time, settings.zone)

        self._plausible = Plausible(settings)
        override = partial(_override, inputs.override.duration_s)
        self._readers: dict[str, tuple[Field, Callable[[Field, Message], Fact | Part | None]]] = {
            "real_time_price": (
                field(inputs.real_time_price, "price_per_mwh", "interval_start"),
                self._price,
            ),
            "day_ahead_prices": (
                field(inputs.day_ahead_prices, "price_per_mwh", "interval_start"),
                self._day_ahead,
            ),
            "price_forecast": (
                field(inputs.price_forecast, "price_per_mwh", "interval_start"),
                self._price_forecast,
            ),
            "soc_floor": (field(inputs.soc_floor, "soc_floor_percent"), partial(_cap, SocFloor)),
            "soc": (field(inputs.soc, "soc_percent"), _soc),
            "max_charge": (field(inputs.max_charge, "max_charge_kw"), partial(_cap, MaxCharge)),
            "max_discharge": (
                field(inputs.max_discharge, "max_discharge_kw"),
                partial(_cap, MaxDischarge),
            ),
            "available": (field(inputs.available, "available"), partial(_flag, inputs.available)),
            "forecast": (field(inputs.forecast, "solar_kw", "interval_start"), self._forecast),
            "override": (field(Input(), "power_kw", "until"), _any_override),
            "gateway_override": (field(inputs.override, "power_kw", "until"), override),
        }
        for kind in (Power, Load, ExcludedLoad, Grid, Solar):
            whole: PowerInput = getattr(inputs, name := INPUT_OF[kind])
            for own, source in {name: whole, **whole.parts(name)}.items():
                reader = partial(_part, own, 1 + len(whole.plus)) if whole.plus else _kw
                self._readers[own] = field(source, f"{name}_kw"), partial(reader, kind)
        self.inputs: dict[str, list[str]] = defaultdict(list)
        """The names of the inputs on each topic."""
        for name, topic in input_topics(settings).items():
            self.inputs[topic].append(name)

    def read(
        self,
        topic: str,
        payload: bytes,
        retained: bool,
        now: float,
        on_fault: Callable[[str, Rejected], None] = lambda name, error: None,
    ) -> list[Fact | Part]:
        """All that is sound in the message. It raises if nothing is.

        An input that is wrong spoils no other, and is passed to `on_fault` with its name.
        """
        names, facts, faults = self.inputs[topic], list[Fact | Part](), dict[str, Rejected]()
        body = decode(payload, self._settings.limits, may_be_a_word=names == ["available"])
        message, left_out = Message(body, retained, now), list[Fact | Part]()
        for name in names:
            field, reader = self._readers[name]
            try:
                if isinstance(fact := reader(field, message), Part):
                    facts.append(fact)
                elif fact:
                    self._plausible.check(fact, now, field.name)
                    if isinstance(fact, Soc | Sample) and fact.at == NEVER_VOUCHED:
                        _refuse_unless_vouched_for(field, message)
                    facts += self._for_each_interval(fact)
                elif name in _UNLESS_STATED and not field.is_null(body):
                    left_out.append(_UNLESS_STATED[name])
            except Rejected as error:
                faults[name] = error
        for fault in faults.items():
            on_fault(*fault)
        if not facts:
            lack = Rejected(Cause.BAD_VALUE, f"it has no value for {self._wanted(names[0])}")
            raise next(iter(faults.values()), lack)
        return facts + left_out if any(isinstance(fact, Soc) for fact in facts) else facts

    def _wanted(self, name: str) -> str:
        field = self._readers[name][0]
        return str(getattr(field.source, "list_field", field.name))

    def _for_each_interval(self, fact: Fact) -> Iterator[Fact]:
        yield fact
        if isinstance(fact, RealTime):
            for later in range(1, self._settings.inputs.real_time_price.holds_minutes // 5):
                yield RealTime(fact.interval + later, fact.price)

    def _price(self, field: Field, message: Message) -> RealTime | None:
        settings, source = self._settings, self._settings.inputs.real_time_price
        if (price := field.number(message.body)) is None:
            return None
        stamp = field.time(message.body, field.needs_time, message.now)
        if stamp is None:
            _refuse_if_retained(message, "price")
            stamp = message.now - settings.market.late_prices * INTERVAL_S
            minute = datetime.fromtimestamp(stamp, settings.zone).minute
            stamp -= minute % source.holds_minutes * 60
        elif source.stamps == "end":
            stamp -= source.holds_minutes * 60
        return RealTime(interval_at(stamp), price)

    def _day_ahead(self, field: Field, message: Message) -> DayAhead | None:
        source = self._settings.inputs.day_ahead_prices
        if (entries := timed_lists.entries_in(message.body, source)) is None:
            return None
        listed = timed_lists.by_interval(entries, field, source.stamps == "end")
        if not (prices := timed_lists.published(listed, self._settings.zone)):
            raise Rejected(Cause.BAD_VALUE, "its prices are all zero or null: not published yet")
        return DayAhead(prices)

    def _price_forecast(self, field: Field, message: Message) -> PriceForecast | None:
        source = self._settings.inputs.price_forecast
        if (entries := timed_lists.entries_in(message.body, source)) is None:
            return None
        if not (prices := timed_lists.by_interval(entries, field, source.stamps == "end")):
            raise Rejected(Cause.BAD_VALUE, f"no entry has {field.name}")
        issuing = Field(Input(timezone=source.timezone), "", "issued", self._settings.zone)
        if (issued := issuing.time(message.body, False, message.now)) is None:
            _refuse_if_retained(message, "forecast with no time of issue")
        return PriceForecast(prices, issued or message.now)

    def _forecast(self, solar: Field, message: Message) -> Forecast | None:
        settings = self._settings
        return timed_lists.forecast_in(message.body, settings.inputs.forecast, settings.zone)


_UNLESS_STATED: dict[str, Fact] = {
    "max_charge": MaxCharge(math.inf),
    "max_discharge": MaxDischarge(math.inf),
    "soc_floor": SocFloor(0),
    "available": Available(True),
}
"""A limit stands until a message that carries a SoC leaves it out."""


def input_topics(settings: Settings) -> dict[str, str]:
    topics = {
        name: source.topic or settings.topic(_STANDARD_TOPICS.get(name, "battery"))
        for name, source in settings.inputs.with_parts().items()
    }
    # The standard override stays beside a gateway's own, so that `bess override` always works.
    topics["override"] = settings.own_topic("override")
    if settings.inputs.override.topic:
        topics["gateway_override"] = settings.inputs.override.topic
    unread = set() if settings.grid.behind_meter else set(BEHIND_A_METER)
    if settings.site.shadow:  # the battery is simulated, but a real one shows in the grid's power
        unread |= {"soc", "gateway_override", *_UNLESS_STATED}
        unread |= set() if settings.grid.behind_meter else {"power"}
    unread |= {name for name, source in settings.inputs if source.entity} - {"override"}
    return {name: topic for name, topic in topics.items() if name.split("+")[0] not in unread}


def _soc(field: Field, message: Message) -> Soc | None:
    if field.is_null(message.body):
        raise Rejected(Cause.BAD_VALUE, f"{field.name} is null")
    percent = field.number(message.body)
    return None if percent is None else Soc(percent, _measured_at(field, message))


def _kw(kind: type[Sample], field: Field, message: Message) -> Sample | None:
    if (kw := field.number(message.body)) is None:
        return None
    efficiency = getattr(field.source, "dc_efficiency", 1)
    return kind(kw * efficiency if kw > 0 else kw / efficiency, _measured_at(field, message))


def _part(name: str, of: int, kind: type[Sample], field: Field, message: Message) -> Part | None:
    if message.body is None or field.is_null(message.body):
        return Part(name, of, kind(0.0, _measured_at(field, message)), is_null=True)
    sample = _kw(kind, field, message)
    return sample and Part(name, of, sample, is_null=False)


def _cap(
    kind: type[MaxCharge | MaxDischarge | SocFloor], field: Field, message: Message
) -> Fact | None:
    kw = field.number(message.body)
    return None if kw is None else kind(kw)


def _flag(source: AvailableInput, field: Field, message: Message) -> Available | None:
    if (value := field.value(message.body)) is None:
        return None
    if (fact := availability(source, value)) is None:
        raise Rejected(Cause.BAD_VALUE, f"{field.name} is neither true nor false")
    return fact


def availability(source: AvailableInput, value: object) -> Available | None:
    if source.true_for:
        return Available(_as_word(value) in map(_as_word, source.true_for))
    is_so = _WORDS.get(_as_word(value))
    return None if is_so is None else Available(is_so)


def _as_word(value: object) -> str:
    return str(value).lower().removesuffix(".0")


def _override(duration_s: float | None, field: Field, message: Message) -> Override | None:
    if (kw := field.number(message.body)) is None:
        return None
    _refuse_if_retained(message, "override")
    until = field.time(message.body, not duration_s, message.now)
    until = until or message.now + (duration_s or 0)
    return Override(kw, min(until, message.now + LONGEST_OVERRIDE_S))


def _any_override(field: Field, message: Message) -> Override | None:
    body, now = message.body, message.now
    soc, mode = field.named("soc_percent").number(body), field.named("mode").value(body)
    if (order := _override(None, field, message)) and soc is not None:
        raise Rejected(Cause.BAD_VALUE, "give power_kw or soc_percent, not both")
    if order or (soc is None and mode is None):
        return order
    if mode is not None and (mode != "follow" or soc is not None):
        raise Rejected(Cause.BAD_VALUE, 'mode can only be "follow", and goes without soc_percent')
    _refuse_if_retained(message, "override")
    until = min(field.time(body, True, now) or now, now + LONGEST_RESERVE_S)
    by = replace(field, standard_time="by").time(body, False, now)
    return Override(None, until) if soc is None else Override(None, until, soc, by or now)


def _measured_at(field: Field, message: Message) -> float:
    stamp = field.time(message.body, bool(field.source.time_field), message.now)
    if stamp is None:
        return NEVER_VOUCHED if message.retained else message.now
    return message.now if 0 < stamp - message.now <= _CLOCK_SKEW_S else stamp


def _refuse_unless_vouched_for(field: Field, message: Message) -> None:
    if not (isinstance(field.source, MeasuredInput) and field.source.vouched_by):
        _refuse_if_retained(message, "reading")


def _refuse_if_retained(message: Message, what: str) -> None:
    if message.retained:
        raise Rejected(Cause.RETAINED, f"a retained {what} may be of any age")
