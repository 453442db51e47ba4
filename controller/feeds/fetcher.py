"""What every market's download of history does: it goes month by month, retries and caches."""

import asyncio
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import ClassVar, TypeVar

import numpy as np

from controller.errors import UserError
from controller.feeds.operator import Operator
from controller.feeds.website import NotPublished, Refused, Unavailable, Website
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
    cache: Path | None
    today: date
    warn: Callable[[str], None]
    pause_s: float = 1
    """Before the second try. It doubles for each one after."""
    archive: Website | None = None
    """The operator's other site, for what the first refuses."""
    archive_days: int | None = None
    """How far back to go there, since its files are large."""
    failed: list[str] = field(default_factory=list, init=False)
    """The files that may be there, and could not be had."""
    steps_s: dict[Market, set[int]] = field(default_factory=lambda: defaultdict(set), init=False)
    """The lengths of the periods that the prices were given for."""
    _failures_in_a_row: int = field(default=0, init=False)

    async def history(
        self, first: date, until: date, report: Callable[[int, int], None]
    ) -> History:
        """The days from `first` up to `until`. A day that cannot be had stays missing."""
        days = self._finished_days(first, until)
        history = await self._joined(days, report)
        if np.isnan(history.real_time.values).all() and np.isnan(history.day_ahead.values).all():
            lack = f"{self.website.name} gave no prices from {first} to {days[-1]}"
            raise UserError(lack + self.advice)
        return history

    async def newest_first(self, days: Iterable[date]) -> AsyncIterator[tuple[list[date], History]]:
        """A month at a time, for a site that is waiting to trade."""
        for month in reversed(_by_month(days)):
            yield month, await self._joined(month, lambda done, total: None)

    async def _joined(self, days: list[date], report: Callable[[int, int], None]) -> History:
        zone = self.operator.zone
        start, end = interval_on(days[0], zone), interval_on(days[-1] + DAY, zone)
        prices = {each: np.full(end - start, np.nan) for each in PRICED}
        for month in _by_month(days):
            report((month[0] - days[0]).days, len(days))
            for market, parts in (await self._month(month)).items():
                for series in parts:
                    prices[market][series.start - start : series.end - start] = series.values
        return History(*(Series(start, prices[each]) for each in PRICED))

    @property
    def _has_a_stand_by(self) -> bool:
        """Whether there is still another site to turn to."""
        return False

    @property
    def advice(self) -> str:
        """What else a user can do about prices that could not be had."""
        return ""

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
        download = partial(self._download, self.website, path, read)
        return await self._cached(path.rpartition("/")[2], read, over, download)

    async def _cached(
        self,
        name: str,
        read: Callable[[bytes], Content],
        over: date,
        download: Callable[[], Awaitable[tuple[bytes, Content]]],
    ) -> Content:
        """Only what could be read is cached. A cached file that was left torn is fetched again."""
        if not self.cache:
            return (await download())[1]
        kept = self.cache / name
        try:
            return read(kept.read_bytes())
        except (OSError, Unavailable):
            body, content = await download()
        if over + SETTLED_AFTER <= self.today:
            try:
                self.cache.mkdir(parents=True, exist_ok=True)
                kept.write_bytes(body)
            except OSError as error:
                raise UserError(
                    f"cannot write {kept}: {error.strerror}; name another folder with --cache"
                ) from None
        return content

    async def _download(
        self, website: Website, path: str, read: Callable[[bytes], Content]
    ) -> tuple[bytes, Content]:
        for tried in range(1, TRIES + 1):
            try:
                body = await website.get(path)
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
                if not pause_s and isinstance(problem, Refused) and self._has_a_stand_by:
                    raise
            else:
                self._failures_in_a_row = 0
                return body, content
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= _FAILURES_IN_A_ROW:
            raise UserError(
                f"{website.name} keeps failing; check the network and the address. "
                f"The next try goes on from where this one stopped{self.advice}"
            )
        raise Unavailable(path)


def _by_month(days: Iterable[date]) -> list[list[date]]:
    return [list(month) for _, month in groupby(days, lambda day: day.replace(day=1))]


def next_month(day: date) -> date:
    return (day.replace(day=1) + 31 * DAY).replace(day=1)
