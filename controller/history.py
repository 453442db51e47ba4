"""Prices per MWh, load and solar on the five-minute grid. What is missing is NaN, never zero."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from controller.errors import UserError
from controller.timegrid import INTERVAL_S, PER_DAY, PER_HOUR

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

LEADS = (0, PER_HOUR, 4 * PER_HOUR, 12 * PER_HOUR)
REACH = 2 * PER_DAY
"""How far ahead of its issue a forecast is kept."""
RECORD_DAYS = 366


class Issue(NamedTuple):
    """One forecast of real-time prices."""

    issued: float
    prices: Series

    @property
    def known_from(self) -> int:
        """The first interval whose decision may see it."""
        return int(-(-self.issued // INTERVAL_S))


@dataclass(frozen=True)
class Heard:
    """What is kept of any number of issues: each interval's last forecast at each of `LEADS`."""

    start: int = 0
    table: Numbers = field(default_factory=lambda: np.empty((1 + len(LEADS), 0)))

    @property
    def end(self) -> int:
        return self.start + len(self.issued)

    @property
    def issued(self) -> Numbers:
        """For each interval, the one from which its last forecast was known."""
        issued: Numbers = self.table[0]
        return issued

    @property
    def prices(self) -> Prices:
        """By lead and interval."""
        return self.table[1:]

    def window(self, start: int, end: int) -> "Heard":
        table = np.full((len(self.table), end - start), np.nan)
        low, high = max(start, self.start), min(end, self.end)
        if low < high:
            table[:, low - start : high - start] = self.table[
                :, low - self.start : high - self.start
            ]
        return Heard(start, table)

    def after(self, issues: Sequence[Issue], start: int, end: int) -> "Heard":
        """Those intervals, once these too are heard. An older issue never replaces a newer."""
        heard = self.window(start, end)
        for issue in issues:
            first = issue.known_from
            low, high = max(first, start), min(first + REACH, issue.prices.end, end)
            if low < high:
                rows = heard.table[:, low - start : high - start]
                prices = issue.prices.window(low, high)
                is_news = ~(np.isnan(prices) | (rows[0] > first))
                rows[0, is_news] = first
                for row, lead in zip(rows[1:], LEADS, strict=True):
                    ahead = slice(max(first + lead - low, 0), None)
                    np.copyto(row[ahead], prices[ahead], where=is_news[ahead])
        return heard

    def latest(self, now: int) -> int | None:
        """The interval from which the latest issue was known."""
        known = self.issued[self.issued <= now]
        return int(known.max()) if len(known) else None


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
    _: KW_ONLY
    imports: tuple[Series, ...] = ()
    """Mean kW by a live site's books, with the battery, without, and with self-consumption."""
    heard: Heard = Heard()
    """The site's record of price forecasts."""
    issues: Sequence[Issue] = ()
    """Those of files, oldest first, which a backtest hears one by one."""

    def span(self) -> tuple[int, int]:
        """The first interval with a price or a reading, and the one after the last."""
        held = [
            it for it in (self.real_time, self.day_ahead, self.load, self.solar) if len(it.values)
        ]
        return min((it.start for it in held), default=0), max((it.end for it in held), default=0)

    def net_kw(self) -> Series:
        """The load less the solar. A site may lack either."""
        load, solar = (
            each if each.count(each.start, each.end) else None for each in (self.load, self.solar)
        )
        if load and solar:
            return Series(load.start, load.values - solar.window(load.start, load.end))
        return Series(solar.start, -solar.values) if solar else self.load

    def traded_intervals(self) -> NDArray[np.int64]:
        """Those with a real-time price, of which there must be some."""
        intervals, _ = self.real_time.known()
        if not len(intervals):
            hint = '; if the bill follows the day-ahead price, set market.settles_on = "day_ahead"'
            raise UserError(
                f"the files have no real-time prices{hint * bool(len(self.day_ahead.values))}"
            )
        return intervals
