"""What one more kWh from the battery is worth at a site's meter: a staircase in its power.

As the power rises it first saves imports and then adds to exports. Solar that may be curtailed
adds a step worth nothing. The steps are cut again at zero, where losses and wear change, and
the pieces are the blocks. With no load and no limits there are two: the paper's.
"""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from controller.demand import fine_per_mwh
from controller.history import Numbers, Prices
from controller.models.chain import Floats
from controller.timegrid import INTERVAL_H, operating_day
from controller.valuation.compiled import compiled, inlined
from controller.valuation.plan import Terms

MOST = 8
"""Three steps within the grid limits and one past each; one past a demand level and one past the
inverter's limit; and the cut at zero."""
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
    inverter_limit_kw: float
    curtailable: float
    curtails_to_import: float
    breach_per_mwh: float

    @classmethod
    def of(cls, terms: Terms, breach_per_mwh: float = BREACH_PER_MWH) -> "Rules":
        battery, connection = terms.battery, terms.connection
        numbers = (
            battery.charge_power_kw, battery.discharge_power_kw,
            battery.charge_efficiency[0][1], battery.discharge_efficiency[0][1],
            terms.cost_per_mwh, terms.lowest_sale_per_mwh,
            connection.import_limit_kw, connection.export_limit_kw, connection.inverter_limit_kw,
            connection.curtail_solar, connection.curtail_to_import, breach_per_mwh,
        )  # fmt: skip
        return cls(*(float(min(max(number, -_NO_LIMIT), _NO_LIMIT)) for number in numbers))


class Conditions(NamedTuple):
    """A site through a run of stages. Prices are by stage and node."""

    rules: Rules
    import_prices: Prices
    export_prices: Prices
    load_kw: Numbers
    """By stage, the load's own node, and sample."""
    solar_kw: Numbers
    ceilings: Numbers
    """By stage: the import above which there is a fine, and that fine."""
    mixing: Numbers
    """Of the load's chain, by stage."""

    @classmethod
    def of(
        cls,
        terms: Terms,
        start: int,
        prices: Prices,
        load_kw: Numbers | None = None,
        solar_kw: Numbers | None = None,
        levels_kw: Iterable[tuple[date, Sequence[float]]] = (),
        breach_per_mwh: float = BREACH_PER_MWH,
    ) -> "Conditions":
        """From market prices. Nothing is traded where a price or the load is missing."""
        load, sun = (np.zeros(len(prices)) if kw is None else kw for kw in (load_kw, solar_kw))
        load, sun = (kw if kw.ndim > 1 else kw[:, None, None] for kw in (load, sun))
        buying, selling = terms.tariff.over(start, prices)
        if (missing := np.isnan(prices[:, 0] + load[:, 0, 0] + sun[:, 0, 0])).any():
            buying, selling = (np.where(missing[:, None], NO_PRICE, p) for p in (buying, selling))
            load, sun = np.nan_to_num(load), np.nan_to_num(sun)
        ceilings = np.tile([_NO_LIMIT, 0.0], (len(prices), 1))
        for day, levels in levels_kw:
            span = operating_day(day, terms.tariff.zone)
            for demand, level_kw in zip(terms.tariff.on(day).demands, levels, strict=True):
                at = np.flatnonzero(demand.covers[day.month - 1, day.weekday(), span.slots])
                at = np.intersect1d(at + span.start - start, np.arange(len(prices)))
                ceilings[at, 0] = np.minimum(ceilings[at, 0], level_kw)
                ceilings[at, 1] += fine_per_mwh(demand, day)
        every = buying, selling, load, sun, ceilings, np.zeros(len(prices))
        arrays = (np.ascontiguousarray(array, float) for array in every)
        return cls(Rules.of(terms, breach_per_mwh), *arrays)

    def between(self, start: int, end: int) -> "Conditions":
        return Conditions(self.rules, *(array[start:end] for array in self[1:]))


@inlined
def fill_blocks(
    site: Conditions, t: int, node: int, sample: int, edges: Numbers, worths: Prices
) -> int:
    """Writes the blocks' edges in kW, rising from the fullest charge, and the worth of a MWh at
    the grid side in each, less wear. Returns how many there are."""
    rules, (of_load, of_price) = site.rules, divmod(node, site.import_prices.shape[1])
    buying, selling = site.import_prices[t, of_price], site.export_prices[t, of_price]
    load_kw, solar_kw = site.load_kw[t, of_load, sample], site.solar_kw[t, of_load, sample]
    edges[0] = 0.0
    if buying >= NO_PRICE:
        return 0
    net = load_kw - solar_kw
    cut = net + rules.curtailable * max(solar_kw, 0.0)
    least, most = net - rules.import_limit_kw, cut + rules.export_limit_kw
    roof = rules.inverter_limit_kw - solar_kw
    if buying < 0 and rules.curtails_to_import:
        roof += cut - net
        first, second, prices = cut - rules.import_limit_kw, cut, (0.0, buying, selling)
    elif selling < 0:
        first, second, prices = net, cut, (buying, 0.0, selling)
    else:
        first, second, prices = net, net + rules.export_limit_kw, (buying, selling, 0.0)

    # The battery may fail to keep a grid limit, but never passes one itself.
    top = most
    if selling < rules.lowest_sale_per_mwh:
        top = least if buying < rules.lowest_sale_per_mwh else net
    edges[0] = max(-rules.charge_kw, min(least, 0.0), -rules.inverter_limit_kw - solar_kw)
    top = min(rules.discharge_kw, max(min(top, roof), 0.0))
    end, cost, breach = min(top, roof), rules.cost_per_mwh, rules.breach_per_mwh
    fined, fine = net - site.ceilings[t, 0], site.ceilings[t, 1]
    count = _extend(edges, worths, 0, min(least, end), buying + fine + breach, cost)
    count = _extend(edges, worths, count, min(fined, end), buying + fine, cost)
    count = _extend(edges, worths, count, min(first, end), prices[0], cost)
    count = _extend(edges, worths, count, min(second, end), prices[1], cost)
    count = _extend(edges, worths, count, min(most, end), prices[2], cost)
    count = _extend(edges, worths, count, end, selling - breach, cost)
    return _extend(edges, worths, count, top, 0.0, cost)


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
        count = fill_blocks(site, t, 0, 0, edges, worths)
        count = to_stored(site.rules, count, edges, worths)
        for k in range(MOST + 1):
            all_edges[t, k] = edges[min(k, count)]
        for k in range(MOST):
            all_worths[t, k] = worths[min(k, count - 1)] if count else 0.0
    return all_edges, all_worths


@compiled
def step_back(matrix: Floats, mixing: float, after: Floats, before: Floats) -> None:
    """Takes the expectation over the price's next node, and then over the load's."""
    prices, runs = len(matrix), len(after) // len(matrix)
    for run in range(runs):
        rows = slice(run * prices, (run + 1) * prices)
        np.dot(matrix, after[rows], before[rows])
    if runs > 1:
        by_run, mean = before.reshape(runs, -1), np.zeros(before.size // runs, np.float32)
        kept, share = np.float32(1 - mixing), np.float32(mixing / runs)
        for run in range(runs):
            for m in range(len(mean)):
                mean[m] += share * by_run[run, m]
        for run in range(runs):
            for m in range(len(mean)):
                by_run[run, m] = kept * by_run[run, m] + mean[m]
