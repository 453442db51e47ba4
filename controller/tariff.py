"""What a site pays to import and gets to export, given the market price."""

from calendar import day_abbr, month_abbr, monthrange
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.history import Numbers, Prices
from controller.timegrid import (
    INTERVAL_S,
    PER_DAY,
    PER_HOUR,
    day_of,
    interval_on,
    operating_day,
    wall_clock,
)


@dataclass(frozen=True)
class Period:
    """Part of the day, in five-minute slots. It crosses midnight if it ends before it starts."""

    start: int
    end: int
    factor: float = 0.0
    add_per_mwh: float = 0.0
    weekdays: tuple[int, ...] = tuple(range(7))
    """Monday is 0. Each interval counts on the day in which it falls."""
    months: tuple[int, ...] = tuple(range(1, 13))

    def __str__(self) -> str:
        clocks = (divmod(slot, PER_HOUR) for slot in (self.start, self.end))
        words = "–".join(f"{hour:02}:{5 * part:02}" for hour, part in clocks)
        if len(self.weekdays) < 7:
            words += f" on {', '.join(day_abbr[day] for day in self.weekdays)}"
        if len(self.months) < 12:
            words += f" in {', '.join(month_abbr[month] for month in self.months)}"
        return words

    def covers(self) -> NDArray[np.bool_]:
        """By month, weekday and slot."""
        slots = (np.arange(PER_DAY) - self.start) % PER_DAY <= (self.end - self.start - 1) % PER_DAY
        months, days = np.isin(np.arange(1, 13), self.months), np.isin(np.arange(7), self.weekdays)
        covered: NDArray[np.bool_] = months[:, None, None] & days[:, None] & slots
        return covered


@dataclass(frozen=True)
class Rate:
    """price = factor × market price + add_per_mwh, by the first period that matches, if any."""

    factor: float = 1.0
    add_per_mwh: float = 0.0
    periods: tuple[Period, ...] = ()

    def calendar(self) -> Numbers:
        """The factor and the addition, by month, weekday and slot."""
        table = np.tile(np.array([self.factor, self.add_per_mwh], float), (12, 7, PER_DAY, 1))
        for period in reversed(self.periods):
            table[period.covers()] = period.factor, period.add_per_mwh
        return table


@dataclass(frozen=True)
class Demand:
    """A charge on each calendar month's highest mean import within a window."""

    window: Period
    per_kw_month: float = 0.0
    per_kw_day: float = 0.0
    intervals: int = 6
    """In each mean."""

    def per_kw(self, day: date) -> float:
        """For the whole month of that day."""
        return self.per_kw_month + self.per_kw_day * monthrange(day.year, day.month)[1]

    @cached_property
    def covers(self) -> NDArray[np.bool_]:
        return self.window.covers()


class Billed(NamedTuple):
    """Per MWh at the meter."""

    import_price: float
    export_price: float


@dataclass(frozen=True)
class Tariff:
    """By default both prices are the market's."""

    imports: Rate = Rate()
    exports: Rate = Rate()
    timezone: str = "UTC"
    """The clock of the periods, which need not be the market's."""
    demands: tuple[Demand, ...] = ()
    daily_charge: float = 0.0
    changes: tuple[tuple[date, "Tariff"], ...] = ()
    """Later tariffs, in order, each with its first day."""

    @cached_property
    def versions(self) -> tuple["Tariff", ...]:
        return self, *(later for _, later in self.changes)

    @cached_property
    def is_market(self) -> bool:
        return all(each.imports == each.exports == Rate() for each in self.versions)

    @cached_property
    def is_fixed(self) -> bool:
        """Whether the market price plays no part in it."""
        return not any(each._calendar[..., ::2].any() for each in self.versions)

    @cached_property
    def has_demand(self) -> bool:
        return any(each.demands for each in self.versions)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def on(self, day: date) -> "Tariff":
        return self.versions[sum(first <= day for first, _ in self.changes)]

    def daily_charge_in(self, interval: int) -> float:
        """Its share of that day's."""
        day = day_of(interval, self.zone)
        return self.on(day).daily_charge / len(operating_day(day, self.zone).slots)

    def clock(self, market_zone: tzinfo) -> tzinfo:
        """The one that the site's people keep, so far as the settings tell."""
        return market_zone if self.timezone == "UTC" else self.zone

    def at(self, interval: int, price: float) -> Billed:
        if self.is_market:
            return Billed(price, price)
        clock = datetime.fromtimestamp(interval * INTERVAL_S, self.zone)
        slot = clock.hour * PER_HOUR + clock.minute // 5
        rates = self.on(clock.date())._calendar[clock.month - 1, clock.weekday(), slot]
        buying, to_buy, selling, to_sell = rates.tolist()
        return Billed(buying * price + to_buy, selling * price + to_sell)

    def over(self, start: int, prices: Prices) -> tuple[Prices, Prices]:
        """The import and the export prices. The first axis is the intervals from `start` on."""
        if self.is_market or not len(prices):
            return prices, prices
        times = wall_clock(start, start + len(prices), self.zone)
        rates = self._calendar[*times]
        for first, later in self.changes:
            since = max(interval_on(first, self.zone) - start, 0)
            rates[since:] = later._calendar[*times[:, since:]]
        buying, to_buy, selling, to_sell = rates.T.reshape(4, -1, *[1] * (prices.ndim - 1))
        return buying * prices + to_buy, selling * prices + to_sell

    @cached_property
    def _calendar(self) -> Numbers:
        return np.concatenate([self.imports.calendar(), self.exports.calendar()], axis=-1)
