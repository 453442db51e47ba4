"""The two yardsticks: what perfect foresight earns over a whole period, and day by day."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from controller.battery import Battery
from controller.history import Numbers, Prices
from controller.timegrid import INTERVAL_H, PER_DAY
from controller.valuation.axes import SocGrid, Stages
from controller.valuation.blocks import MOST, NO_PRICE, Conditions, fill_blocks, stored_blocks
from controller.valuation.compiled import compiled, inlined
from controller.valuation.plan import Terms
from controller.valuation.varying_efficiency import ExactSearch

_FINE_SEGMENTS = 600


def known_site(
    terms: Terms,
    start: int,
    prices: Prices,
    load_kw: Numbers | None = None,
    solar_kw: Numbers | None = None,
) -> Conditions:
    """A site with every price and load known. It is not made to serve a load above a grid limit,
    since a controller may have no energy left to, and nothing must beat the optimum."""
    terms = replace(terms, surcharge_per_mwh=0.0)
    return Conditions.of(terms, start, prices[:, None], load_kw, solar_kw, breach_per_mwh=0.0)


def optimum(battery: Battery, site: Conditions, soc_percent: float, refill: bool = False) -> float:
    """The most that the battery can earn. With `refill`, it must end as full as it began."""
    penalty = 0.0
    if refill:  # no interval can repay this much for each MWh that is missing at the end
        prices = np.abs(np.r_[site.import_prices, site.export_prices])
        penalty = 10 * float(prices[prices < NO_PRICE].max(initial=1.0)) / site.rules.charging
    if battery.efficiency_varies:
        return _on_a_fine_grid(battery, site, soc_percent, penalty)
    below = battery.energy_kwh * (soc_percent - battery.soc_min_percent) / 100
    above = battery.energy_kwh * (battery.soc_max_percent - soc_percent) / 100
    return (_exactly(*stored_blocks(site), below, above, penalty) - _charging_cost(site)) / 1000


def daily_optimum(
    battery: Battery, site: Conditions, midnights: Iterable[int], soc_percent: float
) -> float:
    """The paper's yardstick: each day is solved alone, and ends at least as full as it began."""
    days = (site.between(start, end) for start, end in pairwise(midnights))
    return sum(optimum(battery, day, soc_percent, refill=True) for day in days)


@compiled
def _exactly(edges: Numbers, worths: Prices, below: float, above: float, penalty: float) -> float:
    """The linear program's answer, in time that is linear in the number of prices.

    The value of stored energy is concave and piecewise linear, so it is a list of pieces
    (value per MWh, kWh), sorted by value. A step back in time inserts the interval's blocks, and
    cuts as much off the two ends as it can charge and discharge. Each interval's income is
    counted from that of its fullest charge.
    """
    values, widths = np.empty(len(edges) * MOST + 2), np.empty(len(edges) * MOST + 2)
    values[0], widths[0], values[1], widths[1] = 0.0, above, penalty, below
    first, last, when_empty = 0, 1, -penalty * below
    for t in range(len(edges) - 1, -1, -1):
        for block in range(MOST):
            worth, high, low = worths[t, block], edges[t, block], edges[t, block + 1]
            if high > low:
                place = last = last + 1
                while place > first and values[place - 1] > worth:
                    values[place], widths[place] = values[place - 1], widths[place - 1]
                    place -= 1
                values[place], widths[place] = worth, high - low
        first, _ = _cut(values, widths, first, last, -edges[t, MOST])
        last, worth = _cut(values, widths, last, first, edges[t, 0])
        when_empty += worth
    return when_empty + _cut(values, widths, last, first, below)[1]


@compiled
def _charging_cost(site: Conditions) -> float:
    """What the fullest charge in every interval would cost, in price × kWh."""
    edges, worths, cost = np.zeros(MOST + 1), np.zeros(MOST), 0.0
    for t in range(len(site.load_kw)):
        for k in range(fill_blocks(site, t, 0, 0, edges, worths)):
            cost += worths[k] * (min(edges[k + 1], 0.0) - min(edges[k], 0.0)) * INTERVAL_H
    return cost


@inlined
def _cut(values: Prices, widths: Numbers, end: int, other: int, kwh: float) -> tuple[int, float]:
    """Takes that much energy off one end. Returns where that end now is, and the energy's worth."""
    worth = 0.0
    while end != other and widths[end] <= kwh:
        worth += values[end] * widths[end]
        kwh -= widths[end]
        end += 1 if other > end else -1
    widths[end] -= kwh
    return end, worth + values[end] * kwh


@lru_cache(maxsize=1)
def _fine_search(battery: Battery) -> tuple[SocGrid, ExactSearch]:
    grid = SocGrid(battery, _FINE_SEGMENTS)
    return grid, ExactSearch(grid)


def _on_a_fine_grid(
    battery: Battery, site: Conditions, soc_percent: float, penalty: float
) -> float:
    grid, search = _fine_search(battery)
    values = np.zeros((PER_DAY + 1, 1, grid.segments), np.float32)
    values[0, 0] = np.where(grid.points[1:] <= soc_percent + 1e-9, penalty, 0)
    certain, when_full = np.ones((1, 1, 1), np.float32), 0.0
    for end in range(len(site.load_kw), 0, -PER_DAY):
        count = min(end, PER_DAY)
        stages = Stages.at_site(site.between(end - count, end), certain, np.zeros(count, int))
        values[count] = values[0]
        when_full += search.gain(values[: count + 1], stages)
    total = np.r_[0, np.cumsum(values[0, 0], dtype=np.float64)]
    at_start = when_full - total[-1] + float(np.interp(soc_percent, grid.points, total))
    return float(at_start * grid.segment_kwh / 1000)
