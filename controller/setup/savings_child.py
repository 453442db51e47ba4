"""The process that gathers a site's past and trades through it. It speaks in lines of JSON."""

import asyncio
import contextlib
import os
import pickle
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.backtest.accounts import bills_by_month
from controller.backtest.coverage import Coverage
from controller.backtest.score import score
from controller.backtest.simulation import replay, self_consume
from controller.backtest.trial import trial_for
from controller.errors import UserError
from controller.feeds.source import FeedSource
from controller.files.options import ReadOptions
from controller.files.read import read_prices
from controller.history import NOTHING, History, Series
from controller.home_assistant.client import connect
from controller.home_assistant.load_and_solar import past_load_and_solar
from controller.settings.site import Settings
from controller.setup.tariff_day import with_retailers_rates
from controller.site.jobs.talking_child import end_with_the_parent, say
from controller.storage.database import Database
from controller.storage.directory import StateDirectory
from controller.timegrid import DAY, PER_DAY, day_of, days_between, interval_at, interval_on

_TESTED_DAYS = _TRAINED_DAYS = 365
_PRICE_DELAY_S = 25
"""As AEMO's come."""


def _joined(histories: list[History]) -> History:
    """Where they overlap, the later one stands."""

    def join(name: str) -> Series:
        parts: list[Series] = [it for each in histories if len((it := getattr(each, name)).values)]
        start = min((it.start for it in parts), default=0)
        values = np.full(max((it.end for it in parts), default=0) - start, np.nan)
        for part in parts:
            intervals, known = part.known()
            values[intervals - start] = known
        return Series(start, values) if np.isfinite(values).any() else NOTHING

    return History(*map(join, ("real_time", "day_ahead", "load", "solar")))


async def _gather(settings: Settings, files: list[Path], notes: list[str]) -> History:
    """From the site's own record, then Home Assistant's, then the owner's files."""
    zone, found = settings.zone, list[History]()
    today = day_of(interval_at(time.time()), zone)
    end = interval_on(today, zone)
    if (database := StateDirectory(settings.site.state_dir).database).exists():
        with Database(database, read_only=True) as stored:
            found.append(stored.history(end - (_TESTED_DAYS + _TRAINED_DAYS) * PER_DAY, end))
    if settings.uses_home_assistant and settings.grid.behind_meter:
        say(doing="Reading your home's history", share=0.02)
        async with connect(settings.home_assistant) as client:
            start = end - _TESTED_DAYS * PER_DAY
            found.append(await past_load_and_solar(client, settings, start, end))
    if files:
        say(doing="Reading your files", share=0.05)
        own_zone = settings.tariff.timezone or zone.key
        options = ReadOptions(site_zone=own_zone, battery_kw=settings.battery.build().rating_kw)
        table = read_prices(files, options)
        notes += table.warnings
        found.append(table.history)
    history = _joined(found)
    metered = history.load.known()[0]
    if settings.grid.behind_meter and len(metered) < PER_DAY:
        raise UserError(
            "there is not yet a day of your load and solar. Add a meter file from your retailer "
            "or inverter, or go on, and come back after a week of shadow mode"
        )
    if not settings.market.feed:
        return history
    last = min(day_of(metered[-1], zone), today - DAY) if len(metered) else today - DAY
    first = last - (_TESTED_DAYS - 1) * DAY
    first = max(first, day_of(metered[0], zone)) if len(metered) else first
    trained_days = min(_TRAINED_DAYS, settings.model.training_days)
    # What is stored may be of another region than the one that is now being tried.
    days, done = days_between(first - trained_days * DAY, last), 0
    found = [replace(history, real_time=NOTHING, day_ahead=NOTHING)]
    try:
        async with contextlib.aclosing(FeedSource(settings).fetch(days)) as months:
            async for month, said in months:
                found.append(month)
                done += said.days
                say(doing="Downloading past prices", share=0.08 + 0.22 * done / len(days))
    except UserError as error:
        notes.append(f"Some prices could not be downloaded: {error}.")
        found.insert(0, history)
    return _joined(found)


def _backtest(settings: Settings, files: list[Path]) -> dict[str, Any]:
    notes: list[str] = []
    settings = asyncio.run(with_retailers_rates(settings))
    history = asyncio.run(_gather(settings, files, notes))
    delay_s = _PRICE_DELAY_S if settings.market.feed == "aemo" else 0
    try:
        trial = trial_for(history, settings, settings.zone, None, price_delay_s=delay_s)
    except UserError as error:
        raise UserError(" ".join([f"{error}. Add a file of past prices.", *notes])) from None
    say(doing="Learning how prices move", share=0.3)
    traded = replay(
        history,
        trial,
        lambda done, total: say(doing="Trading, day by day", share=0.3 + 0.6 * done / total),
    )
    say(doing="Adding up", share=0.92)
    result, terms, covered = score(traded, trial), trial.strategy.terms, Coverage.of(history, trial)
    ours, unaided = (bills_by_month(it, terms) for it in (traded, self_consume(traded, trial)))
    return {
        "period": covered.period,
        "saving": result.profit,
        "unaided_saving": result.self_consumption_profit,
        "wear": result.revenue - result.profit,
        "months": [
            {"day": str(it.first_day), "ours": it.bill, "unaided": own.bill, "without": none.bill}
            for (it, none), (own, _) in zip(ours, unaided, strict=True)
        ],
        "notes": [*covered.lacks(trial), *filter(None, [traded.caveat]), *notes][:8],
    }


def main() -> None:
    os.nice(5)  # the control loop comes first, but someone is waiting for this
    request = pickle.load(sys.stdin.buffer)
    end_with_the_parent()
    try:
        say(result=_backtest(*request))
    except UserError as error:
        say(error=str(error)[:2000])


if __name__ == "__main__":
    main()
