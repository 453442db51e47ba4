"""The recent prices, in memory."""

import math

import numpy as np

from controller.history import History, Series
from controller.models.outlook import PROFILE_DAYS
from controller.timegrid import PER_DAY

LOOK_BACK = (PROFILE_DAYS + 4) * PER_DAY
LOOK_AHEAD = 3 * PER_DAY


class PriceBook:
    def __init__(self) -> None:
        self.real_time: dict[int, float] = {}
        self.day_ahead: dict[int, float] = {}
        self.live: set[int] = set()
        """The intervals whose price came from the feed since the clock last jumped."""

    def recent(self, start: int, interval: int, late: bool) -> Series:
        """The real-time prices that may decide `interval`. The latest must be live."""
        series = _series(self.real_time, start, interval + 1 - late)
        if interval - late not in self.live:
            series.values[-1] = np.nan
        return series

    def history(self, interval: int) -> History:
        start = interval - LOOK_BACK
        return History(
            _series(self.real_time, start, interval),
            _series(self.day_ahead, start, interval + LOOK_AHEAD),
        )

    def add_stored(self, history: History) -> None:
        """What has been heard stands, since it may be newer than what had reached the disk."""
        for prices, series in (
            (self.real_time, history.real_time),
            (self.day_ahead, history.day_ahead),
        ):
            intervals, values = series.known()
            for interval, price in zip(intervals.tolist(), values.tolist(), strict=True):
                prices.setdefault(interval, price)

    def trim(self, interval: int) -> None:
        """By count and not by age, so that a wrong clock cannot empty the book."""
        keep = LOOK_BACK + LOOK_AHEAD
        for prices in (self.real_time, self.day_ahead):
            if len(prices) > 2 * keep:
                for far in sorted(prices, key=lambda other: abs(other - interval))[keep:]:
                    del prices[far]
        if len(self.live) > PER_DAY:
            self.live = {other for other in self.live if other >= interval - 1}


def _series(prices: dict[int, float], start: int, end: int) -> Series:
    return Series(start, np.array([prices.get(at, math.nan) for at in range(start, end)]))
