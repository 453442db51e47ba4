"""Looks a site's Home Assistant over, with the daemon's own parts. It changes nothing there."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from controller.errors import UserError
from controller.home_assistant import load_and_solar, prices, readings
from controller.home_assistant.client import Client, Refused, connect
from controller.home_assistant.controls import Controls
from controller.home_assistant.entities import Unusable
from controller.home_assistant.price_shapes import PriceEntity
from controller.home_assistant.watchdog import entities_of
from controller.operation.findings import Finding, Verdict
from controller.settings import learned_tariff
from controller.settings.site import Settings
from controller.site.facts import Plausible, Rejected
from controller.timegrid import INTERVAL_S, PER_DAY, interval_at, iso


async def check_home_assistant(settings: Settings, wait_s: float) -> list[Finding]:
    found = list[Finding]()
    try:
        async with connect(settings.home_assistant) as client:
            found.append(await _connection(client))
            await client.every_id()
            found += await _readings(client, settings, wait_s)
            for name in prices.INPUTS:
                found += await _prices(client, settings, name)
            found += await _home(client, settings) if settings.grid.behind_meter else []
            found += await _inverter(client, settings) if settings.recipe else []
    except UserError as error:
        found.append(Finding(Verdict.FAIL, "Home Assistant", str(error)))
    return found


async def _connection(client: Client) -> Finding:
    version = (await client.ask("get_config")).get("version")
    with contextlib.suppress(Refused):
        if not (await client.ask("auth/current_user"))["is_admin"]:
            return Finding(Verdict.FAIL, "Home Assistant", "the token must be an administrator's")
    return Finding(Verdict.OK, "Home Assistant", f"connected to version {version}")


async def _readings(client: Client, settings: Settings, wait_s: float) -> list[Finding]:
    inputs, found, moved = readings.named(settings), list[Finding](), asyncio.Event()
    await client.watch(str(source.entity) for source in inputs.values())
    for name, source in inputs.items():
        subject, now = f"inputs.{name}", time.time()
        try:
            if name in (*readings.STANDING, "available"):
                fact = readings.standing(name, settings, client)
            else:
                value = readings.value_of(name, source, client.available(str(source.entity)))
                fact = readings.MEASURED.get(name, readings.MEASURED["grid"])(value, now)
            Plausible(settings).check(fact, now, str(source.entity))
        except (Unusable, Rejected) as error:
            is_asleep = name == "solar" and "unavailable" in str(error)
            found.append(Finding(Verdict.WARN if is_asleep else Verdict.FAIL, subject, str(error)))
        else:
            shown = f"{fact[0]:g} {'%' if name.startswith('soc') else 'kW'}"
            shown = f"{'not ' * (not fact[0])}available" if name == "available" else shown
            found.append(Finding(Verdict.OK, subject, f"{source.entity} gives {shown}"))

    alive = [str(inputs[name].entity) for name in readings.VOUCHERS if name in inputs]
    latest = max(
        (client.entities[it].updated_at for it in alive if it in client.entities), default=None
    )
    if latest is not None and time.time() - latest > settings.control.meter_max_age_s:
        await client.watch(alive, lambda _: moved.set())
        moved.clear()
        try:
            await asyncio.wait_for(moved.wait(), wait_s)
        except TimeoutError:
            text = f"none of {', '.join(alive)} has changed since {iso(latest, settings.zone)}"
            found.append(Finding(Verdict.WARN, "inputs", f"{text}: are they frozen?"))
    return found


async def _prices(client: Client, settings: Settings, name: str) -> list[Finding]:
    source, subject, now = getattr(settings.inputs, name), f"inputs.{name}", time.time()
    if not source.entity:
        return []
    entity = PriceEntity(source, settings, client)
    await client.watch(await entity.find())
    try:
        quotes = await entity.read(now)
        is_retail = quotes.is_retail and settings.priced_by == entity.id
        rates = prices.learned_rates(settings, quotes) if is_retail else {}
    except Unusable as error:
        return [Finding(Verdict.FAIL, subject, str(error))]
    if name == "price_forecast":
        end = iso((max(quotes.forecast) + 1) * INTERVAL_S, settings.zone)
        return [Finding(Verdict.OK, subject, f"until {end}")]
    interval = interval_at(now) - settings.market.late_prices
    if interval in quotes.firm:
        end = iso((max({**quotes.forecast, **quotes.firm}) + 1) * INTERVAL_S, settings.zone)
        text = f"{quotes.integration}, at {quotes.firm[interval]:g} per MWh, with prices to {end}"
        found = [Finding(Verdict.OK, subject, text)]
    else:
        found = [Finding(Verdict.WARN, subject, quotes.doubt or f"{entity.id} is stale")]
    sides = learned_tariff.open_sides(settings) if is_retail else {}
    if sides and interval in quotes.firm:
        tariff = learned_tariff.with_rates(settings, rates).build(settings.zone.key)
        buying, selling = tariff.at(interval, quotes.firm[interval])
        text = f"worked out from {quotes.integration}'s {' and '.join(sides)} prices"
        text += f": import now costs {buying:.0f} per MWh, and export pays {selling:.0f}"
        found.append(Finding(Verdict.OK, "tariff", text))
    return found


async def _home(client: Client, settings: Settings) -> list[Finding]:
    end, source = interval_at(time.time()), settings.inputs.forecast
    start, days = end - load_and_solar.PAST_DAYS * PER_DAY, 0.0
    with contextlib.suppress(Refused):
        past = await load_and_solar.past_load_and_solar(client, settings, start, end)
        days = past.load.count(start, end) / PER_DAY
    text = f"Home Assistant has {days:.0f} days of the load and the solar"
    found = [Finding(Verdict.OK if days >= 1 else Verdict.WARN, "history", text)]
    if source.topic:
        return found
    await client.watch(filter(None, [source.entity]))
    try:
        forecast = await load_and_solar.forecast(client, settings)
    except Unusable as error:
        return [*found, Finding(Verdict.FAIL, "inputs.forecast", str(error))]
    text = "none is linked in the Energy dashboard, so it plans on the past days' solar"
    if known := forecast.load_kw | forecast.solar_kw:
        text = f"until {iso((max(known) + 1) * INTERVAL_S, settings.zone)}"
    return [*found, Finding(Verdict.OK, "forecast", text)]


async def _inverter(client: Client, settings: Settings) -> list[Finding]:
    controls = Controls(settings, client)
    recipe, (helper, automation) = controls.recipe, entities_of(settings)
    await client.watch([*recipe.entities.values(), helper, automation])
    await controls.find_devices()
    found = [Finding(Verdict.FAIL, "inverter", fault) for fault in await controls.all_faults()]
    if not found:
        text = f"{recipe.name}: its {len(recipe.entities)} entities are there, for at most "
        found.append(Finding(Verdict.OK, "inverter", f"{text}{recipe.writes_per_day} writes a day"))
        is_commanded = helper in client.entities and client.entities[helper].state != "inverter"
        for role in () if is_commanded else filter(controls.entity, recipe.limits):
            controls.adopt(role, client.entities[recipe.entities[role]].state)
        found += [Finding(Verdict.WARN, "inverter", doubt) for doubt in controls.doubts()]
    return [*found, *_way_back(client, settings, automation)]


def _way_back(client: Client, settings: Settings, automation: str) -> Iterator[Finding]:
    entity, lasts_s = client.entities.get(automation), settings.recipe and settings.recipe.lasts_s
    if not settings.inverter.watchdog:
        outcome = f"lasts up to {lasts_s:g} s" if lasts_s else "goes on for ever"
        yield Finding(Verdict.WARN, "watchdog", f"off: if the daemon dies, a command {outcome}")
    elif not entity:
        yield Finding(Verdict.OK, "watchdog", f"{automation} will be set up before it goes live")
    elif entity.state == "on":
        yield Finding(Verdict.OK, "watchdog", f"{automation} is on")
    else:
        yield Finding(Verdict.FAIL, "watchdog", f"{automation} is {entity.state}: turn it on")
