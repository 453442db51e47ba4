"""The `[tariff]` and `[grid]` sections."""

import contextlib
import json
import math
import re
from dataclasses import replace
from datetime import date, time
from itertools import chain, combinations, pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.grid import Connection
from controller.settings.section import Number, Section, Whole, ZoneName
from controller.tariff import Demand, Period, Rate, Tariff
from controller.timegrid import PER_DAY

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _slot(clock: Any) -> int:
    text = clock.isoformat() if isinstance(clock, time) else clock
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", text) if isinstance(text, str) else None
    if not match or (minutes := 60 * int(match[1]) + int(match[2])) > 24 * 60:
        raise ValueError('must be a time of day from "00:00" to "24:00"')
    if minutes % 5:
        raise ValueError(f"must be a multiple of five minutes, not {text}")
    return minutes // 5


def _weekday(name: Any) -> int:
    for number, day in enumerate(_WEEK):
        if isinstance(name, str) and len(name) >= 3 and day.startswith(name.lower()):
            return number
    raise ValueError(f"must be one of {', '.join(day[:3] for day in _WEEK)}, not {name!r}")


def _a_list(value: Any) -> Any:
    if isinstance(value, str):  # from an environment variable
        with contextlib.suppress(ValueError):
            value = json.loads(value)
    if not isinstance(value, list | tuple):
        raise ValueError("must be a list, in [square brackets]")
    return value


def _some(value: Any) -> Any:
    if not (items := _a_list(value)):
        raise ValueError("is empty, so the period would never apply; leave it out to mean all")
    return items


def _a_date(value: Any) -> date:
    with contextlib.suppress(ValueError):
        return date.fromisoformat(str(value))
    raise ValueError("must be a date, such as 2026-07-01")


Charge = Annotated[Number, Field(ge=0, le=1e7)]
Slot = Annotated[int, BeforeValidator(_slot)]
Factor = Annotated[Number, Field(ge=0, le=100)]
Weekday = Annotated[int, BeforeValidator(_weekday)]
Month = Annotated[Whole, Field(ge=1, le=12)]
LimitKw = Annotated[Number, Field(ge=0, le=1e9)]


class _Addition(Section):
    add_per_mwh: Annotated[Number, Field(ge=-1e7, le=1e7)] | None = None
    add_per_kwh: Annotated[Number, Field(ge=-1e4, le=1e4)] | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.add_per_mwh is not None and self.add_per_kwh is not None:
            raise ValueError("give add_per_mwh or add_per_kwh, not both")
        return self

    def addition(self, otherwise: float) -> float:
        if self.add_per_kwh is not None:
            return round(1000 * self.add_per_kwh, 9)
        return otherwise if self.add_per_mwh is None else self.add_per_mwh


class _Entry(Section):
    """One of a list, whose keys the advice on unknown settings cannot see."""

    example: ClassVar[tuple[str, str]]

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        noun, like = cls.example
        if not isinstance(given, dict):
            raise ValueError(f"must be like {{ {like} }}")
        if unknown := sorted(given.keys() - keys):
            raise ValueError(f"{noun} has no {unknown[0]}; its keys are {', '.join(keys)}")
        return given


class _Window(_Entry):
    start: Slot = Field(default=0, alias="from")
    until: Slot = PER_DAY
    days: Annotated[tuple[Weekday, ...], BeforeValidator(_some)] = tuple(range(7))
    months: Annotated[tuple[Month, ...], BeforeValidator(_some)] = tuple(range(1, 13))

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if self.start == self.until != 0:
            raise ValueError("from and until are the same; for the whole day, leave both out")
        return self

    def period(self, factor: float = 0.0, add_per_mwh: float = 0.0) -> Period:
        return Period(self.start, self.until, factor, add_per_mwh, self.days, self.months)


class PeriodSettings(_Window, _Addition):
    example = "a period", 'from = "15:00", until = "21:00", add_per_mwh = 380'
    factor: Factor | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if (self.factor, self.add_per_mwh, self.add_per_kwh) == (None, None, None):
            raise ValueError("a period needs a price: add_per_mwh, add_per_kwh or factor")
        return self


class DemandSettings(_Window):
    example = "a demand charge", 'from = "07:00", until = "21:00", per_kw_month = 15'
    per_kw_month: Charge | None = None
    per_kw_day: Charge | None = None
    minutes: Whole = 30

    @model_validator(mode="after")
    def _can_be_billed(self) -> Self:
        if (self.per_kw_month is None) == (self.per_kw_day is None):
            raise ValueError("a demand charge needs one rate: per_kw_month or per_kw_day")
        if self.minutes not in (5, 10, 15, 20, 30, 60):
            raise ValueError(f"minutes must be 5, 10, 15, 20, 30 or 60, not {self.minutes}")
        if 5 * self.start % self.minutes or 5 * self.until % self.minutes:
            raise ValueError(
                f"the window {self.period()} cuts a mean of {self.minutes} minutes in two: move "
                "from and until, or set minutes"
            )
        return self

    def build(self) -> Demand:
        rates = self.per_kw_month or 0.0, self.per_kw_day or 0.0
        return Demand(self.period(), *rates, self.minutes // 5)


def _distinct(demands: tuple[DemandSettings, ...]) -> tuple[DemandSettings, ...]:
    for (first, one), (second, other) in combinations(enumerate(demands), 2):
        if (
            one.minutes == other.minutes
            and (one.period().covers() == other.period().covers()).all()
        ):
            raise ValueError(
                f"entries {first} and {second} both charge for {one.period()}: give one, with the "
                "sum of the rates if both apply"
            )
    return demands


Demands = Annotated[
    tuple[DemandSettings, ...],
    BeforeValidator(_a_list),
    Field(max_length=24),
    AfterValidator(_distinct),
]


class RateSettings(_Addition):
    factor: Factor = 1
    periods: Annotated[
        tuple[PeriodSettings, ...], BeforeValidator(_a_list), Field(max_length=300)
    ] = ()

    @model_validator(mode="after")
    def _every_period_applies(self) -> Self:
        taken = np.zeros((12, 7, PER_DAY), bool)
        for period in self.build().periods:
            if taken[covered := period.covers()].all():
                raise ValueError(
                    f"the period {period} never applies, because the periods before it "
                    "overlap all of it and the first that matches wins; put it before them"
                )
            taken |= covered
        return self

    def build(self) -> Rate:
        addition = self.addition(0.0)
        periods = (
            period.period(
                self.factor if period.factor is None else period.factor, period.addition(addition)
            )
            for period in self.periods
        )
        return Rate(self.factor, addition, tuple(periods))

    def doubts(self) -> list[str]:
        covers = [(period, period.covers()) for period in self.build().periods]
        doubts = [
            f"the periods {first} and {second} overlap; there the first applies"
            for (first, one), (second, other) in combinations(covers, 2)
            if (one & other).any()
        ][:3]
        parts = [self, *self.periods]
        if 0 < (largest := max(abs(part.add_per_mwh or 0) for part in parts)) < 1:
            doubts.append(f"add_per_mwh = {largest:g} looks like a price per kWh: see add_per_kwh")
        if (largest := max(abs(part.add_per_kwh or 0) for part in parts)) > 5:
            doubts.append(f"add_per_kwh = {largest:g} is taken in whole currency units, not cents")
        return doubts


class _Charges(Section):
    imports: RateSettings = Field(default=RateSettings(), alias="import")
    exports: RateSettings = Field(default=RateSettings(), alias="export")
    demand: Demands = ()
    daily_charge: Charge = 0

    def applied_to(self, earlier: Tariff) -> Tariff:
        """Each part that is given replaces the earlier one whole."""
        given = self.model_fields_set
        demands = tuple(
            each.build() for each in self.demand if each.per_kw_month or each.per_kw_day
        )
        return Tariff(
            self.imports.build() if "imports" in given else earlier.imports,
            self.exports.build() if "exports" in given else earlier.exports,
            earlier.timezone,
            demands if "demand" in given else earlier.demands,
            self.daily_charge if "daily_charge" in given else earlier.daily_charge,
        )

    def own_doubts(self, name: str) -> list[str]:
        sides = {"import": self.imports, "export": self.exports}
        doubts = [f"{name}.{side}: {doubt}" for side in sides for doubt in sides[side].doubts()]
        cents = "is taken in whole currency units, not cents"
        for number, each in enumerate(self.demand):
            if (each.per_kw_day or 0) > 5:
                doubts.append(f"{name}.demand.{number}: per_kw_day = {each.per_kw_day:g} {cents}")
        return doubts


class ChangeSettings(_Entry, _Charges):
    example = "a change", "from = 2026-07-01, daily_charge = 1.20"
    start: Annotated[date, BeforeValidator(_a_date)] = Field(alias="from")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.model_fields_set == {"start"}:
            raise ValueError("a change needs import, export, demand or daily_charge")
        if "demand" in self.model_fields_set and self.start.day != 1:
            raise ValueError(f"demand is billed by the month, so it cannot change on {self.start}")
        return self


class TariffSettings(_Charges):
    timezone: ZoneName = None
    changes: Annotated[
        tuple[ChangeSettings, ...], BeforeValidator(_a_list), Field(max_length=50)
    ] = ()

    @model_validator(mode="after")
    def _changes_are_clear(self) -> Self:
        for number, (one, other) in enumerate(pairwise(self.changes), 1):
            if other.start <= one.start:
                raise ValueError(
                    f"changes.{number} is from {other.start}, so it is not after the one before"
                )
        for side, label in (("imports", "import"), ("exports", "export")):
            factor = getattr(self, side).factor
            for number, change in enumerate(self.changes):
                rate = getattr(change, side)
                if "factor" in rate.model_fields_set:
                    factor = rate.factor
                elif side in change.model_fields_set and factor != 1:
                    raise ValueError(
                        f"changes.{number}.{label} replaces the earlier rate whole, so it must "
                        f"give its factor: that was {factor:g}"
                    )
        return self

    def build(self, site_zone: str) -> Tariff:
        has_clock = self.imports.periods or self.exports.periods or self.demand or self.changes
        zone = self.timezone or (site_zone if has_clock or self.daily_charge else "UTC")
        versions = [self.applied_to(Tariff(timezone=zone))]
        for change in self.changes:
            versions.append(change.applied_to(versions[-1]))
        dated = zip((change.start for change in self.changes), versions[1:], strict=True)
        return replace(versions[0], changes=tuple(dated))

    def doubts(self) -> list[str]:
        """What is allowed, but may not be what was meant."""
        later = (each.own_doubts(f"tariff.changes.{n}") for n, each in enumerate(self.changes))
        return list(chain(self.own_doubts("tariff"), *later))


class GridSettings(Section):
    behind_meter: bool = False
    import_limit_kw: LimitKw | None = None
    export_limit_kw: LimitKw | None = None
    inverter_limit_kw: Annotated[LimitKw, Field(gt=0)] | None = None
    curtail_solar: bool = False

    @model_validator(mode="after")
    def _has_solar_to_curtail(self) -> Self:
        if self.curtail_solar and not self.behind_meter:
            raise ValueError("curtail_solar needs behind_meter = true")
        return self

    def build(self) -> Connection:
        limits = self.import_limit_kw, self.export_limit_kw, self.inverter_limit_kw
        imports, exports, inverter = (math.inf if kw is None else kw for kw in limits)
        return Connection(self.behind_meter, imports, exports, self.curtail_solar, inverter)
