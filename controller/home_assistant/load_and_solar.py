"""The home's past load and solar, from Home Assistant's statistics, and its forecast of solar."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from controller.errors import UserError
from controller.history import NOTHING, History, Series
from controller.home_assistant.client import Client, Refused, Unreachable
from controller.home_assistant.entities import Unusable, as_number
from controller.mqtt import timed_lists
from controller.settings.site import Settings
from controller.site.facts import Forecast, Plausible, Rejected
from controller.site.faults import Problem
from controller.site.seam import Port
from controller.timegrid import INTERVAL_S, PER_DAY, PER_HOUR, interval_at, iso

PAST_DAYS = 35
_FORECAST_EVERY_S = 900
ByInterval = dict[int, float]


async def past_load_and_solar(client: Client, settings: Settings, start: int, end: int) -> History:
    """From the inputs' own statistics, or else from the Energy dashboard's. Raises `UserError`."""
    inputs = settings.inputs
    sources = {name: getattr(inputs, name) for name in ("load", "grid", "power", "solar")}
    sources = {name: it for name, it in sources.items() if it.entity and not it.field}
    means = await _statistics(client, [it.entity for it in sources.values()], "mean", start, end)
    kw = {name: means.get(it.entity, {}) for name, it in sources.items()}
    kw = {name: {at: sources[name].scale * it for at, it in kw[name].items()} for name in kw}
    has_solar = bool(kw.get("solar")) or "solar" not in kw
    solar, load = kw.get("solar", {}), kw.get("load", {})
    if not load and kw.get("grid") and kw.get("power"):
        load = _sum([kw["grid"], kw["power"]], solar)
    if not (load and has_solar):
        load, solar = await _from_dashboard(client, start, end)
    low, high = Plausible(settings).range_of(Forecast)
    sound = {
        at for at, it in load.items() if -high <= it <= high and low <= solar.get(at, 0) <= high
    }
    return History(
        NOTHING,
        NOTHING,
        Series.between({at: load[at] for at in sound}, start, end),
        Series.between({at: max(solar.get(at, 0.0), 0.0) for at in sound}, start, end),
    )


async def _from_dashboard(client: Client, start: int, end: int) -> tuple[ByInterval, ByInterval]:
    try:
        sources = (await client.ask("energy/get_prefs"))["energy_sources"]
    except Refused:
        return {}, {}
    meters = [
        (source["type"], flow[key], sign)
        for source in sources
        if source["type"] in ("grid", "solar", "battery")
        for flow in (source, *source.get("flow_from", ()), *source.get("flow_to", ()))
        for key, sign in (("stat_energy_from", 1), ("stat_energy_to", -1))
        if flow.get(key)
    ]
    kw = await _statistics(client, [meter for _, meter, _ in meters], "change", start, end)
    signed = [
        (kind, {at: sign * it for at, it in kw.get(meter, {}).items()})
        for kind, meter, sign in meters
    ]
    solar = Counter[int]()
    for kind, series in signed:
        solar.update(series if kind == "solar" else {})
    if not any(kind == "grid" for kind, _ in signed):
        return {}, {}
    return _sum([series for kind, series in signed if kind != "solar"], dict(solar)), dict(solar)


def _sum(needed: list[ByInterval], solar: ByInterval) -> ByInterval:
    """A solar inverter that sleeps has no statistics."""
    shared = set(needed[0]).intersection(*needed)
    return {at: sum(series[at] for series in needed) + solar.get(at, 0) for at in shared}


async def _statistics(
    client: Client, ids: list[str], kind: str, start: int, end: int
) -> dict[str, ByInterval]:
    """Mean kW. Five-minute rows last only ten days, so they are laid over the hourly ones."""
    found: dict[str, ByInterval] = {}
    for period, length in (("hour", PER_HOUR), ("5minute", 1)) if ids else ():
        tables = await client.ask(
            "recorder/statistics_during_period",
            start_time=iso(start * INTERVAL_S),
            end_time=iso(end * INTERVAL_S),
            statistic_ids=sorted(set(ids)),
            period=period,
            types=[kind],
            units={"power": "kW", "energy": "kWh"},
        )
        for statistic, rows in tables.items():
            series = found.setdefault(statistic, {})
            per_row = PER_HOUR / length if kind == "change" else 1
            # The first change is the whole sum so far, and one after a gap is the whole gap's.
            follows = {
                b["start"]
                for a, b in pairwise(rows)
                if b["start"] - a["start"] == length * INTERVAL_S * 1000
            }
            for row in rows:
                if (value := as_number(row.get(kind))) is not None and (
                    kind == "mean" or row["start"] in follows
                ):
                    first = interval_at(row["start"] / 1000)
                    series |= dict.fromkeys(range(first, first + length), value * per_row)
            await asyncio.sleep(0)
    return found


async def _solar_forecast(client: Client) -> ByInterval:
    """Of all those that the Energy dashboard links, added up."""
    try:
        entries = await client.ask("energy/solar_forecast")
    except Refused:
        return {}
    total = Counter[int]()
    for entry in entries.values():
        total.update(dict(_as_power(entry.get("wh_hours") or {})))
    return {at: total.get(at, 0.0) for at in range(min(total), max(total) + 1)} if total else {}


def _as_power(wh_by_start: dict[str, Any]) -> Iterator[tuple[int, float]]:
    """Steps are hours or parts of them, and nights may be left out."""
    try:
        rows = sorted(
            (interval_at(datetime.fromisoformat(at).timestamp()), wh)
            for at, wh in wh_by_start.items()
        )
    except (TypeError, ValueError):
        return
    gaps = [after - before for (before, _), (after, _) in pairwise(rows) if after > before]
    step = min(round(median(gaps)), PER_HOUR) if gaps else PER_HOUR
    for (first, wh), (following, _) in zip(
        rows, [*rows[1:], (rows[-1][0] + step, 0)] if rows else [], strict=True
    ):
        length = min(max(following - first, 1), step)
        if (energy := as_number(wh)) is not None and first - rows[0][0] < 14 * PER_DAY:
            yield from (
                (at, max(energy, 0) / 1000 * PER_HOUR / length)
                for at in range(first, first + length)
            )


async def forecast(client: Client, settings: Settings) -> Forecast:
    """The Energy dashboard's, or from lists in an entity's attributes. Raises `Unusable`."""
    source = settings.inputs.forecast
    if not source.entity:
        return Forecast({}, await _solar_forecast(client))
    entity = client.available(source.entity)
    try:
        found = timed_lists.forecast_in(dict(entity.attributes), source, settings.zone)
    except Rejected as error:
        raise Unusable(f"{entity.id}'s forecast cannot be read: {error}") from None
    if not found:
        raise Unusable(f"{entity.id} has no list at inputs.forecast.list_field")
    return found


async def fill_in_the_past(settings: Settings, client: Client, site: Port) -> None:
    """What the site measured itself stands."""
    end = interval_at(site.clock.now())
    start = end - PAST_DAYS * PER_DAY
    try:
        is_known = ~np.isnan((await site.stored(start, end)).load.window(start, end))
        if is_known.mean() > 0.95:
            return
        past = await past_load_and_solar(client, settings, start, end)
        past.load.values[is_known] = past.solar.values[is_known] = np.nan
        if past.load.count(start, end):
            await site.store(past)
    except Unreachable:
        raise
    except UserError:
        return  # no recorder, or no disk: the site says that it knows little of the home


async def follow_forecast(settings: Settings, client: Client, site: Port) -> None:
    source, wake = settings.inputs.forecast, asyncio.Event()
    await client.watch(filter(None, [source.entity]), lambda _: wake.set())
    while not source.topic:
        text = None
        try:
            if any(fact := await forecast(client, settings)):
                site.hear([fact])
        except Unusable as error:
            text = str(error)
        site.faults.report(Problem.ENTITY, text, "forecast")
        await site.clock.wait(wake, _FORECAST_EVERY_S)
