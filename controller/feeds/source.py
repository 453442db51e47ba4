"""`[market] feed` as a source of the site: live prices, and whatever history it lacks."""

import asyncio
import json
import logging
import os
import re
import sys
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from datetime import date

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.errors import UserError
from controller.feeds.job import OPERATORS, Job
from controller.history import History, Series
from controller.models.training import FIRST_FIT_DAYS
from controller.settings.site import Settings
from controller.site.facts import DayAhead, PriceForecast, RealTime
from controller.site.faults import Problem
from controller.site.jobs.talking_child import lines_from
from controller.site.seam import Port, Source
from controller.timegrid import (
    DAY,
    PER_DAY,
    day_of,
    days_between,
    interval_at,
    interval_on,
    operating_day,
)

COMMAND = [sys.executable, "-P", "-m", "controller.feeds.child"]
HISTORY_DAYS = 730
_WHOLE_DAYS = 15
"""So far back, a day with any gap is fetched again. Before that, one that is half missing."""
_LOOK_AGAIN_S, _FIRST_RETRY_S, _LONGEST_RETRY_S = 6 * 3600, 10, 3600
_MOST_TROUBLES = 8
_PASSED_ON = re.compile(r"(?i)(https?|no)_proxy|SSL_CERT_(FILE|DIR)|PYTHON(PATH|HOME)|LANG|TZ")

log = logging.getLogger(__name__)


class Said(BaseModel):
    """A line from the child, which is trusted no more than what it has read."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    real_time: dict[int, float] = {}
    day_ahead: dict[int, float] = {}
    forecast: dict[int, float] = {}
    issued: float = Field(0, ge=0, le=2**32)
    days: int = 0
    log: str = ""
    is_warning: bool = False
    subject: str = ""
    """Of a trouble that the log line begins, changes or ends."""
    advice: str = ""
    error: str = ""


class FeedSource(Source):
    def __init__(self, settings: Settings) -> None:
        self._settings, self._operator = settings, OPERATORS[settings.market.feed or ""]
        self._has_looked = False
        if self.is_live:
            origin = f"from {self._operator.name} for {settings.market.location}"
            self.origins = dict.fromkeys(("real_time_price", "day_ahead_prices"), origin)

    @property
    def is_live(self) -> bool:
        """Where the settings name another source of the price, it brings only the history."""
        return not self._settings.inputs.real_time_price.origin

    def check(self) -> None:
        self._job()

    def carry_on(self, settings: Settings) -> bool:
        def wiring(its: Settings) -> tuple[object, ...]:
            return its.market, its.wants_feeds_forecasts, its.inputs.real_time_price.origin

        if is_same := wiring(settings) == wiring(self._settings):
            self._settings = settings
        return is_same

    async def run(self, site: Port) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_history(site))
            if self.is_live:
                tasks.create_task(self._keep_following(site))

    async def latest_price(self, wait_s: float) -> RealTime:
        """Raises `UserError` if none comes in that time."""
        trouble = ""
        with suppress(TimeoutError):
            job = self._job()._replace(forecasts=False)
            async with asyncio.timeout(wait_s), aclosing(_ask(job)) as lines:
                async for said in lines:
                    if said.real_time:
                        return RealTime(*max(said.real_time.items()))
                    trouble = trouble or (f": {said.log}" if said.is_warning else "")
        raise UserError(f"no price from {self._operator.name} in {wait_s:g} s{trouble}")

    async def fetch(self, days: Sequence[date]) -> AsyncGenerator[tuple[History, Said], None]:
        """Those days' prices, a month at a time and newest first. Raises `UserError`."""
        zone, limit = self._operator.zone, self._settings.limits.price_per_mwh
        span = range(interval_on(min(days), zone), interval_on(max(days) + DAY, zone))

        def sound(prices: dict[int, float]) -> Series:
            return Series.of({i: p for i, p in prices.items() if i in span and abs(p) <= limit})

        async with aclosing(_ask(self._job()._replace(days=list(map(str, days))))) as lines:
            async for said in lines:
                yield History(sound(said.real_time), sound(said.day_ahead)), said

    def _job(self) -> Job:
        market = self._settings.market
        location = self._operator.find_location(market.location or "", "market.location")
        return Job(
            str(market.feed), location, market.feed_url, self._settings.wants_feeds_forecasts
        )

    async def _keep_following(self, site: Port) -> None:
        while True:
            try:
                await self._follow(site)
            except UserError as error:
                log.warning("%s", message := f"the feed stopped, and starts again: {error}")
                site.faults.report(Problem.FEED, message)
            await site.clock.wait(asyncio.Event(), _FIRST_RETRY_S)

    async def _follow(self, site: Port) -> None:
        present, known = interval_at(site.clock.now()), []
        with suppress(UserError):  # it must trade even with no disk
            stored = await site.stored(present - 2 * PER_DAY, present - 1)
            known = stored.real_time.known()[0].tolist()
        troubles: dict[str, str] = {}
        async with aclosing(_ask(self._job()._replace(known=known))) as lines:
            async for said in lines:
                if said.day_ahead:
                    site.hear([DayAhead(said.day_ahead)])
                if said.forecast:
                    site.hear([PriceForecast(said.forecast, said.issued)])
                for price in sorted(said.real_time.items()):
                    site.hear([RealTime(*price)])
                troubles.pop(said.subject, None)
                if said.is_warning and len(troubles) < _MOST_TROUBLES:
                    troubles[said.subject] = said.log
                # A passing 403 is usual, and is no fault while prices come.
                present = interval_at(site.clock.now())
                if site.has_price(present) or site.has_price(present - 1):
                    site.faults.report(Problem.FEED, None)
                elif troubles:
                    site.faults.report(Problem.FEED, "; ".join(troubles.values()))

    async def _keep_history(self, site: Port) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                await self._fill_history(site)
                wait_s, retry_s = _LOOK_AGAIN_S, _FIRST_RETRY_S
            except UserError as error:
                message = f"the history is incomplete, and will be fetched again: {error}"
                log.warning("%s", message)
                site.faults.report(Problem.HISTORY, message)
                wait_s, retry_s = retry_s, min(2 * retry_s, _LONGEST_RETRY_S)
            await site.clock.wait(asyncio.Event(), wait_s)

    async def _fill_history(self, site: Port) -> None:
        name, zone, advice, done = self._operator.name, self._operator.zone, "", 0
        today = day_of(interval_at(site.clock.now()), zone)
        count = min(HISTORY_DAYS, self._settings.model.training_days)
        days = days_between(today - count * DAY, today - DAY)
        start, end = interval_on(days[0], zone), interval_on(today, zone)
        stored = (await site.stored(start, end)).real_time
        wanted = [day for day in days if self._lacks(stored, day, today)]
        held = stored.count(start, end)
        # Later tries leave the last one's trouble on show, and a small top-up is no news.
        is_awaited, self._has_looked = len(wanted) > _WHOLE_DAYS and not self._has_looked, True

        def show_progress() -> None:
            if is_awaited:
                progress = f"fetching {name}'s history: {done} of {len(wanted)} days"
                site.faults.report(Problem.HISTORY, progress)

        show_progress()
        if wanted:
            async with aclosing(self.fetch(wanted)) as months:
                async for history, said in months:
                    if len(history.real_time.values):
                        await site.store(history)
                    held, done = held + len(said.real_time), done + said.days
                    advice = said.advice or advice
                    show_progress()
        if held < min(FIRST_FIT_DAYS, count / 2) * PER_DAY:
            raise UserError(f"{name} gave only {held // PER_DAY} days{advice}")
        site.faults.report(Problem.HISTORY, None)

    def _lacks(self, stored: Series, day: date, today: date) -> bool:
        span = operating_day(day, self._operator.zone)
        share = stored.count(span.start, span.end) / len(span.slots)
        return share < (1 if day >= today - _WHOLE_DAYS * DAY else 0.5)


async def _ask(job: Job) -> AsyncGenerator[Said, None]:
    """What a child says, until it has done the job. Raises `UserError` if it fails."""
    request = json.dumps(job._asdict()).encode() + b"\n"
    environment = {name: value for name, value in os.environ.items() if _PASSED_ON.fullmatch(name)}
    async with aclosing(lines_from(COMMAND, request, environment)) as lines:
        async for line in lines:
            try:
                said = Said.model_validate_json(line)
            except ValidationError:
                raise UserError("its process said what cannot be understood") from None
            if said.error:
                raise UserError(said.error)
            if said.log:
                log.log(logging.WARNING if said.is_warning else logging.INFO, "%s", said.log)
            yield said
