"""The prices at which a battery trades, and the move that they call for."""

import math
from typing import NamedTuple

from controller.battery import Battery
from controller.history import Prices


class Thresholds(NamedTuple):
    """Prices per MWh, for equal segments from the lowest SoC to the highest."""

    charge_below: Prices
    discharge_above: Prices


def thresholds_at(
    thresholds: Thresholds, battery: Battery, soc_percent: float, floor: float = 0.0
) -> tuple[float, float]:
    """The prices at which the next kWh would be bought and sold. Nothing is sold below `floor`."""
    above, below = segments_beside(soc_percent, battery, len(thresholds.charge_below))
    sells_above = float(thresholds.discharge_above[below])
    return float(thresholds.charge_below[above]), max(sells_above, floor)


def segments_beside(soc_percent: float, battery: Battery, segments: int) -> tuple[int, int]:
    """The one that charging would fill, and the one that discharging would empty."""
    place = (soc_percent - battery.soc_min_percent) / battery.usable_percent * segments
    above, below = math.floor(place + _SLIVER), math.ceil(place - _SLIVER) - 1
    return min(max(above, 0), segments - 1), min(max(below, 0), segments - 1)


def best_power_kw(
    thresholds: Thresholds,
    battery: Battery,
    soc_percent: float,
    price: float,
    hours: float,
    may_discharge: bool,
) -> float:
    """The power that leads to the reachable SoC with the highest income plus value.

    Where value falls with SoC this is the paper's policy. A price far below the thresholds
    charges at full power, and one a little below charges until the threshold meets it; the same
    two cases discharge, and a price between the thresholds holds.
    """
    below, above = thresholds
    share = (battery.within_limits(soc_percent) - battery.soc_min_percent) / battery.usable_percent
    reach = battery.fastest_share_per_hour * hours
    first, last = int((share - reach) * len(below)), int((share + reach) * len(below))
    near = slice(first - 1 if first > 0 else 0, last + 2)
    # Most prices are beyond every threshold in reach, which is quicker to see than to search.
    gain = kwh = 0.0
    if price < max(below[near].tolist()):
        gain, kwh = _best_move(below, battery, soc_percent, price, -battery.charge_power_kw, hours)
    if may_discharge and price > min(above[near].tolist()):
        other_gain, other_kwh = _best_move(
            above, battery, soc_percent, price, battery.discharge_power_kw, hours
        )
        kwh = other_kwh if other_gain > gain else kwh
    return min(max(kwh / hours, -battery.charge_power_kw), battery.discharge_power_kw)


_SLIVER = 1e-9
"""Of a segment. A SoC this near an edge is on it, whatever rounding has done."""


def _best_move(
    thresholds: Prices, battery: Battery, soc: float, price: float, power_kw: float, hours: float
) -> tuple[float, float]:
    """The most that one direction gains, and the kWh delivered to the grid for it."""
    step, bottom = battery.usable_percent / len(thresholds), battery.soc_min_percent
    end = battery.within_limits(battery.soc_after(soc, power_kw, hours))
    if (soc - end) * power_kw <= 0:
        return 0.0, 0.0
    low, high = (end, soc) if power_kw > 0 else (soc, end)
    first = min(max(int((low - bottom) / step + _SLIVER), 0), len(thresholds) - 1)
    last = max(math.ceil((high - bottom) / step - _SLIVER), first + 1)
    passed = thresholds[first:last].tolist()
    stops = [bottom + step * edge for edge in range(first + 1, first + len(passed))]
    if power_kw > 0:
        passed.reverse()
        stops.reverse()
    best, gain, kwh = (0.0, 0.0), 0.0, 0.0
    for threshold, stop in zip(passed, [*stops, end], strict=True):
        reached = battery.grid_kwh(soc, stop)
        gain += (price - threshold) * (reached - kwh)
        kwh = reached
        if gain > best[0]:
            best = gain, kwh
    return best
