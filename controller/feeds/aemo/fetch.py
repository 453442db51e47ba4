"""Downloads a region's history: from a file for each month, or failing that the daily archive."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import numpy as np

from controller.feeds.aemo.addresses import AEMO, MARKET_TIME, archive_files, month_file
from controller.feeds.aemo.reports import prices_in
from controller.feeds.fetcher import Fetcher, next_month
from controller.feeds.website import NotPublished, Refused, Unavailable, Website, as_unavailable
from controller.files.cells.unpack import sources_in
from controller.files.listing import Market
from controller.files.options import Duplicates, ReadOptions
from controller.files.read import read_sources
from controller.history import NOTHING, Series
from controller.timegrid import DAY, INTERVAL_S, PER_DAY, interval_on

_ARCHIVE_DAYS = 430


@dataclass
class AemoFetcher(Fetcher):
    operator = AEMO
    _is_refused: bool = field(default=False, init=False)
    """The monthly files' host filters its clients, so it is not asked again."""

    @property
    def advice(self) -> str:
        example = AEMO.history_url + month_file(self.today.replace(day=1) - DAY, self.location)
        by_hand = (
            f". AEMO's site refuses this program. In a browser, download {example} and the like "
            "for other months into one folder, and give that folder to `bess train`"
        )
        return by_hand if self._is_refused else ""

    @property
    def _has_a_stand_by(self) -> bool:
        return not self._is_refused

    async def _month(self, days: list[date]) -> dict[Market, list[Series]]:
        if not self._is_refused:
            try:
                return {Market.REAL_TIME: [await self._from_monthly_file(days)]}
            except Refused:
                self._is_refused = True
                self.warn("the monthly files are refused: trying the daily archive, at 6 MB a day")
        oldest = self.today - (self.archive_days or _ARCHIVE_DAYS) * DAY
        site = self.archive or self.website
        found = {day: await self._from_archive(site, day) for day in days if day >= oldest}
        self.steps_s[Market.REAL_TIME].add(INTERVAL_S)
        self._warn_of(Market.REAL_TIME, [day for day, series in found.items() if series is None])
        return {Market.REAL_TIME: [series for series in found.values() if series is not None]}

    async def _from_archive(self, site: Website, day: date) -> Series | None:
        """It has every table of every report, so only the region's prices are cached."""
        start = interval_on(day, MARKET_TIME)

        def of_day(path: str, body: bytes) -> Series:
            prices = Series.between(prices_in(path, body, self.location), start, start + PER_DAY)
            if not prices.count(start, prices.end):
                raise Unavailable(f"{path} has no prices of that day for {self.location}")
            return prices

        async def download(path: str) -> tuple[bytes, Series]:
            _, prices = await self._download(site, path, partial(of_day, path))
            return json.dumps(prices.values.tolist()).encode(), prices

        def kept(body: bytes) -> Series:
            with suppress(ValueError, TypeError):
                return Series(start, np.array(json.loads(body), float).reshape(PER_DAY))
            raise Unavailable("the cached file is torn")

        for path in archive_files(day):
            try:
                name = f"{day}-{self.location}.json"
                return await self._cached(name, kept, day + DAY, partial(download, path))
            except NotPublished:
                continue
            except Unavailable:
                self.failed.append(path)
                break
        return None

    async def _from_monthly_file(self, days: list[date]) -> Series:
        path, over, best = month_file(days[0], self.location), next_month(days[0]), NOTHING
        options = ReadOptions(self.location, duplicates=Duplicates.NEITHER)

        def whole_month(body: bytes) -> None:
            nonlocal best
            with as_unavailable():
                table = read_sources(sources_in(path, body), options)
            best = table.history.real_time
            self.steps_s[Market.REAL_TIME].update(table.steps_s[Market.REAL_TIME])
            # The present month's file is still growing, and may be a day behind.
            if not _reaches(best, min(over, self.today - DAY)) and days[0] < self.today - DAY:
                raise Unavailable(f"{path} stops too early, or is another month's")

        try:
            await self._file(path, whole_month, over)
        except NotPublished:
            pass
        except Refused:
            raise
        except Unavailable:
            self.failed.append(path)
        self._warn_of(Market.REAL_TIME, [day for day in days if not _reaches(best, day + DAY)])
        start, end = (interval_on(day, MARKET_TIME) for day in (days[0], days[-1] + DAY))
        return Series(start, best.window(start, end))


def _reaches(prices: Series, day: date) -> bool:
    """Whether it has the last price before that day."""
    end = interval_on(day, MARKET_TIME)
    return not math.isnan(prices.window(end - 1, end)[0])
