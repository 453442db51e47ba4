"""Tests the readings: steps the battery between rest and a small power, and sees what they do.

A lie is in proportion to the step. A thermostat may keep time with three steps, but switches the
same load whatever their size. So three of two sizes, all answered wrongly and alike, show a lie.
"""

from itertools import cycle
from statistics import fmean
from typing import NamedTuple

from controller.policy.estimates.site_load import LONGEST_DELAY_S, Look

STEP = 0.2  # of the rating
_LARGER = 1.5
_REACH_S = 50.0
_WAIT_S = LONGEST_DELAY_S + 10
_ALIKE_STEPS, _MOST_STEPS = 3, 6


class Gains(NamedTuple):
    """How far each reading moved, for each kW that the battery did."""

    grid: float | None
    load: float
    solar: float
    power: float
    """For each kW that was asked for."""
    is_still: bool
    size_kw: float
    """Of the step."""


class MeterTest:
    def __init__(self, step_kw: float, first: Look, is_appeal: bool) -> None:
        """An appeal ends at the first wrong answer that counts, and takes two right ones."""
        self._step_kw, self._is_appeal, self._passes_needed = step_kw, is_appeal, 1 + is_appeal
        self._wrong: list[Gains] = []
        self.is_over = self.has_passed = False
        self.lie: str | None = None
        self.stood_still = False
        self._is_first, self._asked_before = True, first.power_kw
        self._arrived_at: float | None = None
        self._powers_kw = cycle((step_kw, 0.0, _LARGER * step_kw, 0.0))
        if abs(first.power_kw) >= abs(step_kw) / 2:
            next(self._powers_kw)
        self._begin(first)

    def watch(self, seen: Look) -> None:
        start, moved_kw = self._start, seen.power_kw - self._start.power_kw
        has_arrived = abs(seen.power_kw - self.power_kw) < abs(self._step_kw) / 4
        if self._arrived_at is None:
            if not has_arrived and seen.at - start.at < _REACH_S:
                return
            self._arrived_at = seen.at if has_arrived else start.at + _REACH_S / 3
        waited_s = seen.at - self._arrived_at
        # A load has answered if it stays as it was, which shows only after the longest delay.
        may_count = seen.grid_kw is not None or (
            waited_s > LONGEST_DELAY_S - 10 and not self._is_first
        )
        if may_count and has_arrived and seen.agrees_with(start, moved_kw):
            self._passes_needed -= 1
            self.is_over = self.has_passed = not self._passes_needed
        elif waited_s < _WAIT_S:
            return
        elif not self._is_first or (seen.grid_kw is not None and has_arrived):
            self._judge(seen, has_arrived)
        self._asked_before, self._is_first = self.power_kw, False
        self._begin(seen)

    def _begin(self, seen: Look) -> None:
        self._start, self.power_kw = seen, next(self._powers_kw)
        self._arrived_at = None

    def _judge(self, seen: Look, has_arrived: bool) -> None:
        start = self._start
        asked_kw = self.power_kw - self._asked_before
        power = (seen.power_kw - start.power_kw) / asked_kw
        per_kw = asked_kw * (power if power > 0.5 and has_arrived else 1)
        grid = None if seen.grid_kw is None else (seen.grid_kw - (start.grid_kw or 0)) / per_kw
        load = (seen.load_kw - start.load_kw) / per_kw
        solar = (seen.solar_kw - start.solar_kw) / per_kw
        if abs(power) < 0.3 and abs(grid or 0) < 0.3:
            self.is_over = True  # the battery does not obey, so nothing can be learnt
            return
        is_still = seen.grid_kw == start.grid_kw
        self._wrong.append(Gains(grid, load, solar, power, is_still, abs(asked_kw)))
        latest = self._wrong[-_ALIKE_STEPS:]
        shifts = [it.load - it.solar if grid is None else it.grid or 0 for it in latest]
        are_alike = max(shifts) - min(shifts) < max(0.3, 0.12 * abs(shifts[-1]))
        # The first step is from wherever the battery was, so it may be as large as the next two.
        sizes = sorted(it.size_kw for it in latest)
        is_proven = are_alike and (is_still or sizes[-1] > 0.95 * _LARGER * sizes[0])
        if len(latest) == _ALIKE_STEPS and (is_proven or len(self._wrong) == _MOST_STEPS):
            # A load can be wrong in only one way that a move shows: by holding the move itself.
            is_lie = grid is not None or (are_alike and 0.7 < abs(fmean(shifts)) < 1.3)
            self.is_over, self.lie = True, _name_the_lie(latest) if is_lie else None
            self.stood_still = grid is not None and all(it.is_still for it in latest)
        self.is_over |= self._is_appeal and not self._is_first


def _name_the_lie(steps: list[Gains]) -> str | None:
    grid, load, solar, power = (fmean(step[part] or 0 for step in steps) for part in range(4))
    if steps[-1].grid is None:
        name = "solar" if abs(solar) > abs(load) else "load"
        return f"the {name} reading includes the battery's own power: map a sensor that does not"
    if abs(grid + 1) < 0.3:
        cause = (
            "has the wrong sign: discharge must be positive"
            if power < -0.5
            else ("does not show what it does: it is frozen, in another unit, or another sensor")
        )
        return f"the battery's power reading {cause}"
    if power < -0.5 and abs(grid - 1) < 0.3:
        return None  # the readings agree that the battery does the opposite, which is its own fault
    if all(step.is_still for step in steps):
        cause = "stands still when the battery moves: it is frozen, or swapped with another"
    elif grid > 0.2:
        cause = "has the wrong sign: import must be positive, so negate inputs.grid.scale"
    elif grid > -0.2:
        cause = "does not answer to the battery: the meter is stuck, in another unit, or swapped"
    elif grid > -1:
        cause = f"shows {-grid:.0%} of the battery's moves: it may be one phase of several"
    else:
        cause = f"shows {-grid:.1f} times the battery's moves: check its unit and its scale"
    return f"the grid meter's reading {cause}"
