"""Keeps the outlook fresh. No decision waits for it, or rests on it."""

import asyncio
import logging
import math
from collections.abc import Callable

from controller.history import History
from controller.policy.projection import Projection
from controller.site.clock import Clock
from controller.site.jobs.child_main import Projecting
from controller.site.jobs.launch_child import JobFailed
from controller.site.jobs.planner import Runner
from controller.site.throttle import QuietLog
from controller.site.view import SiteView
from controller.timegrid import INTERVAL_S

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 10.0
_FRESH_S, _STALE_S = 1800, 12 * 3600
"""Only in a replay, such as the demo, do hours pass while the next is made."""
_STRAYED_PERCENT = 5.0


class Projector:
    def __init__(
        self,
        clock: Clock,
        run_job: Runner,
        view: Callable[[], SiteView],
        history: Callable[[int], History],
    ) -> None:
        self._clock, self._run_job, self._view, self._history = clock, run_job, view, history
        self._log = QuietLog(log, clock, 86_400)
        self._latest: Projection | None = None
        self._tried_at = -math.inf
        self._basis: object = None

    def current(self, now: float) -> Projection | None:
        age_s = now - (self._latest.start - 1) * INTERVAL_S if self._latest else math.inf
        return self._latest if 0 <= age_s < _STALE_S else None

    async def run(self) -> None:
        while True:
            await self._clock.wait(asyncio.Event(), _LOOK_EVERY_S)
            site = self._view()
            job, timer = self._job_due(site), site.tally.job_s.labels("outlook")
            timeout_s = site.settings.planning.job_timeout_s
            del site  # it would keep a plan in memory after the next has come
            if job:
                try:
                    with timer.time():
                        self._latest = await self._run_job(job, timeout_s)
                except JobFailed as error:
                    self._latest = None
                    self._log.write(logging.WARNING, "outlook", f"there is no outlook: {error}")

    def _job_due(self, site: SiteView) -> Projecting | None:
        plan, soc, now = site.plan_in_use, site.setpoint.soc_percent, site.interval
        if plan is None or soc is None:
            self._latest, self._basis = None, None
            return None
        if site.offer is None and site.now % INTERVAL_S < site.settings.control.price_wait_s:
            return None  # the price is about to come, and must not be kept waiting
        basis, age_s = (site.planned_at, site.override), site.steady - self._tried_at
        has_strayed = age_s > INTERVAL_S and self._has_strayed(now, soc)
        if basis == self._basis and age_s < _FRESH_S and not has_strayed:
            return None
        self._basis, self._tried_at = basis, site.steady
        hours = ((now + 1) * INTERVAL_S - site.now) / 3600
        soc = site.strategy.terms.battery.soc_after(soc, site.setpoint.power_kw, hours)
        history, budget_kwh = self._history(now), site.budget_kwh(now)
        return Projecting(site.strategy, plan.request, history, now, soc, site.override, budget_kwh)

    def _has_strayed(self, now: int, soc_percent: float) -> bool:
        if not (latest := self._latest) or not latest.start <= now < latest.end - 1:
            return False
        span = slice(now - latest.start, now - latest.start + 2)
        low, high = (latest.columns[f"soc_{end}_percent"][span] for end in ("low", "high"))
        return not low.min() - _STRAYED_PERCENT <= soc_percent <= high.max() + _STRAYED_PERCENT
