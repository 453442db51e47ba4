"""Works out the real prices so far from two files, either of which may be ahead of the other."""

import math
from collections import defaultdict

import numpy as np

from controller.files.listing import Listing, both_moments, in_order
from controller.files.nyiso_stamps import average, periods, surely_real
from controller.timegrid import INTERVAL_S, interval_at

MAX_AHEAD_S = 900  # the daemon rejects a price for an interval that starts later than this


class LivePrices:
    def __init__(self) -> None:
        self._settled: dict[int, float] = {}
        """By interval, where the daily file's real rows cover all of it."""
        self._daily: dict[int, float] = {}
        self._latest: dict[int, float] = {}
        """These two are by the moment at which a price ends."""
        self._placed: dict[tuple[int, float], int] = {}
        """The last stamp and price that were seen, and the moment that the stamp was taken for."""

    def take_daily(self, listing: Listing) -> None:
        """A quarter-hour row at the end is never used, even once the latest price has passed it:
        the daily file may lag, and still have the forecast there."""
        listing, ends = in_order(listing, ending=True)
        real = surely_real(listing, ends)
        starts, ends, prices = periods(listing.only(real), ends[real])
        self._daily.update(zip(ends.tolist(), prices.tolist(), strict=True))
        intervals, averages = average(starts, ends, prices)
        self._settled.update(zip(intervals.tolist(), averages.tolist(), strict=True))

    def take_latest(self, listing: Listing, now: float) -> None:
        """Its one stamp has no neighbours to place it in the hour that repeats, so `now` does."""
        stamp, price = int(listing.times.wall_s[0]), float(listing.prices[0])
        ends = np.concatenate(both_moments(listing, ending=True))
        possible = ends[ends <= now + MAX_AHEAD_S]
        if len(possible) and not math.isnan(price):
            # A file that is stuck in the first of those hours must not pass for the second.
            end = self._placed.get((stamp, price), int(possible.max()))
            self._latest[end], self._placed = price, {(stamp, price): end}

    def disagree(self) -> bool:
        """Whether the latest price corrects one that the daily file gave."""
        end = max(self._latest, default=0)
        return end in self._daily and self._daily[end] != self._latest[end]

    def forget_before(self, interval: int) -> None:
        self._settled = {i: price for i, price in self._settled.items() if i >= interval}
        self._daily, self._latest = (
            {end: price for end, price in rows.items() if end > interval * INTERVAL_S}
            for rows in (self._daily, self._latest)
        )

    def by_interval(self, now: float) -> dict[int, float]:
        """An interval that is not settled has the average of its real prices so far."""
        rows = defaultdict(list)
        for end, price in sorted((self._latest | self._daily).items()):
            rows[interval_at(end - 1)].append((end, price))
        prices = {interval: _so_far(interval, known) for interval, known in rows.items()}
        return {
            interval: price
            for interval, price in (prices | self._settled).items()
            if interval * INTERVAL_S <= now + MAX_AHEAD_S and not math.isnan(price)
        }


def _so_far(interval: int, rows: list[tuple[int, float]]) -> float:
    ends, prices = zip(*rows, strict=True)
    seconds = np.diff(ends, prepend=interval * INTERVAL_S)
    return float(np.average(prices, weights=seconds).round(4))
