"""The two axes of the dynamic program, SoC segments and stages, in the form its kernels take."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from controller.battery import Battery
from controller.history import Numbers, Prices
from controller.models.chain import Floats
from controller.timegrid import INTERVAL_H
from controller.valuation.blocks import Conditions

HUGE = np.float32(1e20)
"""Stands for infinity, yet survives being multiplied by a probability of zero."""

COARSE_STEP = 6


class SocGrid:
    """Equal segments between the SoC limits. Energy is counted in segments of stored energy."""

    def __init__(self, battery: Battery, segments: int) -> None:
        self.battery = battery
        self.segments = segments
        self.points = np.linspace(battery.soc_min_percent, battery.soc_max_percent, segments + 1)
        step_percent = battery.usable_percent / segments
        self.segment_kwh = battery.energy_kwh * step_percent / 100
        efficiencies = np.array(battery.segment_efficiencies(segments))
        self.charge_efficiency, self.discharge_efficiency = efficiencies

        def reach(power_kw: float) -> Numbers:
            ends = [battery.soc_after(soc, power_kw, INTERVAL_H) for soc in self.points]
            return np.abs(ends - self.points) / step_percent

        # How many segments one interval at full power covers, from each point.
        self.charge_reach = reach(-battery.charge_power_kw)
        self.discharge_reach = reach(battery.discharge_power_kw)


@dataclass(frozen=True)
class Stages:
    """A run of intervals. `buy` and `sell` are per MWh at the grid side, by stage and node."""

    buy: Floats
    sell: Floats
    matrices: Floats
    entered_by: NDArray[np.int64]
    """For each stage, which matrix leads into it from the stage before."""
    site: Conditions | None = None
    """With a tariff, a load or a grid limit, this takes the place of `buy` and `sell`."""

    @classmethod
    def of(
        cls, prices: Prices, cost_per_mwh: float, matrices: Floats, entered_by: NDArray[np.int64]
    ) -> Self:
        """Nothing is sold at a negative price, and nothing is traded at a missing one."""
        narrow = prices.astype(np.float32)
        buy = np.where(np.isnan(narrow), HUGE, narrow)
        sell = np.where(narrow >= 0, narrow - np.float32(cost_per_mwh), -HUGE)
        return cls(buy, sell, np.ascontiguousarray(matrices), entered_by)

    @classmethod
    def at_site(cls, site: Conditions, matrices: Floats, entered_by: NDArray[np.int64]) -> Self:
        unused = np.empty((len(entered_by), 0), np.float32)
        return cls(unused, unused, np.ascontiguousarray(matrices), entered_by, site)

    @property
    def nodes(self) -> int:
        return int(self.matrices.shape[1] * (self.site.load_kw.shape[1] if self.site else 1))

    def between(self, start: int, end: int) -> "Stages":
        part, site = slice(start, end), self.site and self.site.between(start, end)
        buy, sell, entered_by = self.buy[part], self.sell[part], self.entered_by[part]
        return Stages(buy, sell, self.matrices, entered_by, site)

    def coarse(self) -> "Stages":
        """Each is `COARSE_STEP` intervals long, and like the middle one of them."""

        def middles(array: NDArray[Any]) -> Any:
            return np.ascontiguousarray(array[COARSE_STEP // 2 :: COARSE_STEP])

        site = self.site and Conditions(self.site.rules, *map(middles, self.site[1:]))
        site = site and site._replace(mixing=1 - (1 - site.mixing) ** COARSE_STEP)
        leaps = _leaps(self.matrices)
        return Stages(middles(self.buy), middles(self.sell), leaps, middles(self.entered_by), site)


_last_leaps: list[tuple[Floats, Floats]] = []


def _leaps(matrices: Floats) -> Floats:
    """A model gives every plan the same array, so the last answer is kept."""
    for known, leaps in _last_leaps[:]:
        if known is matrices:
            return leaps
    leaps = np.linalg.matrix_power(matrices, COARSE_STEP)
    _last_leaps[:] = [(matrices, leaps)]
    return leaps


class Update(Protocol):
    """A way to carry marginal values back in time."""

    first: int
    """The column of the first segment. The update may use the other columns as it likes."""
    width: int

    def sweep(self, values: Floats, stages: Stages) -> None:
        """Fills `values[stage, node, column]` backwards from `values[-1]`.

        `values[t]` holds when stage t begins, given the node of the stage before, and
        `values[t + 1]` when it ends. Stages beyond the last row are worked out in that row, which
        so never leaves the cache.
        """
