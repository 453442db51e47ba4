"""Prices per MWh, load and solar on the five-minute grid. What is missing is NaN, never zero."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.errors import UserError

Numbers = NDArray[np.float64]
Prices = Numbers
"""Those that are per MWh."""


@dataclass(frozen=True)
class Series:
    """One value for each interval from `start` on."""

    start: int
    values: Numbers

    @classmethod
    def of(cls, prices: Mapping[int, float]) -> Self:
        if not prices:
            return cls(0, np.empty(0))
        intervals = np.fromiter(prices.keys(), np.int64, len(prices))
        start = int(intervals.min())
        values = np.full(intervals.max() - start + 1, np.nan)
        values[intervals - start] = np.fromiter(prices.values(), np.float64, len(prices))
        return cls(start, values)

    @classmethod
    def between(cls, values: Mapping[int, float], start: int, end: int) -> Self:
        if not values:
            return cls(start, np.full(end - start, np.nan))
        return cls(start, np.array(list(map(values.get, range(start, end))), np.float64))

    def add_to(self, values: dict[int, float]) -> None:
        """What is there stands, since it may be newer than what had reached the disk."""
        for interval, value in zip(*(part.tolist() for part in self.known()), strict=True):
            values.setdefault(interval, value)

    @property
    def end(self) -> int:
        return self.start + len(self.values)

    def window(self, start: int, end: int) -> Numbers:
        """A copy of the prices from `start` up to `end`, NaN where the series does not reach."""
        prices = np.full(end - start, np.nan)
        low, high = max(start, self.start), min(end, self.end)
        if low < high:
            prices[low - start : high - start] = self.values[low - self.start : high - self.start]
        return prices

    def before(self, end: int) -> "Series":
        return Series(self.start, self.values[: max(0, end - self.start)])

    def count(self, start: int, end: int) -> int:
        """How many of those intervals have a value."""
        part = self.values[max(0, start - self.start) : max(0, end - self.start)]
        return int(np.count_nonzero(~np.isnan(part)))

    def known(self) -> tuple[NDArray[np.int64], Numbers]:
        """The intervals that have a price, and those prices."""
        at = np.flatnonzero(~np.isnan(self.values))
        return at + self.start, self.values[at]


NOTHING = Series(0, np.empty(0))


@dataclass(frozen=True)
class History:
    """One site's past. An hourly value stands in each of its twelve intervals."""

    real_time: Series
    day_ahead: Series
    load: Series = NOTHING
    """Mean kW, without the battery."""
    solar: Series = NOTHING
    """Mean kW that the sun offered, before any curtailment."""
    load_forecast: Series = NOTHING
    solar_forecast: Series = NOTHING

    def traded_intervals(self) -> NDArray[np.int64]:
        """Those with a real-time price, of which there must be some."""
        intervals, _ = self.real_time.known()
        if not len(intervals):
            raise UserError("the files have no real-time prices")
        return intervals
