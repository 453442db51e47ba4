"""Hour-ahead bids: one set of thresholds for a whole hour, fixed before its prices are known."""

from dataclasses import dataclass

import numpy as np

from controller.history import Numbers, Prices, Series
from controller.policy.offers import locate, to_thresholds
from controller.policy.thresholds import Thresholds
from controller.tariff import Tariff
from controller.timegrid import PER_HOUR
from controller.valuation.plan import Plan


@dataclass(frozen=True)
class Bidding:
    segments: int = 10
    lead: int = 15
    """In intervals: 75 minutes."""
    highest_per_mwh: float = 100_000.0
    """No price above this is believed, so an offer at it is as good as none."""


def make_bid(plan: Plan, real_time: Series, now: int, hour: int, segments: int) -> Thresholds:
    """The bid for the hour that starts at interval `hour`, from the prices before `now`.

    Its values are averaged over the hour, and over the nodes that the chain may reach by then.
    """
    request, chain = plan.request, plan.request.chain
    weights = latest_weights(plan, real_time, now)
    values = np.zeros(plan.values.shape[2])
    for stage in range(now - request.start, min(hour + PER_HOUR, request.end) - request.start):
        weights = weights @ chain.matrices[chain.entered_by[stage]]
        if stage >= hour - request.start:
            values += weights @ plan.by_load[stage].mean(axis=0)
    values /= min(PER_HOUR, request.end - hour)
    below, above = to_thresholds(values, request.terms)
    below, above = _falling(_coarse(below, segments)), _falling(_coarse(above, segments))
    # A bid is cleared by others, so it must itself rule out selling at a negative price.
    floor = request.terms.lowest_sale_per_mwh
    return Thresholds(below, np.maximum(above, np.maximum(below, floor)))


def at_market_prices(bid: Thresholds, tariff: Tariff, hour: int, highest: float) -> Thresholds:
    """A bid holds prices at the meter. These are the market prices that give them, in whichever
    interval of the hour is the least favourable. A fixed price is taken always or never."""
    if tariff.is_market:
        return bid
    additions, sums = (np.array(tariff.over(hour, np.full(PER_HOUR, one))) for one in (0.0, 1.0))
    factors = np.maximum(sums - additions, 1e-12)
    below, above = (np.array(bid)[:, None] - additions[:, :, None]) / factors[:, :, None]
    above = np.where(bid.discharge_above >= highest, highest, above)
    return Thresholds(*np.clip([below.min(axis=0), above.max(axis=0)], -highest, highest))


def latest_weights(plan: Plan, real_time: Series, now: int) -> Numbers:
    """The position at the latest price of the past hour; failing that, at the day-ahead price."""
    prices, position = locate(plan, real_time, now - PER_HOUR, now)
    if np.isnan(prices).all():
        outlook = plan.request.baseline
        prices, position = locate(plan, Series(outlook.start, outlook.day_ahead), now - 1, now)
    latest = len(prices) - 1 - int(np.isnan(prices[::-1]).argmin())
    weights = np.zeros(plan.by_load.shape[2])
    weights[position.nodes[latest]] = position.weights[latest]
    return weights


def _coarse(prices: Prices, segments: int) -> Prices:
    """The mean over each of that many equal parts."""
    edges = np.linspace(0, len(prices), segments + 1)
    total = np.interp(edges, np.arange(len(prices) + 1), np.r_[0, np.cumsum(prices)])
    return np.diff(total) * (segments / len(prices))


def _falling(prices: Prices) -> Prices:
    """Markets take only monotone bids. This is midway between the nearest above and below."""
    below: Prices = np.minimum.accumulate(prices)
    above: Prices = np.maximum.accumulate(prices[::-1])[::-1]
    return (below + above) / 2
