"""Wires the daemon's parts together, starts them and stops them."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from operator import attrgetter

from controller.daemon.books.decision_log import describe
from controller.daemon.books.disk_thread import Recorder
from controller.daemon.books.recovery import recover
from controller.daemon.broker_link import Connector, Link
from controller.daemon.clock import Clock
from controller.daemon.control.hourly_bids import Bidder
from controller.daemon.control.loop import Control, Hooks
from controller.daemon.control.shadow_battery import SimulatedBattery
from controller.daemon.inputs.intake import Intake
from controller.daemon.jobs.launch_child import run_in_child
from controller.daemon.jobs.scheduler import Planning, Runner
from controller.daemon.reporting.announcer import Announcer
from controller.daemon.reporting.web import serving
from controller.daemon.site import Problem, Site
from controller.daemon.systemd import Notifier
from controller.errors import UserError
from controller.explain import explain
from controller.models.names import FORESIGHT
from controller.mqtt import connection
from controller.mqtt.incoming import Interpreter
from controller.settings.site import Settings
from controller.storage.directory import StateDirectory

log = logging.getLogger(__name__)


class Daemon:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        connect: Connector = connection.new_client,
        run_job: Runner = run_in_child,
    ) -> None:
        check_usable(settings)
        self._connect, self._run_job = connect, run_job
        self._recorder = Recorder(StateDirectory(settings.site.state_dir).database)
        self._notifier = Notifier()
        self.site = Site(settings, clock, self._recorder.write)
        self.ready = asyncio.Event()

    async def run(self) -> None:
        """Until it is cancelled. However it ends, the last setpoint is zero."""
        site = self.site
        with site.files.locked():
            self._assemble()
            try:
                async with serving(site):
                    await self._run_parts()
            finally:
                try:
                    await self._recorder.close()
                except UserError as error:
                    log.error("%s; the latest records are lost", error)

    def reload(self, load: Callable[[], Settings]) -> None:
        """Applies new settings, or keeps the old ones if the new are wrong."""
        site, old = self.site, self.site.settings
        try:
            new = load()
            check_usable(new)
            _check_needs_no_restart(old, new)
        except UserError as error:
            site.report(
                Problem.SETTINGS, f"the new settings were refused, and the old stay: {error}"
            )
        else:
            site.report(Problem.SETTINGS, None)
            log.info("reloaded the settings")
            before = site.strategy
            site.configure(new)
            if site.strategy != before:
                site.decision, site.offer = site.decision._replace(choice=None), None
            self._intake.interpreter = Interpreter(new)
            if _wiring(new) != _wiring(old):
                self._link.reconnect()
            self.planning.start_afresh()
        self._control.wake()

    def _assemble(self) -> None:
        site = self.site
        notes = recover(site)
        shadow = None
        if site.settings.site.shadow:
            shadow = SimulatedBattery(site.strategy.terms.battery.within_limits(50))
            if isinstance(soc := notes.get(site.note_name("soc")), int | float):
                shadow.soc_percent = soc
        self._link = Link(site, self._receive, self._refresh, self._connect)
        self.planning = Planning(site, self._recorder, self._run_job, self._refresh)
        self._intake = Intake(site, self.planning.catch_up, self._refresh)
        bidder = Bidder(site, notes.get(site.note_name("bids")))
        self._announcer = Announcer(site, bidder, self._link.publish)
        hooks = Hooks(self._link.publish, self._on_cycle, self._on_interval, self._on_lapse)
        self._control = Control(site, shadow, hooks, self._notifier.feed_every_s)

    async def _run_parts(self) -> None:
        site, http = self.site, self.site.settings.http
        mode = " in shadow mode" if site.settings.site.shadow else ""
        log.info("started%s with %s; page at %s", mode, site.model.name, http.url)
        named = site.settings.model.name
        if named and named != site.model.name and site.files.model.exists():
            log.warning("model.name is %s, but the stored model stays until `bess train`", named)
        async with asyncio.TaskGroup() as parts:
            parts.create_task(self._control.run())
            parts.create_task(self._link.run())
            parts.create_task(self.planning.run())
            parts.create_task(self._recorder.run(lambda text: site.report(Problem.DISK, text)))
            self.ready.set()
            self._notifier.send("READY=1")
            try:
                await asyncio.Future()
            finally:
                self._notifier.send("STOPPING=1")

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._control.keep_time() and self._intake.take(topic, payload, retained):
            self._control.wake()

    def _refresh(self) -> None:
        self._announcer.refresh()
        self._control.wake()

    def _on_cycle(self, has_news: bool) -> None:
        self._announcer.announce(has_news)
        if has_news:
            self._notifier.send(f"STATUS={explain(describe(self.site, self.site.decision))}")
        self._notifier.send("WATCHDOG=1")

    def _on_interval(self) -> None:
        self.planning.catch_up()
        self._announcer.refresh()

    def _on_lapse(self) -> None:
        self._link.reconnect()
        self.planning.start_afresh()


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


def check_usable(settings: Settings) -> None:
    """Finds the mistakes that no retry can mend."""
    if settings.model.name == FORESIGHT:
        raise UserError(f"model.name: {FORESIGHT} knows the future, so it is for backtests alone")
    connection.login(settings.mqtt)
    connection.tls_context(settings.mqtt)


def _wiring(settings: Settings) -> tuple[object, ...]:
    return settings.mqtt, settings.inputs, settings.output, settings.topic("")


def _check_needs_no_restart(old: Settings, new: Settings) -> None:
    for name in ("site.state_dir", "site.timezone", "site.shadow", "http.host", "http.port"):
        if attrgetter(name)(old) != attrgetter(name)(new):
            raise UserError(f"a change of {name} takes a restart")
