"""Prices placed on the five-minute grid, and their joining into one series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Origin, Whole
from controller.files.cells.times import HOUR_S
from controller.files.listing import Listing, Market, Measure
from controller.files.options import Duplicates
from controller.history import Prices, Series
from controller.timegrid import INTERVAL_S

_SAME_PRICE = 0.00501  # a price and its copy rounded to cents


@dataclass(frozen=True)
class Quotes:
    market: Market
    origin: Origin
    lines: Whole
    intervals: Whole
    prices: Prices
    step_s: int = INTERVAL_S
    """The longest of the periods."""
    run_at: Whole | None = None
    """When the market ran, if a later run in the same interval replaces an earlier one."""


def spread(listing: Listing, starts: Whole, length_s: Whole | int) -> Quotes:
    """Each price stands in every interval of its period."""
    counts = np.broadcast_to(length_s // INTERVAL_S, starts.shape)
    rows, within = _pieces(counts)
    is_energy = listing.measure is Measure.ENERGY
    values = listing.prices * HOUR_S / length_s if is_energy else listing.prices
    return Quotes(
        listing.market,
        listing.rows.origin,
        listing.rows.lines[rows],
        starts[rows] // INTERVAL_S + within,
        values[rows],
        int(counts.max(initial=1)) * INTERVAL_S,
    )


def by_duration(starts: Whole, ends: Whole, values: Prices) -> tuple[Whole, Prices, Whole, Whole]:
    """The intervals that these periods touch, and each one's mean, seconds and first period."""
    first = starts // INTERVAL_S
    period, within = _pieces((ends - 1) // INTERVAL_S - first + 1)
    interval = first[period] + within
    opens = np.maximum(starts[period], interval * INTERVAL_S)
    seconds = np.minimum(ends[period], (interval + 1) * INTERVAL_S) - opens
    intervals, firsts, which = np.unique(interval, return_index=True, return_inverse=True)
    covered_s = np.bincount(which, seconds).astype(np.int64)
    means = np.bincount(which, seconds / covered_s[which] * values[period]).astype(np.float64)
    return intervals, means, covered_s, period[firsts]


def _pieces(counts: Whole) -> tuple[Whole, Whole]:
    """For rows that are each cut into so many pieces, each piece's row and its place in that."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def join(quotes: Sequence[Quotes], duplicates: Duplicates | None) -> Series:
    if all(np.isnan(some.prices).all() for some in quotes):
        return Series.of({})
    intervals = np.concatenate([some.intervals for some in quotes])
    prices = np.concatenate([some.prices for some in quotes])
    ends = np.cumsum([len(some.lines) for some in quotes])

    def place(row: int) -> str:
        at = int(np.searchsorted(ends, row, side="right"))
        return quotes[at].origin.at(quotes[at].lines[row - ends[at]])

    start = intervals.min()
    values = np.full(intervals.max() - start + 1, np.nan)
    if any(some.run_at is not None for some in quotes):
        runs = [np.zeros_like(q.lines) if q.run_at is None else q.run_at for q in quotes]
        run_at, last_run_at = np.concatenate(runs), np.zeros(len(values), np.int64)
        np.maximum.at(last_run_at, intervals - start, run_at)
        prices[(run_at > 0) & (run_at < last_run_at[intervals - start])] = np.nan
    market = quotes[0].market
    noun = f"readings of {market}" if market.is_metered else "prices"
    kept = one_each(intervals, prices, duplicates, place, noun)
    values[intervals[kept] - start] = prices[kept]
    return Series(int(start), values)


def one_each(
    keys: Whole,
    prices: Prices,
    duplicates: Duplicates | None,
    place: Callable[[int], str],
    noun: str = "prices",
) -> Whole:
    """In order of key, the row that gives each key its price. A blank contradicts nothing."""
    rows = np.flatnonzero(~np.isnan(prices))
    if (np.diff(keys[rows]) > 0).all():
        return rows
    if duplicates is Duplicates.LAST:
        rows = rows[::-1]
    _, firsts, group = np.unique(keys[rows], return_index=True, return_inverse=True)
    kept = rows[firsts]
    differs = np.abs(prices[rows] - prices[kept[group]]) > _SAME_PRICE
    if differs.any() and duplicates is None:
        one, other = kept[group[differs.argmax()]], rows[differs.argmax()]
        raise UserError(
            f"two {noun} for one interval: {prices[one]:g} ({place(one)}) and {prices[other]:g} "
            f"({place(other)}); choose with --duplicates first, last or neither"
        )
    return np.delete(kept, group[differs]) if duplicates is Duplicates.NEITHER else kept
