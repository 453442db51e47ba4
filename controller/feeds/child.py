"""The process that reads an operator's bytes for a daemon, and is given none of its logins.

It takes a `Job` as one line of JSON, answers in lines of JSON, and ends when its input closes.
"""

import asyncio
import json
import logging
import os
import sys
import time
from collections.abc import Mapping
from datetime import date
from pkgutil import resolve_name

from controller.errors import UserError
from controller.feeds.feed import Feed
from controller.feeds.fetcher import Fetcher
from controller.feeds.job import OPERATORS, Job
from controller.feeds.website import open_website
from controller.history import Issue, Series
from controller.site.jobs.talking_child import end_with_the_parent, say
from controller.timegrid import day_of, interval_at

_LIVE_TIMEOUT_S, _HISTORY_TIMEOUT_S = 15, 120
_ARCHIVE_DAYS = 60

log = logging.getLogger(__name__)


def _by_interval(prices: Series) -> dict[int, float]:
    return dict(zip(*(part.tolist() for part in prices.known()), strict=True))


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        say(log=record.getMessage(), is_warning=is_warning, subject=getattr(record, "subject", ""))


class _Pipe:
    """A feed's outlet, which passes on only what is new."""

    def __init__(self, takes_forecasts: bool) -> None:
        self.takes_forecasts = takes_forecasts
        self._sent: dict[int, float] = {}

    def offer_real_time(self, prices: Mapping[int, float]) -> None:
        if news := dict(prices.items() - self._sent.items()):
            say(real_time=news)
        self._sent = dict(prices)

    def offer_day_ahead(self, prices: Series) -> None:
        say(day_ahead=_by_interval(prices))

    def offer_forecast(self, issue: Issue) -> None:
        say(forecast=_by_interval(issue.prices), issued=issue.issued)

    async def run(self) -> None:
        """There is no connection to keep up."""


async def _follow(job: Job) -> None:
    operator = OPERATORS[job.operator]
    async with open_website(operator.urls(job.url)[1], _LIVE_TIMEOUT_S) as website:
        kind: type[Feed] = resolve_name(operator.feed)
        pipe = _Pipe(job.forecasts)
        await kind(website, job.location, pipe, time.time, operator.poll_s, job.known).run()


async def _fetch(job: Job) -> None:
    operator = OPERATORS[job.operator]
    history_url, live_url = operator.urls(job.url)
    today, days = day_of(interval_at(time.time()), operator.zone), map(date.fromisoformat, job.days)
    async with (
        open_website(history_url, _HISTORY_TIMEOUT_S) as website,
        open_website(live_url, _HISTORY_TIMEOUT_S) as archive,
    ):
        kind: type[Fetcher] = resolve_name(operator.fetcher)
        fetcher = kind(
            website, job.location, None, today, log.warning,
            archive=archive, archive_days=_ARCHIVE_DAYS,
        )  # fmt: skip
        async for month, history in fetcher.newest_first(days):
            real_time, day_ahead = map(_by_interval, (history.real_time, history.day_ahead))
            say(real_time=real_time, day_ahead=day_ahead, days=len(month))
    if fetcher.failed:
        raise UserError(f"{fetcher.failed[0]} could not be had{fetcher.advice}")
    say(advice=fetcher.advice)


def main() -> None:
    job = Job(**json.loads(sys.stdin.readline()))
    end_with_the_parent()
    logging.basicConfig(level=logging.INFO, handlers=[_Log()])
    if job.days:
        os.nice(15)  # the control loop and the live price come first
    try:
        asyncio.run(_fetch(job) if job.days else _follow(job))
    except UserError as error:
        say(error=str(error))


if __name__ == "__main__":
    main()
