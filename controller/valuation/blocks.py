"""What one more kWh from the battery is worth at a site's meter: a staircase in its power.

As the power rises it first saves imports and then adds to exports. Solar that may be curtailed
adds a step worth nothing. The steps are cut again at zero, where losses and wear change, and
the pieces are the blocks. With no load and no limits there are two: the paper's.
"""

from typing import NamedTuple

import numpy as np

from controller.history import Numbers, Prices
from controller.timegrid import INTERVAL_H
from controller.valuation.compiled import compiled, inlined
from controller.valuation.plan import Terms

MOST = 6
"""Three steps within the grid limits, one past each limit, and the cut at zero."""
BREACH_PER_MWH = 10_000.0
"""What a plan takes it to cost to pass a grid limit."""
NO_PRICE = 1e20
_NO_LIMIT = 1e12


class Rules(NamedTuple):
    """The terms, as the plain numbers that compiled code takes."""

    charge_kw: float
    discharge_kw: float
    charging: float
    discharging: float
    cost_per_mwh: float
    lowest_sale_per_mwh: float
    import_limit_kw: float
    export_limit_kw: float
    curtailable: float
    breach_per_mwh: float

    @classmethod
    def of(cls, terms: Terms, breach_per_mwh: float = BREACH_PER_MWH) -> "Rules":
        battery, connection = terms.battery, terms.connection
        numbers = (
            battery.charge_power_kw, battery.discharge_power_kw,
            battery.charge_efficiency[0][1], battery.discharge_efficiency[0][1],
            terms.cost_per_mwh, terms.lowest_sale_per_mwh,
            connection.import_limit_kw, connection.export_limit_kw, connection.curtail_solar,
            breach_per_mwh,
        )  # fmt: skip
        return cls(*(float(min(max(number, -_NO_LIMIT), _NO_LIMIT)) for number in numbers))


class Conditions(NamedTuple):
    """A site through a run of stages. Prices are by stage and node, and powers by stage."""

    rules: Rules
    import_prices: Prices
    export_prices: Prices
    load_kw: Numbers
    solar_kw: Numbers

    @classmethod
    def of(
        cls,
        terms: Terms,
        start: int,
        prices: Prices,
        load_kw: Numbers | None = None,
        solar_kw: Numbers | None = None,
        breach_per_mwh: float = BREACH_PER_MWH,
    ) -> "Conditions":
        """From market prices. Nothing is traded where a price or the load is missing."""
        load, sun = (np.zeros(len(prices)) if kw is None else kw for kw in (load_kw, solar_kw))
        buying, selling = terms.tariff.over(start, prices)
        if (missing := np.isnan(prices[:, 0] + load + sun)).any():
            buying, selling = (np.where(missing[:, None], NO_PRICE, p) for p in (buying, selling))
            load, sun = np.nan_to_num(load), np.nan_to_num(sun)
        arrays = (np.ascontiguousarray(array, float) for array in (buying, selling, load, sun))
        return cls(Rules.of(terms, breach_per_mwh), *arrays)

    def between(self, start: int, end: int) -> "Conditions":
        return Conditions(self.rules, *(array[start:end] for array in self[1:]))


@inlined
def fill_blocks(
    rules: Rules, buying: float, selling: float, load_kw: float, solar_kw: float,
    edges: Numbers, worths: Prices,
) -> int:  # fmt: skip
    """Writes the blocks' edges in kW, rising from the fullest charge, and the worth of a MWh at
    the grid side in each, less wear. Returns how many there are."""
    edges[0] = 0.0
    if buying >= NO_PRICE:
        return 0
    net = load_kw - solar_kw
    cut = net + rules.curtailable * max(solar_kw, 0.0)
    least, most = net - rules.import_limit_kw, cut + rules.export_limit_kw
    if buying < 0:
        first, second, prices = cut - rules.import_limit_kw, cut, (0.0, buying, selling)
    elif selling < 0:
        first, second, prices = net, cut, (buying, 0.0, selling)
    else:
        first, second, prices = net, net + rules.export_limit_kw, (buying, selling, 0.0)

    # The battery may fail to keep a grid limit, but never passes one itself.
    top = most
    if selling < rules.lowest_sale_per_mwh:
        top = least if buying < rules.lowest_sale_per_mwh else net
    edges[0] = max(-rules.charge_kw, min(least, 0.0))
    top = min(rules.discharge_kw, max(top, 0.0))
    cost, breach = rules.cost_per_mwh, rules.breach_per_mwh
    count = _extend(edges, worths, 0, min(least, top), buying + breach, cost)
    count = _extend(edges, worths, count, min(first, top), prices[0], cost)
    count = _extend(edges, worths, count, min(second, top), prices[1], cost)
    count = _extend(edges, worths, count, min(most, top), prices[2], cost)
    return _extend(edges, worths, count, top, selling - breach, cost)


@inlined
def _extend(
    edges: Numbers, worths: Prices, count: int, end: float, price: float, cost: float
) -> int:
    if edges[count] < min(end, 0.0):
        worths[count], edges[count + 1] = price, min(end, 0.0)
        count += 1
    if edges[count] < end:
        worths[count], edges[count + 1] = price - cost, end
        count += 1
    return count


@inlined
def to_stored(rules: Rules, count: int, edges: Numbers, worths: Prices) -> int:
    """Turns edges into kWh gained in store, and worths into those of a stored MWh.

    The worths must fall from block to block. Where export pays more than import costs they do
    not, and are pooled: that is what charging and discharging by turns would earn.
    """
    kept = 0
    edges[0] *= -INTERVAL_H * rules.charging
    for block in range(count):
        gained = rules.charging if edges[block + 1] <= 0 else 1 / rules.discharging
        end, worth = -INTERVAL_H * gained * edges[block + 1], worths[block] / gained
        while kept and worths[kept - 1] <= worth:
            kept -= 1
            share = (edges[kept] - edges[kept + 1]) / (edges[kept] - end)
            worth += share * (worths[kept] - worth)
        edges[kept + 1], worths[kept] = end, worth
        kept += 1
    return kept


@compiled
def stored_blocks(site: Conditions) -> tuple[Numbers, Prices]:
    """`to_stored` for each stage's first node. The blocks that are not needed have no width."""
    stages = len(site.load_kw)
    all_edges, all_worths = np.empty((stages, MOST + 1)), np.empty((stages, MOST))
    edges, worths = np.zeros(MOST + 1), np.zeros(MOST)
    for t in range(stages):
        buying, selling = site.import_prices[t, 0], site.export_prices[t, 0]
        load_kw, solar_kw = site.load_kw[t], site.solar_kw[t]
        count = fill_blocks(site.rules, buying, selling, load_kw, solar_kw, edges, worths)
        count = to_stored(site.rules, count, edges, worths)
        for k in range(MOST + 1):
            all_edges[t, k] = edges[min(k, count)]
        for k in range(MOST):
            all_worths[t, k] = worths[min(k, count - 1)] if count else 0.0
    return all_edges, all_worths
