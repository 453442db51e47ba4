"""The plans that a daemon would have had through a trial, refitting and planning when it would."""

import contextlib
import sys
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

from controller.backtest.trial import Trial, metered_kw
from controller.demand import Peaks
from controller.errors import UserError
from controller.history import REACH, History
from controller.learning.fitting import Progress, fit_model
from controller.models.forecast import REFRESH, REMEMBERED, STALE
from controller.models.names import FORESIGHT
from controller.models.profiles import is_settled
from controller.models.training import (
    REFIT_HOUR,
    Model,
    has_history_to_fit,
    refit_is_due,
    training_outlook,
)
from controller.timegrid import DAY, PER_HOUR, interval_on, operating_day
from controller.valuation.backward_pass import make_plan
from controller.valuation.plan import DEADLINE_HOUR, Plan, Request, is_served

_THREADS = 2
_SPANS_AHEAD = 9
_Item = TypeVar("_Item")


class Span(NamedTuple):
    """Intervals of one day, from one moment of planning to the next."""

    day: date
    start: int
    end: int


class PlanSchedule:
    def __init__(
        self, history: History, trial: Trial, peaks: Peaks | None, report: Progress
    ) -> None:
        self._history, self._trial, self._peaks = history, trial, peaks
        self._strategy, self._zone = trial.strategy, trial.strategy.zone
        last_fit = trial.until if self._strategy.fitting.refit_every_days else trial.first_day
        self._past = training_outlook(history, last_fit, self._zone)
        self._model = fit_model(
            self._strategy, history, trial.first_day, past=self._past, report=report
        )
        self._fits: dict[date, Future[Model]] = {}
        self._heard, self._issues_heard = history.heard, 0
        self._known_from = [issue.known_from for issue in history.issues]
        self.traded_until = 0
        """Trading leaves a span early when a peak has risen, and the rest is planned again."""
        caveat = self._strategy.caveat(self._model)
        self.caveat = caveat and f"at the start, {caveat}"

    def plans(self, discharged_kwh: Mapping[date, float]) -> Iterator[tuple[Span, Plan | None]]:
        """Each rests only on what was known as its span began, so other threads make the next
        few meanwhile. A warranty's must wait for `discharged_kwh`, and a demand charge's for the
        peaks, which the trading adds to."""
        with _taking_short_turns(), ThreadPoolExecutor(_THREADS) as pool:
            ahead = 0 if self._strategy.warranty or self._peaks else _SPANS_AHEAD
            for span, job in _read_ahead(self._begin(discharged_kwh, pool), ahead):
                plan = job and job()
                yield span, plan if plan and plan.covers(span.start) else None

    def _begin(
        self, discharged_kwh: Mapping[date, float], pool: ThreadPoolExecutor
    ) -> Iterator[tuple[Span, Callable[[], Plan] | None]]:
        planned = None
        job: Callable[[], Plan] | None = None
        for span in (span for day in self._trial.days for span in self._spans(day)):
            self._refit(span.day, span.start, pool)
            while True:
                request = self._request(span, discharged_kwh)
                if request and not (planned and is_served(request, planned)):
                    _ = request.chain  # its many small steps would each wait for the interpreter
                    planned, make = request, partial(make_plan, request, not self._trial.on_bids)
                    # One on a forecast is so quick that another thread would only add to its cost.
                    job = cache(make) if request.blend else pool.submit(make).result
                yield span, job
                if not self._peaks or self.traded_until == span.end:
                    break
                span = span._replace(start=self.traded_until)

    def _spans(self, today: date) -> list[Span]:
        day = operating_day(today, self._zone)
        hours = self._strategy.terms.publication_hour, DEADLINE_HOUR
        moments = {day.start, *(interval_on(today, self._zone, hour) for hour in hours), day.end}
        if self._strategy.terms.connection.behind_meter and not all(
            is_settled(self._history, each, self._zone) for each in (today, today + DAY)
        ):
            moments |= {now for now in range(day.start, day.end) if now % PER_HOUR == 0}
        first, last = (bisect_left(self._known_from, at) for at in (day.start - STALE, day.end))
        for issue, following in pairwise([*self._known_from[first:last], day.end]):
            blends = range(issue, min(following, issue + STALE + 1), REFRESH)
            moments |= {now for now in blends if now >= day.start}
        return [Span(today, start, end) for start, end in pairwise(sorted(moments))]

    def _refit(self, today: date, now: int, pool: ThreadPoolExecutor) -> None:
        """Tried once a day. If it cannot be done the old model stays, as it does at a site.

        A fit sees nothing from its day on, so the next is begun as soon as that day is known.
        """
        fitting, prices, zone = self._strategy.fitting, self._history.real_time, self._zone
        if (
            now == interval_on(today, zone, REFIT_HOUR)
            and refit_is_due(fitting, self._model, now, zone)
            and has_history_to_fit(fitting, self._model, prices.count, today, zone)
        ):
            with contextlib.suppress(UserError):
                self._model = (self._fits.pop(today, None) or self._fit(today, pool)).result()
        if self._model.until and fitting.refit_every_days:
            due = self._model.until + fitting.refit_every_days * DAY
            if today < due < self._trial.until and due not in self._fits:
                self._fits = {due: self._fit(due, pool)}

    def _fit(self, until: date, pool: ThreadPoolExecutor) -> Future[Model]:
        return pool.submit(fit_model, self._strategy, self._history, until, self._model, self._past)

    def _request(self, span: Span, discharged_kwh: Mapping[date, float]) -> Request | None:
        history, now = self._history, span.start
        is_afternoon = now >= interval_on(
            span.day, self._zone, self._strategy.terms.publication_hour
        )
        published_until = interval_on(span.day + (1 + is_afternoon) * DAY, self._zone)
        count = bisect_right(self._known_from, now)
        if news := history.issues[self._issues_heard : count]:
            self._heard = self._heard.after(news, now - REMEMBERED, now + REACH)
            self._issues_heard = count
        known = replace(
            history,
            real_time=history.real_time.before(now),
            day_ahead=history.day_ahead.before(published_until),
            load=history.load.before(now),
            solar=history.solar.before(now),
            heard=self._heard,
            issues=(),
        )
        request = self._strategy.request(self._model, known, discharged_kwh, now, self._peaks)
        if request and self._model.name == FORESIGHT:
            real = history.real_time.window(request.outlook.start, request.outlook.end)
            request = replace(request, outlook=replace(request.outlook, day_ahead=real))
            load, solar = metered_kw(history, now, request.outlook.end)
            request = replace(request, load_kw=load, solar_kw=solar, blend=None, loads=None)
        return request


@contextlib.contextmanager
def _taking_short_turns() -> Iterator[None]:
    """A plan needs the interpreter some thirty times, and would wait 5 ms for it at each."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)


def _read_ahead(items: Iterator[_Item], count: int) -> Iterator[_Item]:
    waiting = deque[_Item]()
    for item in items:
        waiting.append(item)
        if len(waiting) > count:
            yield waiting.popleft()
    yield from waiting
