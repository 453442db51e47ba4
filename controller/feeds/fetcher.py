"""What every market's download of history does: it goes month by month, retries and caches."""

import asyncio
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import ClassVar, TypeVar

import numpy as np

from controller.errors import UserError
from controller.feeds.operator import Operator
from controller.feeds.website import NotPublished, Unavailable, Website
from controller.files.listing import Market
from controller.history import History, Series
from controller.timegrid import DAY, days_between, interval_on

PRICED = (Market.REAL_TIME, Market.DAY_AHEAD)
TRIES = 4
SETTLED_AFTER = 7 * DAY  # a newer price may yet be corrected, so its file is not cached
_FAILURES_IN_A_ROW = 3

Content = TypeVar("Content")


@dataclass
class Fetcher(ABC):
    operator: ClassVar[Operator]
    website: Website
    location: str
    cache: Path
    today: date
    warn: Callable[[str], None]
    pause_s: float = 1
    """Before the second try. It doubles for each one after."""
    failed: list[str] = field(default_factory=list, init=False)
    """The files that may be there, and could not be had."""
    steps_s: dict[Market, set[int]] = field(default_factory=lambda: defaultdict(set), init=False)
    """The lengths of the periods that the prices were given for."""
    _failures_in_a_row: int = field(default=0, init=False)

    async def history(
        self, first: date, until: date, report: Callable[[int, int], None]
    ) -> History:
        """The days from `first` up to `until`. A day that cannot be had stays missing."""
        days, zone = self._finished_days(first, until), self.operator.zone
        start, end = interval_on(first, zone), interval_on(days[-1] + DAY, zone)
        prices = {each: np.full(end - start, np.nan) for each in PRICED}
        for _, group in groupby(days, lambda day: day.replace(day=1)):
            month = list(group)
            report((month[0] - first).days, len(days))
            for market, parts in (await self._month(month)).items():
                for series in parts:
                    prices[market][series.start - start : series.end - start] = series.values
        if all(np.isnan(values).all() for values in prices.values()):
            raise UserError(f"{self.website.name} gave no prices from {first} to {days[-1]}")
        return History(*(Series(start, prices[each]) for each in PRICED))

    def _finished_days(self, first: date, until: date) -> list[date]:
        if first < (opened := self.operator.first_day):
            raise UserError(f"--from {first} is before {opened:%B %Y}, when the market opened")
        if first >= self.today:
            raise UserError(f"--from {first} is not over yet in {self.operator.zone}")
        if first >= until:
            raise UserError("--until is exclusive, so it must be later than --from")
        if until > self.today:
            self.warn(f"the days from {self.today} on are not over yet, and are left out")
        return days_between(first, min(until, self.today) - DAY)

    @abstractmethod
    async def _month(self, days: list[date]) -> dict[Market, list[Series]]:
        """The prices of those days, which are all in one month."""

    def _warn_of(self, market: Market, missing: list[date]) -> None:
        if missing:
            listed = ", ".join(str(day.day) for day in missing)
            self.warn(f"no {market} prices for these days of {missing[0]:%B %Y}: {listed}")

    async def _file(self, path: str, read: Callable[[bytes], Content], over: date) -> Content:
        """Only what could be read is cached. A cached file that was left torn is fetched again."""
        kept = self.cache / path.rpartition("/")[2]
        try:
            return read(kept.read_bytes())
        except (OSError, Unavailable):
            body, content = await self._download(path, read)
        if over + SETTLED_AFTER <= self.today:
            try:
                self.cache.mkdir(parents=True, exist_ok=True)
                kept.write_bytes(body)
            except OSError as error:
                raise UserError(
                    f"cannot write {kept}: {error.strerror}; name another folder with --cache"
                ) from None
        return content

    async def _download(self, path: str, read: Callable[[bytes], Content]) -> tuple[bytes, Content]:
        for tried in range(1, TRIES + 1):
            try:
                body = await self.website.get(path)
                content = read(body)
            except NotPublished:
                await asyncio.sleep(self.pause_s / 50)  # a month of these comes in a row
                raise
            except Unavailable as problem:
                pause_s = self.pause_s * 2 ** (tried - 1) if tried < TRIES else 0
                self.warn(
                    f"{problem}; " + (f"trying again in {pause_s:g} s" if pause_s else "giving up")
                )
                await asyncio.sleep(pause_s)
            else:
                self._failures_in_a_row = 0
                return body, content
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= _FAILURES_IN_A_ROW:
            raise UserError(
                f"{self.website.name} keeps failing; check the network and --base-url. "
                "The same command goes on from where this one stopped"
            )
        raise Unavailable(path)


def next_month(day: date) -> date:
    return (day.replace(day=1) + 31 * DAY).replace(day=1)
