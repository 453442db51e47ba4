"""Keeps the model and the plan up to date.

Every trigger only asks it to catch up. What needs doing follows from the clock and from what is
stored, so a trigger that is doubled does nothing, and one that is lost is made up by the next.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.cron import CronTrigger

from controller.daemon.books.disk_thread import Recorder
from controller.daemon.books.recovery import load
from controller.daemon.inputs.prices import LOOK_AHEAD, LOOK_BACK
from controller.daemon.jobs.child_main import Training
from controller.daemon.jobs.launch_child import JobFailed
from controller.daemon.site import Problem, Site
from controller.errors import UserError
from controller.models.training import REFIT_HOUR, Model, has_history_to_fit, refit_is_due
from controller.storage import archive
from controller.timegrid import DAY, INTERVAL_S, day_of, interval_at, interval_on, iso
from controller.valuation.plan import DEADLINE_HOUR, Plan

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 5.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 10.0, 600.0

Runner = Callable[[object, float], Awaitable[Any]]


class Planning:
    def __init__(
        self, site: Site, recorder: Recorder, run_job: Runner, on_plan: Callable[[], None]
    ) -> None:
        self._site, self._recorder, self._run_job, self._on_plan = site, recorder, run_job, on_plan
        self._wake = asyncio.Event()
        self._asked, self._busy = True, False
        self._prices_stale = False
        self._model_stamp = _stamp(site.files.model)
        self._retry_s, self._retry_at = _FIRST_RETRY_S, 0.0
        self._next_fit = 0

    @property
    def is_settled(self) -> bool:
        return not (self._asked or self._busy)

    def catch_up(self) -> None:
        self._asked = True
        self._wake.set()

    def start_afresh(self) -> None:
        """After a jump of the clock, or a change of settings."""
        self._prices_stale, self._retry_at, self._next_fit = True, 0.0, 0
        self.catch_up()

    async def run(self) -> None:
        async def on_schedule() -> None:
            self.catch_up()

        site, scheduler = self._site, AsyncIOScheduler(timezone=self._site.settings.zone)
        hours = CronTrigger(hour=f"{REFIT_HOUR},{DEADLINE_HOUR}", timezone=site.settings.zone)
        scheduler.add_job(on_schedule, hours, misfire_grace_time=None, coalesce=True)
        scheduler.start()
        try:
            while True:
                asked, self._asked, self._busy = self._asked, False, True
                failed = Problem.PLANNING in site.faults
                if await self._pick_up_files() or asked or failed:
                    await self._plan()
                    if await self._fit():
                        await self._plan()
                self._busy = False
                await site.clock.wait(
                    self._wake, max(_LOOK_EVERY_S, site.settings.control.heartbeat_s / 2)
                )
        finally:
            scheduler.shutdown(wait=False)

    async def _pick_up_files(self) -> bool:
        """`bess train` stores its history first and its model last."""
        site, path = self._site, self._site.files.model
        stamp = await self._recorder.call(lambda: _stamp(path))
        changed, self._model_stamp = stamp != self._model_stamp, stamp
        if changed:
            try:
                if model := await self._recorder.call(lambda: load(site, path, archive.load_model)):
                    self._adopt(model)
            except UserError as error:
                site.report(Problem.TRAINING, str(error))
        if changed or self._prices_stale:
            self._prices_stale, now = False, interval_at(site.clock.now())
            with contextlib.suppress(UserError):  # the recorder reports a failing disk
                span = now - LOOK_BACK, now + LOOK_AHEAD
                site.prices.add_stored(
                    await self._recorder.read(lambda stored: stored.history(*span))
                )
        return changed

    async def _plan(self) -> None:
        site, now = self._site, interval_at(self._site.clock.now())
        history, discharged = site.prices.history(now), site.ledger.discharged_kwh()
        request = site.strategy.request(site.model, history, discharged, now)
        if request is None or (site.plan and site.plan.serves(request)):
            site.report(Problem.PLANNING, None)
            return
        if site.clock.steady() < self._retry_at:
            return
        try:
            plan = Plan(request, await self._timed("plan", request))
        except JobFailed as error:
            site.report(Problem.PLANNING, f"planning failed, and will be tried again: {error}")
            self._retry_at = site.clock.steady() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
            return
        site.plan, site.planned_at, self._retry_s = plan, site.clock.now(), _FIRST_RETRY_S
        site.report(Problem.PLANNING, None)
        end = iso(request.end * INTERVAL_S, site.settings.zone)
        log.info("planned until %s with %s", end, request.model.name)
        self._on_plan()
        await self._save(site.files.plan, plan)

    async def _fit(self) -> bool:
        """The stored model keeps its kind. With none, the first is fitted when history allows."""
        site, now, zone = self._site, interval_at(self._site.clock.now()), self._site.settings.zone
        recipe, today = site.strategy.recipe, day_of(now, zone)
        is_first = self._model_stamp is None and site.model.until is None
        recipe = recipe if is_first else replace(recipe, name=site.model.name)
        is_due = recipe.is_fitted if is_first else refit_is_due(recipe, site.model, now, zone)
        if not is_due or now < self._next_fit:
            return False
        self._next_fit = interval_on(today + DAY, zone, REFIT_HOUR)
        stamp = self._model_stamp
        try:
            await self._recorder.flush()
            if not await self._recorder.read(
                lambda stored: has_history_to_fit(
                    recipe, site.model, stored.count_prices, today, zone
                )
            ):
                return False
            job = Training(replace(site.strategy, recipe=recipe), site.files.database, today)
            model = await self._timed("train", job)
        except (JobFailed, UserError) as error:
            site.report(Problem.TRAINING, f"training failed, so {site.model.name} stays: {error}")
            return False
        if stamp != await self._recorder.call(lambda: _stamp(site.files.model)):
            return False  # someone ran `bess train` meanwhile, and theirs stands
        self._adopt(model)
        await self._save(site.files.model, model)
        self._model_stamp = await self._recorder.call(lambda: _stamp(site.files.model))
        return True

    def _adopt(self, model: Model) -> None:
        self._site.model = model
        self._site.report(Problem.TRAINING, None)
        log.info("using the model %s, fitted on %.0f days of prices", model.name, model.days)

    async def _timed(self, task: str, job: object) -> Any:
        with self._site.timings.job.labels(task).time():
            return await self._run_job(job, self._site.settings.planning.job_timeout_s)

    async def _save(self, path: Path, thing: Model | Plan) -> None:
        try:
            await self._recorder.call(lambda: archive.save(path, thing))
            self._site.passing.pop(Problem.DISK, None)
        except (OSError, UserError) as error:
            cause = getattr(error, "strerror", error)
            message = f"cannot store {path}: {cause}; it is used from memory"
            self._site.mention(Problem.DISK, message, for_s=86_400)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_ino, status.st_mtime_ns
    except OSError:
        return None
