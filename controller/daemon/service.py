"""Wires the daemon's parts together, starts them and stops them."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from functools import partial

from controller.daemon.books.decision_log import DecisionLog
from controller.daemon.books.disk_thread import DiskThread
from controller.daemon.books.energy_and_profit import Accounts
from controller.daemon.books.notes import Notes
from controller.daemon.broker_link import BrokerLink, Connector
from controller.daemon.control.energy_flow import EnergyFlow
from controller.daemon.control.hourly_bids import HourlyBids
from controller.daemon.control.loop import Books, Control, Hooks, Inputs
from controller.daemon.current_settings import Reloadable
from controller.daemon.inputs.battery_readings import BatteryReadings
from controller.daemon.inputs.intake import Destinations, Intake
from controller.daemon.inputs.load_and_solar import RecentLoadAndSolar
from controller.daemon.inputs.meter_readings import MeterReadings
from controller.daemon.inputs.override import StandingOverride
from controller.daemon.inputs.prices import RecentPrices
from controller.daemon.jobs.launch_child import run_in_child
from controller.daemon.jobs.planner import Planner, Runner, Sources
from controller.daemon.recovery import recover_database
from controller.daemon.reporting.announcer import Announcer
from controller.daemon.reporting.site_view import SiteView
from controller.daemon.reporting.web import serving
from controller.daemon.systemd import Notifier
from controller.errors import UserError
from controller.explain import explain
from controller.history import History
from controller.mqtt import connection
from controller.settings.site import Settings
from controller.site.clock import JUMP_S, Clock
from controller.site.faults import Faults, Problem
from controller.storage.directory import StateDirectory
from controller.timegrid import interval_at

log = logging.getLogger(__name__)


class Daemon:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        connect: Connector = connection.new_client,
        run_job: Runner = run_in_child,
    ) -> None:
        self._current = Reloadable(settings)
        self._clock, self._connect, self._run_job = clock, connect, run_job
        self._files = StateDirectory(settings.site.state_dir)
        self._disk = DiskThread(self._files.database)
        self._faults = Faults(clock)
        self._notifier = Notifier()
        self._bids_due = True
        self.ready = asyncio.Event()

    async def run(self) -> None:
        """Until it is cancelled. However it ends, the last setpoint is zero."""
        with self._files.locked():
            self._assemble()
            try:
                async with serving(self.view, partial(self._faults.report, Problem.HTTP)):
                    await self._run_parts()
            finally:
                try:
                    await self._disk.close()
                except UserError as error:
                    log.error("%s; the latest records are lost", error)

    def reload(self, load: Callable[[], Settings]) -> None:
        """Applies new settings, or keeps the old ones if the new are wrong."""
        current = self._current
        strategy = current.strategy
        try:
            current.reload(load)
        except UserError as error:
            refusal = f"the new settings were refused, and the old stay: {error}"
            self._faults.report(Problem.SETTINGS, refusal)
        else:
            self._faults.report(Problem.SETTINGS, None)
            log.info("reloaded the settings")
            if current.strategy != strategy:
                self.control.choose_again()
            self._intake.apply_new_settings()
            self._link.apply_new_settings()
            self.planner.start_afresh()
        self.control.wake()

    def view(self) -> SiteView:
        settings, now = self._current.settings, self._clock.now()
        return SiteView(
            settings=settings,
            strategy=self._current.strategy,
            now=now,
            steady=self._clock.steady(),
            connected=self._link.is_connected(),
            faults=self._faults.present(),
            real_time=self._prices.real_time,
            day_ahead=self._prices.day_ahead,
            live_prices=self._prices.live,
            reported_kw=self._battery.reported_kw(now),
            complaint=self._battery.complaint(now),
            stuck=self._battery.stuck(),
            flows=self._meter.flows(now),
            meter_lacks=self._meter.lack(now),
            load_kw=self._load_and_solar.load_kw,
            solar_kw=self._load_and_solar.solar_kw,
            unheard_limit=self._intake.unheard_limit(),
            override=self._override.current,
            heard_at=self._intake.heard_at,
            rejected=self._intake.rejected,
            model=self.planner.model,
            plan=self.planner.plan,
            plan_in_use=self.planner.plan_for(interval_at(now)),
            planned_at=self.planner.planned_at,
            offer=self.control.offer,
            setpoint=self.control.decision,
            decision=self.control.record,
            decided=self._decisions.by_reason,
            bids=self._bids.hours,
            intervals=self._accounts.intervals,
            days=self._accounts.days,
            budget_kwh=self._accounts.budget_kwh,
            histograms=(self.control.durations, self.planner.durations, self._intake.delays),
        )

    def _assemble(self) -> None:
        current, clock, faults, write = self._current, self._clock, self._faults, self._disk.write
        shadow = current.settings.site.shadow
        last = recover_database(self._files.database, shadow, clock.now(), faults)
        notes = Notes(last.notes, shadow, write)
        # After a reboot or a jump the time may be wrong, and a stored price pass for the present.
        offset = notes.at_start("clock")
        if not (isinstance(offset, int | float) and abs(clock.offset() - offset) <= JUMP_S):
            last = last._replace(live_prices=frozenset(), choice=None)

        self._prices = prices = RecentPrices(write, last.live_prices)
        self._load_and_solar = metered = RecentLoadAndSolar(write)
        self._add_stored(last.history)
        self._battery = battery = BatteryReadings(current, notes)
        self._meter = meter = MeterReadings(current, battery)
        self._override = override = StandingOverride(clock, notes)
        self._accounts = accounts = Accounts(current, prices.real_time, write)
        accounts.restore(last.intervals, last.days)
        self._decisions = DecisionLog(current, accounts, write)
        self._bids = HourlyBids(current, notes, prices, accounts)

        self._link = link = BrokerLink(
            current, clock, faults, self._receive, self._refresh, self._connect
        )
        sources = Sources(
            self._history, accounts.discharged_kwh, self._add_stored, accounts.recount
        )
        self.planner = planner = Planner(
            current, clock, faults, self._disk, sources, self._run_job, self._refresh
        )
        owners = Destinations(
            prices, battery, meter, metered, override, accounts, planner.catch_up, self._refresh
        )
        self._intake = Intake(current, clock, faults, owners)
        energy = EnergyFlow(current, battery, meter, metered, accounts, notes)
        self._announcer = Announcer(clock, link.publish, self._bids.hours)
        self.control = Control(
            current,
            clock,
            Inputs(prices, energy, override, planner.plan_for, self._intake.unheard_limit),
            Books(accounts, self._decisions, notes),
            Hooks(
                link.is_connected,
                link.publish_setpoint,
                self._on_cycle,
                self._on_interval,
                self._on_lapse,
            ),
            last.choice,
        )

    async def _run_parts(self) -> None:
        settings, model = self._current.settings, self.planner.model.name
        mode = " in shadow mode" if settings.site.shadow else ""
        log.info("started%s with %s; page at %s", mode, model, settings.http.url)
        named = settings.model.name
        if named and named != model and self._files.model.exists():
            log.warning("model.name is %s, but the stored model stays until `bess train`", named)
        for doubt in settings.tariff.doubts():
            log.warning("%s", doubt)
        async with asyncio.TaskGroup() as parts:
            parts.create_task(self.control.run(self._notifier.feed_every_s))
            parts.create_task(self._link.run())
            parts.create_task(self.planner.run())
            parts.create_task(self._disk.run(lambda text: self._faults.report(Problem.DISK, text)))
            self.ready.set()
            self._notifier.send("READY=1")
            try:
                await asyncio.Future()
            finally:
                self._notifier.send("STOPPING=1")

    def _history(self, now: int) -> History:
        prices = self._prices.history(now)
        is_metered = self._current.settings.grid.behind_meter
        return self._load_and_solar.added_to(prices, now) if is_metered else prices

    def _add_stored(self, history: History) -> None:
        self._prices.add_stored(history)
        self._load_and_solar.add_stored(history)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if self.control.keep_time() and self._intake.take(topic, payload, retained):
            self.control.wake()

    def _refresh(self) -> None:
        self._bids_due = True
        self._announcer.refresh()
        self.control.wake()

    def _on_cycle(self, has_news: bool) -> None:
        if self._bids_due and self._link.is_connected():
            self._bids_due, now = False, self._clock.now()
            self._bids.update(self.planner.plan_for(interval_at(now)), now)
        site = self.view()
        self._announcer.announce(site, has_news)
        if has_news:
            self._notifier.send(f"STATUS={explain(site.decision, site.settings.money)}")
        self._notifier.send("WATCHDOG=1")

    def _on_interval(self) -> None:
        self._bids_due = True
        self._announcer.refresh()
        self.planner.catch_up()

    def _on_lapse(self, cause: str) -> None:
        self._faults.mention(Problem.CLOCK, f"{cause}; its inputs were taken afresh", for_s=600)
        self._link.reconnect()
        self.planner.start_afresh()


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
