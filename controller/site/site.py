"""Builds a site's parts from its settings and a memory, and gives the memory back at its end."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from controller.demand import Peaks
from controller.history import History
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from controller.site.books.decision_log import DecisionLog
from controller.site.books.demand_book import DemandBook
from controller.site.books.disk_thread import DiskThread
from controller.site.books.ledger import Ledger
from controller.site.books.notes import Notes
from controller.site.clock import Clock
from controller.site.control.energy_flow import EnergyFlow
from controller.site.control.hourly_bids import HourlyBids
from controller.site.control.loop import Control, Hooks, Parts
from controller.site.faults import Faults, Problem
from controller.site.inputs.battery_readings import BatteryReadings
from controller.site.inputs.intake import Destinations, Intake
from controller.site.inputs.load_and_solar import RecentLoadAndSolar
from controller.site.inputs.meter_readings import MeterReadings
from controller.site.inputs.override import StandingOverride
from controller.site.inputs.price_forecasts import RecentForecasts
from controller.site.inputs.prices import RecentPrices
from controller.site.jobs.planner import Materials, Planner, Runner
from controller.site.memory import Memory
from controller.site.projector import Projector
from controller.site.tally import Tally
from controller.site.view import SiteView
from controller.timegrid import interval_at


class Host(NamedTuple):
    """What the supervisor lends to each site in turn."""

    clock: Clock
    disk: DiskThread
    notes: Notes
    tally: Tally
    run_job: Runner


class Site:
    def __init__(self, settings: Settings, memory: Memory, host: Host, hooks: Hooks) -> None:
        clock, disk, notes, tally, run_job = host
        strategy = strategy_of(settings)
        self._settings, self._strategy, self._clock, self._tally = settings, strategy, clock, tally
        self._faults = faults = Faults(clock)

        self.prices = prices = RecentPrices(disk.write, memory.live_prices)
        self._forecasts = RecentForecasts(disk.write, interval_at(clock.now()))
        self._load_and_solar = load_and_solar = RecentLoadAndSolar(disk.write)
        self._battery = battery = BatteryReadings(settings, strategy, notes)
        self._meter = meter = MeterReadings(settings, strategy, load_and_solar.solar_kw)
        self._override = override = StandingOverride(clock, notes)
        self._ledger = ledger = Ledger(settings, strategy, prices.paid(strategy.terms), disk.write)
        ledger.restore(memory.intervals, memory.days)
        self._demand = demand = DemandBook(strategy.terms.tariff, ledger, interval_at(clock.now()))
        self._add_stored(memory.history)

        self._bids = HourlyBids(strategy, notes, prices, ledger)
        materials = Materials(
            self._history, ledger.discharged_kwh, self._add_stored, ledger.recount,
            self._peaks, lambda: override.current and override.current.reserve,
        )  # fmt: skip
        self.planner = planner = Planner(
            settings, strategy, clock, faults, disk, tally, run_job, materials, memory.plans,
            lambda: self.control.wake(has_news=True),
        )  # fmt: skip
        self._projector = Projector(clock, run_job, lambda: self.view({}, {}, True), self._history)
        self._energy = energy = EnergyFlow(strategy, battery, meter, load_and_solar, ledger, notes)
        decisions = DecisionLog(settings, ledger, tally, disk.write)
        parts = Parts(
            prices, energy, override, planner, self._bids, ledger, decisions, tally, faults,
            demand, load_and_solar,
        )  # fmt: skip
        self.control = Control(settings, strategy, clock, parts, hooks, memory.decision)
        owners = Destinations(
            prices, self._forecasts, battery, meter, load_and_solar, override, ledger,
            planner.catch_up, self.control.wake,
        )  # fmt: skip
        self.intake = Intake(settings, clock, faults, tally, owners)
        for reading in memory.readings:
            self.intake.pass_on(reading, clock.now())

    def start(self, tasks: asyncio.TaskGroup, longest_sleep_s: float) -> None:
        """An error in the control loop is the one that ends the process."""
        self._tasks = [
            tasks.create_task(self.control.run(longest_sleep_s)),
            tasks.create_task(self._faults.keep_running("planning", self.planner.run)),
            tasks.create_task(self._faults.keep_running("the outlook", self._projector.run)),
        ]

    def close(self, now: float, jump_s: float = 0.0) -> Memory:
        """`now` is by the clock as it ran before any jump."""
        for task in self._tasks:
            task.cancel()
        self.control.close(now)
        self._override.follow_jump(jump_s)
        self._forecasts.flush(interval_at(now))
        return Memory(
            replace(self._history(interval_at(now), ahead=True), imports=self._demand.imports()),
            list(self._ledger.intervals.values()),
            self._ledger.days,
            self.prices.live,
            self.control.decision,
            self.planner.plans,
            [*self._battery.believed(), *self._meter.believed()],
        )

    def view(
        self, faults: Mapping[Problem, str], origins: Mapping[str, str], connected: bool
    ) -> SiteView:
        now = self._clock.now()
        return SiteView(
            settings=self._settings,
            strategy=self._strategy,
            now=now,
            steady=self._clock.steady(),
            connected=connected,
            origins=origins,
            faults={**self._faults.present(), **faults},
            tally=self._tally,
            real_time=self.prices.real_time,
            day_ahead=self.prices.day_ahead,
            forecasts=self._forecasts.heard,
            live_prices=self.prices.live,
            reported_kw=self._battery.reported_kw(now),
            complaint=self._battery.complaint(now),
            stuck=self._battery.stuck(),
            unheard_limit=self._battery.unheard_limit,
            flows=self._meter.flows(now),
            meter_lacks=self._meter.lack(now),
            meter_lie=self._meter.lie,
            meter_oddity=self._meter.oddity(now),
            past_limit_s=self._energy.past_limit_s(now),
            load_kw=self._load_and_solar.load_kw,
            solar_kw=self._load_and_solar.solar_kw,
            override=self._override.current,
            model=self.planner.model,
            plan=self.planner.plans.plan,
            plan_in_use=self.planner.plan_for(interval_at(now)),
            planned_at=self.planner.plans.planned_at,
            outlook=self._projector.current(now),
            offer=self.control.offer,
            setpoint=self.control.decision,
            decision=self.control.record,
            bids=self._bids.hours,
            intervals=self._ledger.intervals,
            read_days=lambda: self._ledger.days,
            budget_kwh=self._ledger.budget_kwh,
            peaks=self._demand.peaks,
            reserve_reach_percent=self.control.reserve_reach_percent,
        )

    def _history(self, now: int, ahead: bool = False) -> History:
        prices = self._forecasts.added_to(self.prices.history(now, ahead), now)
        is_metered = self._settings.grid.behind_meter
        return self._load_and_solar.added_to(prices, now) if is_metered else prices

    def _add_stored(self, history: History) -> None:
        self.prices.add_stored(history)
        self._forecasts.add_stored(history, interval_at(self._clock.now()))
        self._load_and_solar.add_stored(history)
        self._ledger.settle_unpriced()
        self._demand.add_stored(history)

    def _peaks(self) -> Peaks | None:
        return self._demand.peaks[0] if self._strategy.terms.tariff.has_demand else None
