"""Keeps the model and the plan up to date.

Every trigger only asks it to catch up. What needs doing follows from the clock and from what is
stored, so a trigger that is doubled does nothing, and one that is lost is made up by the next.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from controller.demand import Peaks
from controller.errors import UserError
from controller.history import History
from controller.models.training import (
    REFIT_HOUR,
    Model,
    has_history_to_fit,
    has_more_history,
    refit_is_due,
)
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.site.books.disk_thread import DiskThread
from controller.site.clock import Clock
from controller.site.faults import Faults, Problem
from controller.site.jobs.child_main import Training
from controller.site.jobs.launch_child import JobFailed
from controller.site.memory import Plans, recent_history, recover_file, stamp_of
from controller.site.tally import Tally
from controller.storage import archive
from controller.storage.cycle_counts import CycleCount, load_counts
from controller.storage.database import Database
from controller.storage.directory import StateDirectory, TooNew
from controller.timegrid import DAY, INTERVAL_S, day_of, interval_at, interval_on, iso
from controller.valuation.plan import Plan, Request, Reserve

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 5.0
_STAND_IN_S = 30.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 10.0, 600.0

Runner = Callable[[object, float], Awaitable[Any]]


class Materials(NamedTuple):
    """What a job is made from."""

    history: Callable[[int], History]
    discharged_kwh: Callable[[], Mapping[date, float]]
    add_stored: Callable[[History], None]
    """Takes in the history that `bess train` has put in the database."""
    recount: Callable[[CycleCount | None], None]
    peaks: Callable[[], Peaks | None]
    reserve: Callable[[], Reserve | None]


class Planner:
    def __init__(
        self,
        settings: Settings,
        strategy: Strategy,
        clock: Clock,
        faults: Faults,
        disk: DiskThread,
        tally: Tally,
        run_job: Runner,
        materials: Materials,
        plans: Plans,
        on_plan: Callable[[], None],
    ) -> None:
        self._settings, self._strategy, self._clock = settings, strategy, clock
        self._faults, self._disk, self._tally = faults, disk, tally
        self._materials, self._run_job, self._on_plan = materials, run_job, on_plan
        self._files = StateDirectory(settings.site.state_dir)
        self._model, self._model_stamp, self._plan, self._planned_at, is_in_force = plans
        self._stands_in_until = clock.steady() + _STAND_IN_S * is_in_force
        self._wake = asyncio.Event()
        self._asked, self._busy, self._history_is_read = True, False, False
        self._counts_stamp: tuple[int, int] | None = None
        self._read_cycle_counts()
        self._retry_s, self._retry_at = _FIRST_RETRY_S, 0.0
        self._next_fit = 0

    @property
    def model(self) -> Model:
        return self._model

    @property
    def plans(self) -> Plans:
        return Plans(self._model, self._model_stamp, self._plan, self._planned_at)

    def plan_for(self, interval: int) -> Plan | None:
        """A plan that is out of date still trades, but never one for another feed. One for another
        battery stands in only for the moments in which a reload's new plan is being made."""
        if not (self._plan and self._plan.covers(interval)):
            return None
        own, wanted = self._plan.request.terms, self._strategy.terms
        suits = own.battery == wanted.battery or self._clock.steady() < self._stands_in_until
        return self._plan if suits and own.late_prices == wanted.late_prices else None

    @property
    def is_settled(self) -> bool:
        return not (self._asked or self._busy)

    def catch_up(self) -> None:
        self._asked = True
        self._wake.set()

    def reconsider(self) -> None:
        """History has been added to the database."""
        self._history_is_read, self._next_fit = False, 0
        self.catch_up()

    async def run(self) -> None:
        while True:
            asked, self._asked, self._busy = self._asked, False, True
            failed = Problem.PLANNING in self._faults.present()
            if await self._pick_up_files() or asked or failed:
                await self._replan()
                if not self._strategy.terms.knows_prices and await self._fit():
                    await self._replan()
            self._busy = False
            await self._clock.wait(
                self._wake, max(_LOOK_EVERY_S, self._settings.control.heartbeat_s / 2)
            )

    async def _pick_up_files(self) -> bool:
        """`bess train` stores its history first and its model last."""
        path, faults = self._files.model, self._faults
        stamp = await self._disk.call(lambda: stamp_of(path))
        changed, self._model_stamp = stamp != self._model_stamp, stamp
        if changed:
            try:
                if model := await self._disk.call(
                    lambda: recover_file(path, archive.load_model, faults)
                ):
                    self._adopt(model)
            except UserError as error:
                self._faults.report(Problem.TRAINING, str(error))
        if changed or not self._history_is_read:
            self._history_is_read, now = True, interval_at(self._clock.now())
            try:
                self._materials.add_stored(
                    await self._disk.read(
                        lambda stored: recent_history(stored, now, self._settings.site.shadow)
                    )
                )
                changed = True
            except UserError:  # the disk thread reports a failing disk
                self._history_is_read = False
        if await self._disk.call(lambda: stamp_of(self._files.cycle_counts)) != self._counts_stamp:
            with contextlib.suppress(TooNew):  # the next start will refuse it, and say why
                self._read_cycle_counts()
            self._on_plan()
            return True
        return changed

    def _read_cycle_counts(self) -> None:
        """What `bess cycles --set` has left. It is a few lines, and comes a few times a year."""
        path = self._files.cycle_counts
        self._counts_stamp = stamp_of(path)
        counts = recover_file(path, load_counts, self._faults)
        if counts and not self._settings.site.shadow:
            log.info("the count of cycles was set to %g at %s", counts[-1].cycles, counts[-1].time)
            self._materials.recount(counts[-1])

    async def _replan(self) -> None:
        now = interval_at(self._clock.now())
        history, discharged = self._materials.history(now), self._materials.discharged_kwh()
        peaks, reserve = self._materials.peaks(), self._materials.reserve()
        request = self._strategy.request(self._model, history, discharged, now, peaks, reserve)
        if request is None or (self._plan and self._plan.serves(request)):
            self._faults.report(Problem.PLANNING, None)
            return
        if self._clock.steady() < self._retry_at:
            return
        try:
            plan = Plan(request, await self._timed("plan", request))
        except JobFailed as error:
            self._faults.report(
                Problem.PLANNING, f"planning failed, and will be tried again: {error}"
            )
            self._stands_in_until = 0.0
            self._on_plan()
            self._retry_at = self._clock.steady() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
            return
        # A plan on a forecast comes 48 times a day, which would wear out a flash disk.
        old = self._plan and self._plan.request
        is_revision = request.blend and old and _gist(old) == _gist(request)
        self._plan, self._planned_at, self._retry_s = plan, self._clock.now(), _FIRST_RETRY_S
        self._faults.report(Problem.PLANNING, None)
        end = iso(request.end * INTERVAL_S, self._settings.zone)
        self._on_plan()
        if not is_revision:
            log.info("planned until %s with %s", end, request.model.name)
            await self._save(self._files.plan, plan)

    async def _fit(self) -> bool:
        """The stored model keeps its kind. With none, the first is fitted when history allows."""
        now, zone = interval_at(self._clock.now()), self._settings.zone
        fitting, today = self._strategy.fitting, day_of(now, zone)
        is_first = self._model_stamp is None and self._model.until is None
        fitting = fitting if is_first else replace(fitting, name=self._model.name)
        is_due = fitting.is_fitted if is_first else refit_is_due(fitting, self._model, now, zone)
        # A correction for other terms is of no use, so even the same prices are worth a new fit.
        is_outgrown = self._strategy.has_outgrown(self._model) and fitting.refit_days != 0
        may_grow = bool(self._settings.market.feed and fitting.refit_every_days) and not is_first
        if not (is_due or is_outgrown or may_grow) or now < self._next_fit:
            return False
        noon = interval_on(today, zone, REFIT_HOUR)
        is_only_a_look = now < noon and not (is_due or is_outgrown)
        self._next_fit = noon if is_only_a_look else interval_on(today + DAY, zone, REFIT_HOUR)
        stamp, in_hand = self._model_stamp, Model() if is_outgrown else self._model

        def is_ready(stored: Database) -> bool:
            count = stored.count_prices
            if may_grow and has_more_history(fitting, self._model, count, zone):
                return True
            is_wanted = is_due or is_outgrown
            return is_wanted and has_history_to_fit(fitting, in_hand, count, today, zone)

        try:
            await self._disk.flush()
            if not await self._disk.read(is_ready):
                return False
            job = Training(
                replace(self._strategy, fitting=fitting),
                self._files.database,
                today,
                self._model,
            )
            model = await self._timed("train", job)
        except (JobFailed, UserError) as error:
            self._faults.report(
                Problem.TRAINING, f"training failed, so {self._model.name} stays: {error}"
            )
            return False
        if stamp != await self._disk.call(lambda: stamp_of(self._files.model)):
            return False  # someone ran `bess train` meanwhile, and theirs stands
        self._adopt(model)
        await self._save(self._files.model, model)
        self._model_stamp = await self._disk.call(lambda: stamp_of(self._files.model))
        return True

    def _adopt(self, model: Model) -> None:
        self._model = model
        self._faults.report(Problem.TRAINING, None)
        log.info("using the model %s, fitted on %.0f days of prices", model.name, model.days)

    async def _timed(self, task: str, job: object) -> Any:
        with self._tally.job_s.labels(task).time():
            return await self._run_job(job, self._settings.planning.job_timeout_s)

    async def _save(self, path: Path, thing: Model | Plan) -> None:
        try:
            await self._disk.call(lambda: archive.save(path, thing))
            self._faults.withdraw(Problem.DISK)
        except (OSError, UserError) as error:
            cause = getattr(error, "strerror", error)
            message = f"cannot store {path}: {cause}; it is used from memory"
            self._faults.mention(Problem.DISK, message, for_s=86_400)


def _gist(request: Request) -> tuple[object, ...]:
    return request.terms, request.model, request.end
