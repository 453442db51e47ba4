"""The `[battery]` section."""

import contextlib
import json
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from controller.battery import Battery, Curve, flat
from controller.settings.section import Number, Percent, Positive, Section

_BASE = Battery()


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number such as 0.9, or points [[soc_percent, efficiency], ...]")
    return float(value)


def _fraction(value: Any) -> float:
    number = _number(value)
    if not 0.1 <= number <= 1:
        hint = f"; for {number:g} % write {number / 100:g}" if 10 <= number <= 100 else ""
        raise ValueError(f"must be a fraction between 0.1 and 1, not {number:g}{hint}")
    return number


def _curve(value: Any) -> Curve:
    if isinstance(value, str):  # from an environment variable
        with contextlib.suppress(ValueError):
            value = json.loads(value)
    if not isinstance(value, list | tuple):
        return flat(_fraction(value))
    if not value or any(not isinstance(point, list | tuple) or len(point) != 2 for point in value):
        raise ValueError("each point must be a pair, [soc_percent, efficiency]")
    curve = tuple((_number(soc), _fraction(efficiency)) for soc, efficiency in value)
    socs = [soc for soc, _ in curve]
    if not all(a <= b for a, b in pairwise([0, *socs, 100])):
        raise ValueError("the points must be in rising order of SoC, from 0 to 100")
    if len(socs) > 1 and socs[-1] <= 1:
        raise ValueError("the points' SoC must be in percent, from 0 to 100")
    return curve


Efficiency = Annotated[Curve, PlainValidator(_curve)]


class BatterySettings(Section):
    energy_kwh: Positive | None = None
    power_kw: Positive | None = None
    charge_power_kw: Positive | None = None
    discharge_power_kw: Positive | None = None
    efficiency: Efficiency = _BASE.charge_efficiency
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    discharge_cost_per_mwh: Annotated[Number, Field(ge=0, le=1e6)] = _BASE.discharge_cost_per_mwh
    soc_min_percent: Percent = 0
    soc_max_percent: Percent = 100
    min_power_kw: Annotated[Number, Field(ge=0)] = 0
    top_up: bool = True
    cycles_per_year: Positive | None = None
    warranty_year_starts: str = "01-01"

    @field_validator("warranty_year_starts")
    @classmethod
    def _a_day_of_every_year(cls, text: str) -> str:
        try:
            return date.fromisoformat(f"2001-{text}").strftime("%m-%d")
        except ValueError:
            raise ValueError('must be a month and day such as "07-01"') from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_max_percent - self.soc_min_percent <= 1:
            raise ValueError(
                "soc_max_percent must be more than 1 above soc_min_percent (both are in percent)"
            )
        if not self.missing():
            battery = self.build()
            for power_kw in (battery.charge_power_kw, battery.discharge_power_kw):
                if self.min_power_kw >= power_kw:
                    raise ValueError("min_power_kw must be below the power rating; is it in kW?")
                hours = battery.energy_kwh / power_kw
                if not 1 / 12 <= hours <= 200:
                    raise ValueError(
                        f"energy_kwh and power_kw make a battery of {hours:.3g} hours, outside "
                        "5 minutes to 200 hours; are both in kWh and kW?"
                    )
        return self

    def missing(self) -> list[str]:
        """The ratings that were left out, and that `build` takes from the base battery."""
        names = [] if self.energy_kwh else ["energy_kwh"]
        if not self.power_kw:
            sides = [s for s in ("charge_power_kw", "discharge_power_kw") if not getattr(self, s)]
            names += ["power_kw"] if len(sides) == 2 else sides
        return [f"battery.{name}" for name in names]

    def build(self) -> Battery:
        return Battery(
            energy_kwh=self.energy_kwh or _BASE.energy_kwh,
            charge_power_kw=self.charge_power_kw or self.power_kw or _BASE.charge_power_kw,
            discharge_power_kw=self.discharge_power_kw or self.power_kw or _BASE.discharge_power_kw,
            charge_efficiency=self.charge_efficiency or self.efficiency,
            discharge_efficiency=self.discharge_efficiency or self.efficiency,
            discharge_cost_per_mwh=self.discharge_cost_per_mwh,
            soc_min_percent=self.soc_min_percent,
            soc_max_percent=self.soc_max_percent,
        )
