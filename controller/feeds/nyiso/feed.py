"""Polls NYISO's site, and offers its prices."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Collection
from datetime import date

import numpy as np

from controller.feeds.feed import Feed, Outlet
from controller.feeds.nyiso.addresses import LATEST, NEW_YORK, NYISO, Report
from controller.feeds.nyiso.downloads import prices_of, rows_of
from controller.feeds.nyiso.prices_so_far import LivePrices
from controller.feeds.website import NotPublished, Unavailable, Website, as_unavailable
from controller.history import Series
from controller.timegrid import DAY, PER_HOUR, day_of, interval_at, interval_on

DAY_AHEAD_DUE_HOUR = 11

# The daily files are large, so they are asked for at only one poll in so many.
_WHEN_NEEDED, _OTHERWISE = 3, 30

log = logging.getLogger(__name__)


class NyisoFeed(Feed):
    operator = NYISO

    def __init__(
        self,
        website: Website,
        location: str,
        outlet: Outlet,
        clock: Callable[[], float],
        poll_s: float,
        known: Collection[int] | None = None,
    ) -> None:
        super().__init__(website, location, outlet, clock, poll_s, known)
        self._live = LivePrices()
        self._day_ahead: dict[date, Series] = {}
        self._asked_at: dict[str, float] = {}

    async def _keep_polling(self, tasks: asyncio.TaskGroup) -> None:
        for poll in (self.poll_latest, self.poll_daily, self.poll_day_ahead):
            tasks.create_task(self._repeat(poll))

    async def poll_latest(self) -> None:
        with self._troubles.reporting("the latest price"):
            rows = rows_of(LATEST, self._location, await self._website.get(LATEST))
            if len(rows.prices) > 1:
                raise Unavailable(f"{LATEST} has several prices, so some may be forecasts")
            with as_unavailable():
                self._live.take_latest(rows, self._clock())
        self._offer_real_time()

    async def poll_daily(self) -> None:
        present = interval_at(self._clock())
        needed = present not in self._real_time or self._live.disagree()
        today, yesterday = day_of(present, NEW_YORK), day_of(present - PER_HOUR, NEW_YORK)
        for day in sorted({today, yesterday}, reverse=True):
            path = Report.REAL_TIME.of_day(day)
            if self._is_due(path, needed and day == today):
                with self._troubles.reporting(
                    "today's prices" if day == today else "yesterday's prices"
                ):
                    rows = rows_of(path, self._location, await self._website.get(path))
                    with as_unavailable():
                        self._live.take_daily(rows)
                self._offer_real_time()
        self._report_if_stale()

    async def poll_day_ahead(self) -> None:
        present = interval_at(self._clock())
        today = day_of(present, NEW_YORK)
        self._day_ahead = {d: s for d, s in self._day_ahead.items() if today <= d <= today + DAY}
        for day, name in ((today, "today's"), (today + DAY, "tomorrow's")):
            path = Report.DAY_AHEAD.of_day(day)
            if day in self._day_ahead or not self._is_due(path, day == today):
                continue
            with self._troubles.reporting(f"{name} day-ahead prices"):
                try:
                    self._take_day_ahead(day, await self._website.get(path))
                except NotPublished:
                    if present >= interval_on(day - DAY, NEW_YORK, DAY_AHEAD_DUE_HOUR):
                        raise

    def _take_day_ahead(self, day: date, body: bytes) -> None:
        series = prices_of(Report.DAY_AHEAD, day, self._location, body)
        if math.isnan(series.values[-1]):
            raise Unavailable(f"the file for {day} stops before the end of its day")
        if not np.nan_to_num(series.values).any():
            raise NotPublished(f"the file for {day} has only zeros")
        log.info("day-ahead prices for %s", day)
        self._day_ahead[day] = series
        days = [self._day_ahead[known] for known in sorted(self._day_ahead)]
        values = np.concatenate([each.values for each in days])
        self._outlet.offer_day_ahead(Series(days[0].start, values))

    def _offer_real_time(self) -> None:
        now = self._clock()
        self._live.forget_before(interval_at(now) - self._look_back)
        self._offer(self._live.by_interval(now))

    def _is_due(self, path: str, needed: bool) -> bool:
        """If it is, it counts as asked for. A clock that jumps back makes everything due."""
        now, wait_s = self._clock(), self._poll_s * _OTHERWISE
        self._asked_at = {p: at for p, at in self._asked_at.items() if 0 <= now - at < wait_s}
        since_s = now - self._asked_at.get(path, -math.inf)
        if due := since_s >= (self._poll_s * _WHEN_NEEDED if needed else wait_s):
            self._asked_at[path] = now
        return due

    async def _repeat(self, poll: Callable[[], Awaitable[None]]) -> None:
        while True:
            await poll()
            await asyncio.sleep(self._poll_s)
