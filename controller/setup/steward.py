"""Runs the site that the settings file describes, or none, and moves it between its modes."""

import asyncio
import hashlib
import logging
from collections.abc import Callable, Sequence
from operator import attrgetter

from controller.daemon.connections import connections_for
from controller.daemon.supervisor import FIXED_AT_START, Daemon, usable_connections
from controller.errors import UserError
from controller.settings.site import Settings
from controller.setup.notebook import Notebook
from controller.setup.settings_file import Changes, SettingsFile
from controller.setup.supervised_test import SupervisedTest
from controller.site.clock import Clock
from controller.site.seam import Source

log = logging.getLogger(__name__)

_LIVE = {"site.shadow": False}
_WIRING = {
    **dict.fromkeys(("inverter", "output", "outputs", "keepalives"), True),
    "inputs": {"soc", "power", "load", "grid", "solar"},
    "mqtt": {"host", "port"},
    "home_assistant": {"url"},
    "grid": {"behind_meter"},
}


def wiring_of(settings: Settings) -> str:
    """What the supervised test vouches for: which battery is commanded, and how it is read."""
    topic = settings.topic("") if settings.uses_mqtt else ""
    wired = settings.model_dump_json(include=_WIRING, exclude_defaults=True, warnings=False)  # type: ignore[arg-type]
    return hashlib.sha256(f"{wired}{topic}".encode()).hexdigest()


class Steward:
    def __init__(self, file: SettingsFile, notebook: Notebook, clock: Clock) -> None:
        self._file, self._notebook, self._clock = file, notebook, clock
        self.daemon: Daemon | None = None
        self.error: str | None = None
        """Why the file's site is not running."""
        self.test: SupervisedTest | None = None
        self._running: asyncio.Task[None] | None = None
        self._testing: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @property
    def mode(self) -> str:
        if self._testing and not self._testing.done():
            return "testing"
        if self.daemon:
            return "shadow" if self.daemon.settings.site.shadow else "live"
        if not self._file.exists:
            return "new"
        return "starting" if self._turn.locked() else "stopped"

    @property
    def has_passed(self) -> bool:
        return bool(self.daemon and self._notebook.kept.passed == wiring_of(self.daemon.settings))

    async def run(self) -> None:
        """Until it is cancelled, or control fails. Either way the battery is released."""
        try:
            if self._notebook.kept.is_testing:
                log.warning("the supervised test was cut short, so the battery is released again")
                self._begin(SupervisedTest(self._clock, only_releases=True))
            else:
                await self.reload()
            await self._failure
        finally:
            if self._testing:
                self._testing.cancel()
                await asyncio.wait([self._testing])
            await self._stop()

    async def reload(self) -> None:
        """Takes up the file as it is. During a test, that waits for its end."""
        async with self._turn:
            await self._follow_file()

    async def save(self, changes: Changes) -> bool:
        """True if the site went back to shadow mode, since its wiring is no longer the same."""
        self.refuse_during_test()
        async with self._turn:
            new, old = self._file.load(changes), self.daemon and self.daemon.settings
            is_live = old and not old.site.shadow
            if not (old and is_live and wiring_of(old) == wiring_of(new)):
                changes = {**changes, "site.shadow": True}
            return await self._save(changes) and bool(is_live)

    async def go_live(self) -> None:
        self.refuse_during_test()
        async with self._turn:
            if self._notebook.kept.passed != wiring_of(self._live_settings()):
                raise UserError("these settings have not passed the supervised test")
            await self._save(_LIVE)

    async def go_shadow(self) -> None:
        """It lets go of the battery even if the file cannot be written."""
        self.refuse_during_test()
        async with self._turn:
            await self._stop()
            await self._save({"site.shadow": True})

    def begin_test(self) -> None:
        if self.mode != "shadow":
            raise UserError("the test begins from shadow mode")
        self._live_settings()
        self._notebook.keep(is_testing=True, passed=None)
        self._begin(SupervisedTest(self._clock))

    def _begin(self, test: SupervisedTest) -> None:
        self.test, self._testing = test, asyncio.create_task(self._test(test))
        self._testing.add_done_callback(self._on_end)

    async def _test(self, test: SupervisedTest) -> None:
        """The file stays in shadow mode throughout, so no restart can leave the site live."""
        async with self._turn:
            try:
                try:
                    await self._stop()
                    settings = self._live_settings()
                    await test.run(await self._start(settings, test.connections))
                finally:
                    await self._stop()
                passed = wiring_of(settings) if test.has_passed else None
                self._notebook.keep(is_testing=False, passed=passed)
            except UserError as error:
                test.failure = test.failure or str(error)
            await self._follow_file()

    def refuse_during_test(self) -> None:
        if self.mode == "testing":
            raise UserError("wait for the supervised test to end")

    def _live_settings(self) -> Settings:
        if (settings := self._file.load(_LIVE)).site.shadow:
            raise UserError("--shadow or BESS_SITE__SHADOW keeps this site in shadow mode")
        return settings

    async def _save(self, changes: Changes) -> bool:
        """Whether the site is in shadow mode."""
        settings = self._file.load(changes)
        usable_connections(settings)
        if changes.get("site.shadow") and not settings.site.shadow:
            raise UserError("BESS_SITE__SHADOW keeps this site live, so that cannot be saved")
        self._file.save(changes)
        await self._follow_file()
        return settings.site.shadow

    async def _follow_file(self) -> None:
        try:
            if not self._file.exists:
                return
            settings, fixed = self._file.load({}), attrgetter(*FIXED_AT_START)
            usable_connections(settings)
            if self.daemon and fixed(self.daemon.settings) == fixed(settings):
                self.daemon.reload(lambda: settings)
            else:
                await self._stop()
                await self._start(settings, connections_for)
            self.error = None
        except UserError as error:
            self.error = str(error)
            log.error("%s: %s", self._file.path, error)
            if self.daemon:
                self.daemon.reload(lambda: self._file.load({}))  # for its health to show it

    async def _start(
        self, settings: Settings, connect: Callable[[Settings], Sequence[Source]]
    ) -> Daemon:
        daemon = Daemon(settings, self._clock, connect, is_guest=True)
        self._running = running = asyncio.create_task(daemon.run())
        ready = asyncio.create_task(daemon.ready.wait())
        try:
            await asyncio.wait([running, ready], return_when=asyncio.FIRST_COMPLETED)
        finally:
            ready.cancel()
        if running.done():
            running.result()
        running.add_done_callback(self._on_end)
        self.daemon = daemon
        return daemon

    async def _stop(self) -> None:
        """It is cancelled only once, since a second time would cut its release short."""
        self.daemon = None
        if self._running:
            if not self._running.cancelling():
                self._running.cancel()
            await asyncio.wait([self._running])

    def _on_end(self, task: asyncio.Task[None]) -> None:
        if not (task.cancelled() or self._failure.done()) and (error := task.exception()):
            self._failure.set_exception(error)
