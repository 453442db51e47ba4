"""Reads a plan at the nodes that the latest prices point to."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import count, repeat
from typing import NamedTuple

import numpy as np

from controller.battery import Battery
from controller.history import NOTHING, Numbers, Prices, Series
from controller.models.chain import MEMORY, Position
from controller.models.correction import Shift
from controller.models.features import features
from controller.policy.thresholds import Thresholds, segments_beside
from controller.tariff import Billed
from controller.valuation.plan import Plan, Terms


class Offer(NamedTuple):
    """What the market offers in one interval, and what the plan would ask for it."""

    interval: int
    price: float
    """With a late feed, the price that is expected."""
    thresholds: Thresholds
    may_discharge: bool
    """To the grid. The load may be served whenever importing costs something."""
    prices: Billed
    shift: Shift | None = None
    """The learned correction, which the thresholds include."""

    def correction_at(self, battery: Battery, soc_percent: float) -> float | None:
        if self.shift is None:
            return None
        segment, _ = segments_beside(soc_percent, battery, len(self.shift.per_mwh))
        return float(self.shift.per_mwh[segment])


def offers(
    plan: Plan, real_time: Series, start: int, end: int, net_kw: Series = NOTHING
) -> list[Offer | None]:
    """One for each interval, from the prices known as it begins; None without the latest.

    `net_kw` is the past load less the solar.
    """
    request = plan.request
    terms, correction = request.terms, request.model.correction
    latest, prices, values = read_plan(plan, real_time, start, end, net_kw)
    shifts: Iterable[Shift | None] = repeat(None)
    if correction:
        told = features(request.outlook, real_time, terms.late_prices, start, values)
        added = correction.shifts(told, values.shape[1])
        values, shifts = values + added, map(Shift, added, told.completeness.tolist())
    buying, selling = terms.tariff.over(start, prices)
    lowest = selling
    if terms.late_prices:
        lowest = np.minimum(selling, terms.tariff.over(start, latest)[1])
    asked = map(Thresholds, *to_thresholds(values, terms))
    may_discharge = (lowest >= terms.lowest_sale_per_mwh).tolist()
    billed = map(Billed, buying.tolist(), selling.tolist())
    every = map(Offer, count(start), prices.tolist(), asked, may_discharge, billed, shifts)
    are_known = np.isfinite(lowest).tolist()
    return [offer if known else None for offer, known in zip(every, are_known, strict=True)]


def read_plan(
    plan: Plan, real_time: Series, start: int, end: int, net_kw: Series = NOTHING
) -> tuple[Prices, Prices, Prices]:
    """By interval: the latest price known, the price that is expected, and the chain's values."""
    latest, (nodes, weights) = locate(plan, real_time, start, end)
    stages = np.arange(start, end)[:, None] - plan.request.start
    runs, shares = Position.at(np.zeros(end - start, np.int64))
    if loads := plan.request.loads:
        runs, shares = loads.locate(net_kw, start, end)
    around = plan.by_load[stages[:, None], runs[:, :, None], nodes[:, None]]
    values = np.einsum("tl,tn,tlnm->tm", shares, weights, around)
    prices = latest
    if plan.request.terms.late_prices:
        prices = (weights * plan.request.chain.prices[stages, nodes]).sum(axis=1)
    return latest, prices, values


def offer_at(terms: Terms, interval: int, price: float, thresholds: Thresholds) -> Offer:
    prices = terms.tariff.at(interval, price)
    may_discharge = prices.export_price >= terms.lowest_sale_per_mwh
    return Offer(interval, price, thresholds, may_discharge, prices)


def locate(plan: Plan, real_time: Series, start: int, end: int) -> tuple[Prices, Position]:
    """The latest price that the feed gives as each interval begins, and the chain's position."""
    request = plan.request
    delay = int(request.terms.late_prices)
    outlook = request.baseline.between(start - delay - MEMORY, end - delay)
    prices = real_time.window(outlook.start, outlook.end)
    nodes, weights = request.prices.locate(outlook, prices)
    return prices[start - end :], Position(nodes[start - end :], weights[start - end :])


def to_thresholds(values: Prices, terms: Terms) -> Thresholds:
    """From the worth of stored energy, by segment, to prices at the grid side."""
    charging, discharging = _efficiencies(terms.battery, values.shape[-1])
    return Thresholds(values * charging, values / discharging + terms.cost_per_mwh)


@lru_cache(maxsize=4)
def _efficiencies(battery: Battery, segments: int) -> tuple[Numbers, Numbers]:
    charging, discharging = battery.segment_efficiencies(segments)
    return np.array(charging), np.array(discharging)
