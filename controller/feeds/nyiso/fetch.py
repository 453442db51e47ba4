"""Downloads a zone's history: monthly archives where there are any, and daily files otherwise."""

import math
from datetime import date
from functools import partial

from controller.feeds.fetcher import PRICED, Fetcher, next_month
from controller.feeds.nyiso.addresses import NYISO, Report
from controller.feeds.nyiso.downloads import files_in, prices_of
from controller.feeds.website import NotPublished, Unavailable
from controller.files.listing import Market
from controller.history import Series
from controller.timegrid import DAY, INTERVAL_S


class NyisoFetcher(Fetcher):
    operator = NYISO

    async def _month(self, days: list[date]) -> dict[Market, list[Series]]:
        self.steps_s |= {Market.REAL_TIME: {INTERVAL_S}, Market.DAY_AHEAD: {3600}}
        return {market: await self._days(market, days) for market in PRICED}

    async def _days(self, market: Market, days: list[date]) -> list[Series]:
        report = Report[market.name]
        path = report.of_month(days[0])
        try:
            archive = await self._file(path, partial(files_in, path), next_month(days[0]))
        except Unavailable:
            archive = {}
        found = {day: await self._day(report, day, archive) for day in days}
        self._warn_of(market, [day for day, series in found.items() if series is None])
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
