"""Downloads a region's history, which has a file for each month."""

import math
from datetime import date

from controller.feeds.aemo.addresses import AEMO, MARKET_TIME, month_file
from controller.feeds.fetcher import Fetcher, next_month
from controller.feeds.website import NotPublished, Unavailable, as_unavailable
from controller.files.cells.unpack import sources_in
from controller.files.listing import Market
from controller.files.options import Duplicates, ReadOptions
from controller.files.read import read_sources
from controller.history import NOTHING, Series
from controller.timegrid import DAY, interval_on


class AemoFetcher(Fetcher):
    operator = AEMO

    async def _month(self, days: list[date]) -> dict[Market, list[Series]]:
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
        except Unavailable:
            self.failed.append(path)
        self._warn_of(Market.REAL_TIME, [day for day in days if not _reaches(best, day + DAY)])
        start, end = (interval_on(day, MARKET_TIME) for day in (days[0], days[-1] + DAY))
        return {Market.REAL_TIME: [Series(start, best.window(start, end))]}


def _reaches(prices: Series, day: date) -> bool:
    """Whether it has the last price before that day."""
    end = interval_on(day, MARKET_TIME)
    return not math.isnan(prices.window(end - 1, end)[0])
