"""What every market's live feed does: it polls a site, and offers its prices to an outlet."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import ClassVar, Protocol

from controller.feeds.operator import Operator
from controller.feeds.troubles import Troubles
from controller.feeds.website import Website
from controller.history import Issue, Series
from controller.timegrid import INTERVAL_S, PER_DAY, PER_HOUR, interval_at, iso

RECENT = 3 * PER_HOUR
"""How many past intervals a feed offers, so that a daemon's model can catch up."""
_STALE_INTERVALS = 3

log = logging.getLogger(__name__)


class Outlet(Protocol):
    """A feed offers all that it knows, as often as it likes."""

    takes_forecasts: bool

    def offer_real_time(self, prices: Mapping[int, float]) -> None: ...

    def offer_day_ahead(self, prices: Series) -> None: ...

    def offer_forecast(self, issue: Issue) -> None: ...

    async def run(self) -> None: ...


class Feed(ABC):
    operator: ClassVar[Operator]

    def __init__(
        self,
        website: Website,
        location: str,
        outlet: Outlet,
        clock: Callable[[], float],
        poll_s: float,
        known: Collection[int] | None = None,
    ) -> None:
        """Told which intervals the site has prices for, it looks for the rest of two days."""
        self._website, self._location, self._outlet = website, location, outlet
        self._known, self._look_back = set(known or ()), RECENT if known is None else 2 * PER_DAY
        self._clock, self._poll_s = clock, poll_s
        self._real_time: dict[int, float] = {}
        self._troubles = Troubles()

    async def run(self) -> None:
        log.info("polling %s for %s", self._website.name, self._location)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._outlet.run())
                await self._keep_polling(tasks)
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    @abstractmethod
    async def _keep_polling(self, tasks: asyncio.TaskGroup) -> None:
        """Starts the downloads as tasks, so that one that hangs does not hold up the others."""

    def _offer(self, prices: dict[int, float]) -> None:
        """All the real-time prices that are worth sending, by interval."""
        if prices and (newest := max(prices)) not in self._real_time:
            late_s = self._clock() - newest * INTERVAL_S
            start = iso(newest * INTERVAL_S, self.operator.zone)
            log.info("%.2f for %s, seen %+.0f s from its start", prices[newest], start, late_s)
        self._real_time = prices
        self._outlet.offer_real_time(prices)

    def _report_if_stale(self) -> None:
        oldest = interval_at(self._clock()) - _STALE_INTERVALS
        is_stale = all(interval < oldest for interval in self._real_time)
        problem = f"none is recent; is {self.operator.name} late, or this machine's clock wrong?"
        self._troubles.report("real-time prices", problem if is_stale else None)
