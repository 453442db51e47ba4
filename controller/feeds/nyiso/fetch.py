"""Downloads a zone's history: monthly archives where there are any, and daily files otherwise."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import numpy as np

from controller.errors import UserError
from controller.feeds.nyiso.addresses import NEW_YORK, Report
from controller.feeds.nyiso.downloads import files_in, prices_of
from controller.feeds.website import NotPublished, Unavailable, Website
from controller.history import History, Series
from controller.timegrid import DAY, days_between, interval_on

FIRST_DAY = date(1999, 11, 1)
TRIES = 4
SETTLED_AFTER = 7 * DAY  # a newer price may yet be corrected, so its file is not cached
_FAILURES_IN_A_ROW = 3

Content = TypeVar("Content")


@dataclass
class Fetcher:
    website: Website
    location: str
    cache: Path
    today: date
    warn: Callable[[str], None]
    pause_s: float = 1
    """Before the second try. It doubles for each one after."""
    failed: list[str] = field(default_factory=list, init=False)
    """The daily files that may be there, and could not be had."""
    _failures_in_a_row: int = field(default=0, init=False)

    async def history(
        self, first: date, until: date, report: Callable[[int, int], None]
    ) -> History:
        """The days from `first` up to `until`. A day that cannot be had stays missing."""
        days = self._finished_days(first, until)
        start, end = interval_on(first, NEW_YORK), interval_on(days[-1] + DAY, NEW_YORK)
        prices = {each: np.full(end - start, np.nan) for each in Report}
        for _, group in groupby(days, lambda day: day.replace(day=1)):
            month = list(group)
            report((month[0] - first).days, len(days))
            for each in Report:
                for series in await self._month(each, month):
                    prices[each][series.start - start : series.end - start] = series.values
        if all(np.isnan(values).all() for values in prices.values()):
            raise UserError(f"{self.website.name} gave no prices from {first} to {days[-1]}")
        return History(*(Series(start, prices[each]) for each in Report))

    def _finished_days(self, first: date, until: date) -> list[date]:
        if first < FIRST_DAY:
            raise UserError(f"--from {first} is before {FIRST_DAY:%B %Y}, when the market opened")
        if first >= self.today:
            raise UserError(f"--from {first} is not over yet in New York")
        if first >= until:
            raise UserError("--until is exclusive, so it must be later than --from")
        if until > self.today:
            self.warn(f"the days from {self.today} on are not over yet, and are left out")
        return days_between(first, min(until, self.today) - DAY)

    async def _month(self, report: Report, days: list[date]) -> list[Series]:
        path = report.of_month(days[0])
        next_month = (days[0].replace(day=1) + 31 * DAY).replace(day=1)
        try:
            archive = await self._file(path, partial(files_in, path), next_month)
        except Unavailable:
            archive = {}
        found = {day: await self._day(report, day, archive) for day in days}
        if missing := [day for day, series in found.items() if series is None]:
            market = "real-time" if report is Report.REAL_TIME else "day-ahead"
            listed = ", ".join(str(day.day) for day in missing)
            self.warn(f"no {market} prices for these days of {days[0]:%B %Y}: {listed}")
        return [series for series in found.values() if series is not None]

    async def _day(self, report: Report, day: date, archive: dict[str, bytes]) -> Series | None:
        path, best = report.of_day(day), None

        def whole_day(body: bytes) -> Series:
            nonlocal best
            best = prices_of(report, day, self.location, body)
            if math.isnan(best.values[-1]):
                raise Unavailable(f"{path} stops before the end of its day")
            return best

        if (archived := archive.get(path.rpartition("/")[2])) is not None:
            try:
                return whole_day(archived)
            except Unavailable as problem:
                self.warn(f"in the monthly archive, {problem}")
        try:
            return await self._file(path, whole_day, day + DAY)
        except NotPublished:
            return best
        except Unavailable:
            self.failed.append(path)
            return best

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
