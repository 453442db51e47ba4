"""Owns the settings, the disk, HTTP and the lock, and runs a site and its connections on them.

A start, a reload and a lapse of time all take one path: a new site is built from a `Memory`.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from operator import attrgetter

from controller.daemon.connections import connections_for
from controller.daemon.plug import Plug
from controller.daemon.reporting.announcer import Announcer
from controller.daemon.systemd import Notifier
from controller.daemon.web import serve
from controller.errors import UserError
from controller.explain import explain
from controller.models.names import FORESIGHT
from controller.settings.site import Settings
from controller.settings.tariff import TariffSettings
from controller.site.books.disk_thread import DiskThread
from controller.site.books.notes import Notes
from controller.site.clock import Clock, Timekeeper
from controller.site.control.loop import Hooks
from controller.site.faults import Faults, Problem
from controller.site.jobs.launch_child import run_in_child
from controller.site.jobs.planner import Runner
from controller.site.memory import Memory, recover_database, recover_plans
from controller.site.seam import Actuator, Source
from controller.site.site import Host, Site
from controller.site.tally import Tally
from controller.site.view import SiteView
from controller.storage.directory import StateDirectory

log = logging.getLogger(__name__)

FIXED_AT_START = (
    "site.state_dir", "site.timezone", "site.shadow", "http.host", "http.port", "http.setup",
)  # fmt: skip
_READ_AGAIN_S = 10.0


class Daemon:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        connect: Callable[[Settings], Sequence[Source]] = connections_for,
        run_job: Runner = run_in_child,
        is_guest: bool = False,
    ) -> None:
        """A guest runs within the set-up, which has the port and outlives it."""
        self._is_guest = is_guest
        self.settings, self._clock, self._connect = settings, clock, connect
        self._first_connections = usable_connections(settings, connect)
        self._files = StateDirectory(settings.site.state_dir)
        self._faults, self._notifier, self._time = Faults(clock), Notifier(), Timekeeper(clock)
        self._announcer = Announcer(clock)
        disk = DiskThread(self._files.database)
        self._host = Host(clock, disk, Notes(settings.site.shadow, disk.write), Tally(), run_job)
        self._plugs: list[Plug] = []
        self.actuators: list[Actuator] = []
        self.ready = asyncio.Event()

    async def run(self) -> None:
        """Until it is cancelled. However it ends, the battery is released."""
        with self._files.locked():
            plans = recover_plans(self._files, self._faults)
            stored = self._recover()
            try:
                async with asyncio.TaskGroup() as self._tasks:
                    self._start((stored or Memory())._replace(plans=plans), self._first_connections)
                    is_recovered = stored is not None
                    del plans, stored  # or the first plan would stay in memory for good
                    await self._supervise(is_recovered)
            finally:
                try:
                    await self._host.disk.close()
                except UserError as error:
                    log.error("%s; the latest records are lost", error)

    def reload(self, load: Callable[[], Settings]) -> None:
        """Applies new settings, or keeps the old ones if the new are wrong."""
        try:
            settings = load()
            connections = usable_connections(settings, self._connect)
            for name in FIXED_AT_START:
                if attrgetter(name)(self.settings) != attrgetter(name)(settings):
                    raise UserError(f"a change of {name} takes a restart")
        except UserError as error:
            refusal = f"the new settings were refused, and the old stay: {error}"
            self._faults.report(Problem.SETTINGS, refusal)
            self.site.control.wake()
            return
        self._faults.report(Problem.SETTINGS, None)
        log.info("reloaded the settings")
        self._keeps_time()
        memory = self.site.close(self._clock.now()).under(self.settings, settings)
        self.settings = settings
        going_on = {type(it): it for it in self._connections if it.carry_on(settings)}
        connections = [going_on.get(type(new), new) for new in connections]
        self._start(memory, connections)

    def _take_tariff(self, tariff: TariffSettings) -> None:
        self.reload(lambda: self.settings.model_copy(update={"tariff": tariff}))

    def view(self) -> SiteView:
        faults, origins = self._faults.present(), dict[str, str]()
        for plug in reversed(self._plugs):
            faults |= plug.faults.present()
            origins |= plug.connection.origins
        return self.site.view(faults, origins, all(it.is_ready for it in self.actuators))

    @property
    def _connections(self) -> list[Source]:
        return [plug.connection for plug in self._plugs]

    def _start(self, memory: Memory, connections: Sequence[Source]) -> None:
        """Builds the site. A connection that is already running goes on, and the rest stop."""
        self._host.notes.keep("clock", self._clock.offset())
        self.actuators = [it for it in connections if isinstance(it, Actuator)]
        hooks = Hooks(self.actuators, self._keeps_time, self._time.expect, self._on_cycle)
        self.site = Site(self.settings, memory, self._host, hooks)
        self.site.start(self._tasks, self._notifier.feed_every_s)
        running = {plug.connection: plug for plug in self._plugs}
        ending = [plug for plug in self._plugs if plug.connection not in connections]
        for plug in ending:
            plug.pull()
        for new in (it for it in connections if it not in running):
            running[new] = Plug(
                new,
                self._host,
                lambda: self.site,
                self._refresh,
                self._keeps_time,
                self._take_tariff,
            )
            running[new].start(self._tasks, after=ending)
        self._plugs = [running[it] for it in connections]
        self._refresh()

    async def _supervise(self, is_recovered: bool) -> None:
        settings, model, faults = self.settings, self.site.planner.model.name, self._faults
        mode = " in shadow mode" if settings.site.shadow else ""
        log.info("started%s with %s; page at %s", mode, model, settings.http.url)
        named = settings.model.name
        if named and named != model and self._files.model.exists():
            log.warning("model.name is %s, but the stored model stays until `bess train`", named)
        for doubt in settings.tariff.doubts():
            log.warning("%s", doubt)
        try:
            disk = partial(self._host.disk.run, partial(faults.report, Problem.DISK))
            self._tasks.create_task(faults.keep_running("the disk", disk))
            if not self._is_guest:
                http = partial(serve, lambda: self.settings.http, self.view, faults)
                self._tasks.create_task(faults.keep_running("HTTP", http))
            self.ready.set()
            self._notifier.send("READY=1")
            while not is_recovered:
                await asyncio.sleep(_READ_AGAIN_S)
                is_recovered = await self._recover_late()
            await asyncio.Future()
        finally:
            if not self._is_guest:
                self._notifier.send("STOPPING=1")
            self.site.close(self._clock.now())
            self.site.control.record_offline()
            for plug in self._plugs:
                plug.pull()

    def _recover(self) -> Memory | None:
        return recover_database(self._files, self._host.notes, self._clock, self._faults)

    async def _recover_late(self) -> bool:
        """The record could not be read at the start. What has happened since joins it first."""
        self.site.control.flush()
        try:
            await self._host.disk.flush()
            stored = await self._host.disk.call(self._recover)
        except UserError:
            return False
        if stored:
            self._faults.report(Problem.DISK, None)
            self._keeps_time()
            self._start(self.site.close(self._clock.now()).with_record(stored), self._connections)
        return stored is not None

    def _keeps_time(self) -> bool:
        """After a jump of the clock or a freeze, messages on their way would pass for fresh."""
        if not (lapse := self._time.lapse()):
            return True
        cause, jump_s = lapse
        self._faults.mention(Problem.CLOCK, f"{cause}; its inputs were taken afresh", for_s=600)
        memory = self.site.close(self._clock.now() - jump_s, jump_s).after_lapse(jump_s)
        self._start(memory, self._connect(self.settings))
        return False

    def _refresh(self) -> None:
        self._announcer.refresh()
        self.site.control.send_again()

    def _on_cycle(self, has_news: bool) -> None:
        with self._faults.guard("the status"):
            site = self.view()
            for name, report in self._announcer.due(site, has_news):
                for connection in self._connections:
                    connection.show(name, report)
            if has_news:
                self._notifier.send(f"STATUS={explain(site.decision, site.settings)}")
        self._notifier.send("WATCHDOG=1")


def usable_connections(
    settings: Settings, connect: Callable[[Settings], Sequence[Source]] = connections_for
) -> Sequence[Source]:
    """Raises for the mistakes that no retry can mend."""
    if settings.model.name == FORESIGHT:
        raise UserError(f"model.name: {FORESIGHT} knows the future, so it is for backtests alone")
    connections = connect(settings)
    for connection in connections:
        connection.check()
    return connections


@contextlib.asynccontextmanager
async def running(daemon: Daemon) -> AsyncIterator[None]:
    """Runs the daemon beside the body. If it fails, the body is cancelled and its error raised."""
    try:
        async with asyncio.TaskGroup() as group:
            task = group.create_task(daemon.run())
            await daemon.ready.wait()
            yield
            task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
