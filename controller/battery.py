"""The battery: its ratings, and how energy at the grid side moves its state of charge.

Power is in kW at the grid side, and positive is discharge. SoC is in percent.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

Curve = tuple[tuple[float, float], ...]
"""(SoC, one-way efficiency) points joined by straight lines. A repeated SoC makes a step."""

_SLOPE_STEP_PERCENT = 0.25


def flat(efficiency: float) -> Curve:
    return ((0.0, efficiency), (100.0, efficiency))


@dataclass(frozen=True)
class Battery:
    """The defaults are the paper's base battery."""

    energy_kwh: float = 1000.0
    charge_power_kw: float = 500.0
    discharge_power_kw: float = 500.0
    charge_efficiency: Curve = flat(0.9)
    discharge_efficiency: Curve = flat(0.9)
    discharge_cost_per_mwh: float = 10.0
    soc_min_percent: float = 0.0
    soc_max_percent: float = 100.0

    @property
    def rating_kw(self) -> float:
        """The larger of the two."""
        return max(self.charge_power_kw, self.discharge_power_kw)

    @cached_property
    def usable_percent(self) -> float:
        return self.soc_max_percent - self.soc_min_percent

    @cached_property
    def usable_kwh(self) -> float:
        return self.energy_kwh * self.usable_percent / 100

    @cached_property
    def fastest_share_per_hour(self) -> float:
        """Of the usable energy, in either direction."""
        worst = min(efficiency for _, efficiency in self.discharge_efficiency)
        return max(self.charge_power_kw, self.discharge_power_kw / worst) / self.usable_kwh

    @property
    def efficiency_varies(self) -> bool:
        curves = (self.charge_efficiency, self.discharge_efficiency)
        return any(len({efficiency for _, efficiency in curve}) > 1 for curve in curves)

    def within_limits(self, soc_percent: float) -> float:
        return min(max(soc_percent, self.soc_min_percent), self.soc_max_percent)

    def grid_kwh(self, soc_percent: float, target_percent: float) -> float:
        """The energy delivered to the grid on the way to the target; negative when charging."""
        socs, kwh = self._charging if target_percent > soc_percent else self._discharging
        return _interpolate(soc_percent, socs, kwh) - _interpolate(target_percent, socs, kwh)

    def soc_after(self, soc_percent: float, power_kw: float, hours: float) -> float:
        """Where a constant power leads, if no limit stops it."""
        if power_kw == 0:
            return soc_percent
        socs, kwh = self._charging if power_kw < 0 else self._discharging
        return _interpolate(_interpolate(soc_percent, socs, kwh) - power_kw * hours, kwh, socs)

    def segment_efficiencies(self, segments: int) -> tuple[list[float], list[float]]:
        """The charge and the discharge efficiency over equal parts of the usable range."""
        step = self.usable_percent / segments
        kwh = self.energy_kwh * step / 100
        edges = list(pairwise(self.soc_min_percent + step * edge for edge in range(segments + 1)))
        return (
            [kwh / -self.grid_kwh(low, high) for low, high in edges],
            [self.grid_kwh(high, low) / kwh for low, high in edges],
        )

    @cached_property
    def _charging(self) -> tuple[list[float], list[float]]:
        return _meter(self.charge_efficiency, lambda efficiency: self.energy_kwh / efficiency)

    @cached_property
    def _discharging(self) -> tuple[list[float], list[float]]:
        return _meter(self.discharge_efficiency, lambda efficiency: self.energy_kwh * efficiency)


def _meter(curve: Curve, full_kwh: Callable[[float], float]) -> tuple[list[float], list[float]]:
    """SoC points, and the grid energy between empty and each.

    Efficiency is integrated along the way, so two short moves end where one long one does.
    """
    socs, kwh = [0.0], [0.0]
    for (low, first), (high, last) in pairwise(((0.0, curve[0][1]), *curve, (100.0, curve[-1][1]))):
        if high == low:
            continue
        steps = 1 if first == last else math.ceil((high - low) / _SLOPE_STEP_PERCENT)
        for step in range(steps):
            efficiency = first + (last - first) * (step + 0.5) / steps
            socs.append(low + (high - low) * (step + 1) / steps)
            kwh.append(kwh[-1] + full_kwh(efficiency) * (high - low) / steps / 100)
    return socs, kwh


def _interpolate(x: float, xs: list[float], ys: list[float]) -> float:
    """Unlike `numpy.interp`, this continues the end slopes and is quick on one number."""
    i = bisect_right(xs, x, 1, len(xs) - 1)
    return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
