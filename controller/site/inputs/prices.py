"""The recent prices, in memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set

import numpy as np

from controller.history import NOTHING, History, Series
from controller.models.outlook import PROFILE_DAYS
from controller.storage.tables import DayAheadPrice, RealTimePrice, Record
from controller.timegrid import PER_DAY
from controller.valuation.plan import Terms

KEPT_BEHIND = (PROFILE_DAYS + 4) * PER_DAY
KEPT_AHEAD = 3 * PER_DAY


class _AnyPrice(Mapping[int, float]):
    """A fixed tariff is the same at any market price, so 0 stands in for one that has not come."""

    def __init__(self, heard: Mapping[int, float]) -> None:
        self._heard = heard

    def __getitem__(self, interval: int) -> float:
        return self._heard.get(interval, 0.0)

    def __iter__(self) -> Iterator[int]:
        return iter(self._heard)

    def __len__(self) -> int:
        return len(self._heard)


class RecentPrices:
    def __init__(self, write: Callable[[Record], None], live: Iterable[int]) -> None:
        self._write = write
        self._real_time: dict[int, float] = {}
        self._day_ahead: dict[int, float] = {}
        self._live = set(live)
        self._in_order = NOTHING  # spares reading a fortnight from the dict for every price

    @property
    def real_time(self) -> Mapping[int, float]:
        return self._real_time

    @property
    def day_ahead(self) -> Mapping[int, float]:
        return self._day_ahead

    @property
    def live(self) -> Set[int]:
        """The intervals whose price came from the feed since the clock last jumped."""
        return self._live

    def paid(self, terms: Terms) -> Mapping[int, float]:
        """The market prices that the site is billed on."""
        if terms.tariff.is_fixed:
            return _AnyPrice(self._real_time)
        return self._day_ahead if terms.settles_day_ahead else self._real_time

    def take_real_time(self, interval: int, price: float, now: int) -> bool:
        """Whether it was news."""
        if self._real_time.get(interval) == price and interval in self._live:
            return False
        self._real_time[interval] = price
        if self._in_order.start <= interval < self._in_order.end:
            self._in_order.values[interval - self._in_order.start] = price
        self._live.add(interval)
        self._trim(now)
        self._write(RealTimePrice(interval, price, heard=True))
        return True

    def take_day_ahead(self, prices: Mapping[int, float], now: int) -> bool:
        """Whether any was news."""
        changed = {at: price for at, price in prices.items() if self._day_ahead.get(at) != price}
        for row in changed.items():
            self._write(DayAheadPrice(*row))
        self._day_ahead |= changed
        self._trim(now)
        return bool(changed)

    def recent(self, start: int, interval: int, late: bool) -> Series:
        """The real-time prices that may decide `interval`. The latest must be live."""
        if not self._in_order.start <= start <= interval < self._in_order.end:
            self._in_order = Series.between(self._real_time, start, interval + PER_DAY)
        series = Series(start, self._in_order.window(start, interval + 1 - late))
        if interval - late not in self._live:
            series.values[-1] = np.nan
        return series

    def history(self, interval: int, ahead: bool = False) -> History:
        """A plan may not see this interval's price or later ones, which `ahead` includes."""
        start = interval - KEPT_BEHIND
        return History(
            Series.between(self._real_time, start, interval + ahead * KEPT_AHEAD),
            Series.between(self._day_ahead, start, interval + KEPT_AHEAD),
        )

    def add_stored(self, history: History) -> None:
        self._in_order = NOTHING
        history.real_time.add_to(self._real_time)
        history.day_ahead.add_to(self._day_ahead)

    def _trim(self, interval: int) -> None:
        """By count and not by age, so that a wrong clock cannot empty the book."""
        keep = KEPT_BEHIND + KEPT_AHEAD
        for prices in (self._real_time, self._day_ahead):
            if len(prices) > 2 * keep:
                for far in sorted(prices, key=lambda other: abs(other - interval))[keep:]:
                    del prices[far]
        if len(self._live) > PER_DAY:
            self._live = {other for other in self._live if other >= interval - 1}
