"""One connection's way to whichever site is running."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from functools import partial

from controller.history import History
from controller.settings.tariff import TariffSettings
from controller.site.facts import Fact, Rejected
from controller.site.faults import Faults
from controller.site.seam import Source
from controller.site.site import Host, Site


class Plug:
    """The `Port` that the connection is given."""

    def __init__(
        self,
        connection: Source,
        host: Host,
        site: Callable[[], Site],
        refresh: Callable[[], None],
        keeps_time: Callable[[], bool],
        take_tariff: Callable[[TariffSettings], None],
    ) -> None:
        self.take_tariff = take_tariff
        self.connection, self.clock, self.faults = connection, host.clock, Faults(host.clock)
        self.refresh, self.keep, self.kept = refresh, host.notes.keep, host.notes.kept
        self._disk, self._site, self._keeps_time = host.disk, site, keeps_time
        self._is_pulled = False

    def start(self, tasks: asyncio.TaskGroup, after: Sequence["Plug"]) -> None:
        """It waits for those that it replaces to let go."""
        earlier = [plug._task for plug in after]

        async def run() -> None:
            await _outlast(earlier)
            earlier.clear()  # or each would keep all before it in memory
            name = type(self.connection).__name__
            await self.faults.keep_running(name, partial(self.connection.run, self))

        async def tend() -> None:
            """It is cancelled once, since a second time would cut its release short."""
            work = asyncio.create_task(run())
            try:
                await asyncio.wait([work])
            finally:
                work.cancel()
                await _outlast([work])

        self._task: asyncio.Task[None] = tasks.create_task(tend())

    def pull(self) -> None:
        self._is_pulled = True
        self._task.cancel()

    def hear(self, facts: Sequence[Fact]) -> None:
        if not self._is_pulled and self._keeps_time():
            self._site().intake.hear(facts)

    def reject(self, name: str, error: Rejected, what: str) -> None:
        self._site().intake.reject(name, error, what)

    def has_price(self, interval: int) -> bool:
        return interval in self._site().prices.live

    async def store(self, history: History) -> None:
        await self._disk.read(lambda database: database.add_history(history))
        self._site().planner.reconsider()

    async def stored(self, start: int, end: int) -> History:
        await self._disk.flush()
        return await self._disk.read(lambda database: database.history(start, end))


async def _outlast(tasks: Sequence[asyncio.Task[None]]) -> None:
    """Waits for them even through a cancellation."""
    while not all(task.done() for task in tasks):
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.wait(tasks)
