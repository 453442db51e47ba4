"""Polls AEMO's dispatch reports. A report's name cannot be guessed, so each poll lists them."""

import asyncio
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress

from controller.feeds.aemo.addresses import AEMO, REPORT_FOLDERS
from controller.feeds.aemo.forecasts import DUE_AFTER_S, Forecasts
from controller.feeds.aemo.pace import Pace
from controller.feeds.aemo.reports import price_in, reports_in
from controller.feeds.feed import Feed, Outlet
from controller.feeds.website import NotPublished, Unavailable, Website
from controller.timegrid import INTERVAL_S, PER_DAY, interval_at

_LISTED = 2 * PER_DAY  # how far back the site keeps reports
_TRIES_FOR_A_GAP = 3
_TICK_S = 0.05


class _AllowanceSpent(Exception):
    """No more may be asked for in this interval."""


class AemoFeed(Feed):
    operator = AEMO

    def __init__(
        self,
        website: Website,
        location: str,
        outlet: Outlet,
        clock: Callable[[], float],
        poll_s: float = AEMO.poll_s,
        known: Collection[int] | None = None,
    ) -> None:
        super().__init__(website, location, outlet, clock, poll_s, known)
        self._pace, self._folders = Pace(poll_s), REPORT_FOLDERS
        self._oldest = interval_at(clock()) - self._look_back
        self._wanted: dict[int, str] = {}
        self._taken: dict[int, str] = {}
        """These two are the names of reports, by interval."""
        self._tries: Counter[str] = Counter()
        self._filling = asyncio.Lock()

    async def _keep_polling(self, tasks: asyncio.TaskGroup) -> None:
        if self._outlet.takes_forecasts:
            tasks.create_task(self._keep_forecasting())
        while True:
            if self.begin_poll():
                tasks.create_task(self.poll())
            await asyncio.sleep(_TICK_S)

    async def _keep_forecasting(self) -> None:
        forecasts = Forecasts(self._website, self._location)
        while True:
            if issue := await forecasts.poll(self._clock()):
                self._outlet.offer_forecast(issue)
            await asyncio.sleep(1 + (DUE_AFTER_S - self._clock()) % INTERVAL_S)

    def begin_poll(self) -> bool:
        now = self._clock()
        has_gaps = bool(self._wanted) and not self._filling.locked()
        return not self._website.quiet_s and self._pace.begin_poll(
            now, interval_at(now) in self._real_time, has_gaps
        )

    async def poll(self) -> None:
        with suppress(_AllowanceSpent):
            with self._troubles.reporting("the latest price"):
                await self._take_latest()
            if not self._filling.locked():
                async with self._filling:
                    await self._fill_gaps()
        self._report_if_stale()

    async def _take_latest(self) -> None:
        listed, present = await self._list(), interval_at(self._clock())
        self._oldest = min(max(self._oldest, present - _LISTED), present - self._look_back)
        # One interval ahead allows for a clock that is slow.
        listed = {i: name for i, name in listed.items() if self._oldest <= i <= present + 1}
        self._taken = {i: name for i, name in self._taken.items() if i >= self._oldest}
        self._tries = Counter({name: self._tries[name] for name in listed.values()})
        self._wanted = {
            interval: name
            for interval, name in listed.items()
            if interval not in self._known
            and self._taken.get(interval) != name
            and self._tries[name] < _TRIES_FOR_A_GAP
        }
        latest = min(present, max(listed, default=present))
        for interval in sorted(self._wanted):
            if interval >= latest and (name := self._wanted.get(interval)):
                self._tries[name] += interval < present
                await self._take(interval, name)

    async def _fill_gaps(self) -> None:
        """Newest first, with the requests that the present price has left over."""
        for interval, name in sorted(self._wanted.items(), reverse=True):
            if interval_at(self._clock()) not in self._real_time:
                return
            self._tries[name] += 1
            with self._troubles.reporting("earlier prices"):
                await self._take(interval, name)

    async def _list(self) -> dict[int, str]:
        try:
            page = await self._get(self._folders[0])
        except NotPublished as missing:
            try:
                page = await self._get(self._folders[1])
            except NotPublished:
                raise missing from None
            self._folders = self._folders[1], self._folders[0]
        if not (listed := reports_in(page)):
            raise Unavailable(f"{self._folders[0]} lists no dispatch reports")
        return listed

    async def _take(self, interval: int, name: str) -> None:
        price = price_in(name, await self._get(self._folders[0] + name), interval, self._location)
        self._taken[interval] = name
        self._wanted.pop(interval, None)
        kept = {i: earlier for i, earlier in self._real_time.items() if i >= self._oldest}
        self._offer(kept | {interval: price})

    async def _get(self, path: str) -> bytes:
        if not self._pace.may_ask(self._clock()):
            raise _AllowanceSpent
        return await self._website.get(path)
