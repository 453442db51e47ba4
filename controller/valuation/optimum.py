"""The two yardsticks: what perfect foresight earns over a whole period, and day by day."""

from bisect import insort
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from controller.battery import Battery
from controller.history import Prices
from controller.timegrid import INTERVAL_H, PER_DAY
from controller.valuation.axes import SocGrid, Stages
from controller.valuation.varying_efficiency import ExactSearch

_FINE_SEGMENTS = 600


def optimum(battery: Battery, prices: Prices, soc_percent: float, refill: bool = False) -> float:
    """The most that these prices can earn. With `refill`, it must end as full as it began."""
    solve = _on_a_fine_grid if battery.efficiency_varies else _exactly
    # No interval can repay this much for each MWh that is missing at the end.
    penalty = 10 * float(np.nanmax(np.abs(prices), initial=1.0)) / battery.charge_efficiency[0][1]
    return solve(battery, prices, soc_percent, penalty if refill else 0.0)


def daily_optimum(battery: Battery, days: Iterable[Prices], soc_percent: float) -> float:
    """The paper's yardstick: each day is solved alone, and ends at least as full as it began."""
    return sum(optimum(battery, prices, soc_percent, refill=True) for prices in days)


def _exactly(battery: Battery, prices: Prices, soc_percent: float, penalty: float) -> float:
    """The linear program's answer, in time that is linear in the number of prices.

    The value of stored energy is concave and piecewise linear, so it is a list of pieces
    (value per MWh, MWh), sorted by value. A step back in time inserts the interval's offers to
    charge and to discharge, and cuts as much off the two ends.
    """
    charging, discharging = battery.charge_efficiency[0][1], battery.discharge_efficiency[0][1]
    up = battery.charge_power_kw / 1000 * INTERVAL_H * charging
    down = battery.discharge_power_kw / 1000 * INTERVAL_H / discharging
    below = battery.energy_kwh / 1000 * (soc_percent - battery.soc_min_percent) / 100
    above = battery.energy_kwh / 1000 * (battery.soc_max_percent - soc_percent) / 100
    pieces, when_empty = [(0.0, above), (penalty, below)], -penalty * below
    for price in prices[~np.isnan(prices)][::-1].tolist():
        insort(pieces, (price / charging, up))
        if price >= 0:
            insort(pieces, ((price - battery.discharge_cost_per_mwh) * discharging, down))
            _cut(pieces, 0, down)
        when_empty += _cut(pieces, -1, up) - price / charging * up
    return when_empty + _cut(pieces, -1, below)


def _cut(pieces: list[tuple[float, float]], end: int, mwh: float) -> float:
    """Takes that much energy off one end, and returns its worth."""
    worth = 0.0
    while pieces:
        value, width = pieces[end]
        if width > mwh + 1e-15:
            pieces[end] = (value, width - mwh)
            return worth + value * mwh
        del pieces[end]
        worth += value * width
        mwh -= width
    return worth


@lru_cache(maxsize=1)
def _fine_search(battery: Battery) -> tuple[SocGrid, ExactSearch]:
    grid = SocGrid(battery, _FINE_SEGMENTS)
    return grid, ExactSearch(grid)


def _on_a_fine_grid(battery: Battery, prices: Prices, soc_percent: float, penalty: float) -> float:
    grid, search = _fine_search(battery)
    values = np.zeros((PER_DAY + 1, 1, grid.segments), np.float32)
    values[0, 0] = np.where(grid.points[1:] <= soc_percent + 1e-9, penalty, 0)
    certain, when_full = np.ones((1, 1, 1), np.float32), 0.0
    for end in range(len(prices), 0, -PER_DAY):
        part = prices[max(0, end - PER_DAY) : end, None]
        stages = Stages.of(part, battery.discharge_cost_per_mwh, certain, np.zeros(len(part), int))
        values[len(part)] = values[0]
        when_full += search.gain(values[: len(part) + 1], stages)
    total = np.r_[0, np.cumsum(values[0, 0], dtype=np.float64)]
    at_start = when_full - total[-1] + float(np.interp(soc_percent, grid.points, total))
    return float(at_start * grid.segment_kwh / 1000)
