"""The `[tariff]` and `[grid]` sections."""

import contextlib
import json
import math
import re
from datetime import time
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from controller.grid import Connection
from controller.settings.section import Number, Section, Whole, ZoneName
from controller.tariff import Period, Rate, Tariff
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


class PeriodSettings(_Addition):
    start: Slot = Field(default=0, alias="from")
    until: Slot = PER_DAY
    days: Annotated[tuple[Weekday, ...], BeforeValidator(_some)] = tuple(range(7))
    months: Annotated[tuple[Month, ...], BeforeValidator(_some)] = tuple(range(1, 13))
    factor: Factor | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(given, dict):
            raise ValueError('must be like { from = "15:00", until = "21:00", add_per_mwh = 380 }')
        if unknown := sorted(given.keys() - keys):
            raise ValueError(f"a period has no {unknown[0]}; its keys are {', '.join(keys)}")
        return given

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.start == self.until != 0:
            raise ValueError("from and until are the same; for the whole day, leave both out")
        if (self.factor, self.add_per_mwh, self.add_per_kwh) == (None, None, None):
            raise ValueError("a period needs a price: add_per_mwh, add_per_kwh or factor")
        return self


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
            Period(
                period.start,
                period.until,
                self.factor if period.factor is None else period.factor,
                period.addition(addition),
                period.days,
                period.months,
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


class TariffSettings(Section):
    timezone: ZoneName = None
    imports: RateSettings = Field(default=RateSettings(), alias="import")
    exports: RateSettings = Field(default=RateSettings(), alias="export")

    def build(self, site_zone: str) -> Tariff:
        imports, exports = self.imports.build(), self.exports.build()
        if imports.periods or exports.periods or self.timezone:
            return Tariff(imports, exports, self.timezone or site_zone)
        return Tariff(imports, exports)

    def doubts(self) -> list[str]:
        """What is allowed, but may not be what was meant."""
        sides = {"import": self.imports, "export": self.exports}
        return [f"tariff.{side}: {doubt}" for side in sides for doubt in sides[side].doubts()]


class GridSettings(Section):
    behind_meter: bool = False
    import_limit_kw: LimitKw | None = None
    export_limit_kw: LimitKw | None = None
    curtail_solar: bool = False

    @model_validator(mode="after")
    def _has_solar_to_curtail(self) -> Self:
        if self.curtail_solar and not self.behind_meter:
            raise ValueError("curtail_solar needs behind_meter = true")
        return self

    def build(self) -> Connection:
        imports, exports = (
            math.inf if kw is None else kw for kw in (self.import_limit_kw, self.export_limit_kw)
        )
        return Connection(self.behind_meter, imports, exports, self.curtail_solar)
