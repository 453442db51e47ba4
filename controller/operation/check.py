"""Looks a site over without touching it: no lock is taken, and nothing is published."""

import asyncio
import contextlib
import os
import secrets
import shutil
import socket
import time
from collections.abc import Iterator

import aiomqtt

from controller.daemon.supervisor import usable_connections
from controller.errors import UserError
from controller.feeds.source import FeedSource
from controller.mqtt import connection
from controller.mqtt.incoming import NEVER_VOUCHED, Interpreter, input_topics
from controller.mqtt.refusals import NO_RETAIN
from controller.mqtt.sums import Part
from controller.operation.ask_daemon import fetch_status
from controller.operation.check_home_assistant import check_home_assistant
from controller.operation.findings import Finding, Verdict
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from controller.site.facts import (
    Available,
    Cause,
    DayAhead,
    Fact,
    Forecast,
    PriceForecast,
    RealTime,
    Rejected,
    Sample,
    Soc,
    SocFloor,
)
from controller.site.faults import Problem
from controller.storage import archive
from controller.storage.database import Database
from controller.storage.directory import Damaged, StateDirectory
from controller.timegrid import INTERVAL_S, interval_at, iso

_LEAST_FREE_MB = 200
_ONLY_IT_KNOWS = (Problem.REFUSED, Problem.SETPOINT_LOST, Problem.INVERTER, Problem.WATCHDOG)


async def check_site(settings: Settings, wait_s: float) -> list[Finding]:
    usable_connections(settings)
    mode = f"setpoints go to {settings.topic('setpoint')}"
    mode = f"it commands a {settings.recipe.name} inverter" if settings.recipe else mode
    mode = "shadow mode" if settings.site.shadow else mode
    return [
        Finding(Verdict.OK, "settings", f"{settings.site.name}; {mode}"),
        *(Finding(Verdict.WARN, "tariff", doubt) for doubt in settings.tariff.doubts()),
        *_state(StateDirectory(settings.site.state_dir), bool(settings.market.feed)),
        *await _feed(settings, wait_s),
        *_daemon(settings),
        *(await check_home_assistant(settings, wait_s) if settings.uses_home_assistant else ()),
        *(await _broker(settings, wait_s) if settings.uses_mqtt else ()),
    ]


def _state(files: StateDirectory, has_feed: bool) -> Iterator[Finding]:
    nearest = next(filter(os.path.exists, (files.path, *files.path.absolute().parents)))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        fix = "run this as the daemon's user, or change site.state_dir"
        yield Finding(Verdict.FAIL, "state directory", f"cannot write to {nearest}: {fix}")
        return
    free_mb = shutil.disk_usage(nearest).free // 10**6
    verdict = Verdict.OK if free_mb >= _LEAST_FREE_MB else Verdict.WARN
    yield Finding(verdict, "state directory", f"{files.path}, with {free_mb:,} MB free")
    for path in filter(os.path.exists, (files.database, files.plan, files.model)):
        try:
            if path == files.database:
                with Database(path, read_only=True) as database:
                    database.verify()
            elif path == files.plan:
                archive.load_plan(path)
            else:
                model = archive.load_model(path)
                yield Finding(Verdict.OK, "model", f"{model.name}, from {model.days:,.0f} days")
        except Damaged as error:
            yield Finding(Verdict.WARN, path.name, f"{error}; the next start will set it aside")
        except (UserError, OSError) as error:
            yield Finding(Verdict.FAIL, path.name, str(error))
    if not (has_feed or files.model.exists()):
        yield Finding(Verdict.WARN, "model", "none yet, so BEN-DA trades: `bess train` earns more")


async def _feed(settings: Settings, wait_s: float) -> list[Finding]:
    if not (settings.market.feed and (feed := FeedSource(settings)).is_live):
        return []
    try:
        price = await feed.latest_price(wait_s)
    except UserError as error:
        return [Finding(Verdict.WARN, "feed", str(error))]
    text, is_current = _describe(price, time.time(), settings)
    late = "" if is_current else ", which is too old to act on"
    return [Finding(Verdict.OK if is_current else Verdict.WARN, "feed", text + late)]


def _daemon(settings: Settings) -> Iterator[Finding]:
    host, port = settings.http.host, settings.http.port
    try:
        state = fetch_status(settings)
    except UserError:
        try:
            socket.create_server((host, port), family=socket.getaddrinfo(host, port)[0][0]).close()
        except OSError as error:
            yield Finding(Verdict.FAIL, "http", f"{error.strerror}: change http.host or http.port")
        else:
            yield Finding(Verdict.OK, "daemon", f"not running; its port {port} is free")
        return
    yield Finding(Verdict.OK, "daemon", f"running, at {settings.http.url}")
    if state["shadow"] != settings.site.shadow:
        mode = "in shadow mode" if state["shadow"] else "live"
        yield Finding(Verdict.WARN, "daemon", f"it runs {mode}, unlike the settings checked here")
    for problem, text in state["problems"].items():
        # Only the daemon may try to command, so these are known from it alone.
        is_barred = problem in _ONLY_IT_KNOWS
        yield Finding(Verdict.FAIL if is_barred else Verdict.WARN, "daemon", text)


async def _broker(settings: Settings, wait_s: float) -> list[Finding]:
    mqtt, interpreter, topics = settings.mqtt, Interpreter(settings), input_topics(settings)
    terms, wanted = strategy_of(settings).terms, {"soc"}
    if not terms.knows_prices:
        wanted.add("real_time_price")
    if settings.market.day_ahead and not terms.tariff.is_fixed:
        wanted.add("day_ahead_prices")
    wanted -= {"real_time_price", "day_ahead_prices"} if settings.market.feed else set()
    mapped = settings.inputs.with_parts().items()
    wanted |= {name for name, source in mapped if source.topic and name != "override"}
    if settings.grid.behind_meter and not wanted & {"load", "grid"}:
        wanted.add("load")
    awaited = {topics[name] for name in wanted if name in topics}
    heard: dict[str, Finding] = {}
    try:
        async with connection.new_client(mqtt, f"besscheck{secrets.token_hex(6)}") as client:
            refused = await connection.subscribe(client, sorted(awaited))
            awaited -= set(refused)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    async for message in client.messages:
                        found = _judge(message, interpreter, settings)
                        # A feed sends earlier prices after the present one, which stays good.
                        if found.verdict is not Verdict.WARN or found.subject not in heard:
                            heard[found.subject] = found
                        if awaited == {t for t in heard if heard[t].verdict is Verdict.OK}:
                            break
    except aiomqtt.MqttError as error:
        return [Finding(Verdict.FAIL, "broker", connection.explain(error, mqtt))]
    except UserError as error:
        return [Finding(Verdict.FAIL, "broker", str(error))]
    silent = (
        f"nothing in {wait_s:g} s: check its sender, and that the ACL lets this user read it. "
        "For one that sends seldom and does not retain, use --wait 5m"
    )
    if settings.keepalives:
        silent += ". A gateway that needs keep-alives is silent until the daemon runs"
    return [
        Finding(Verdict.OK, "broker", f"connected to {mqtt.address}{' with TLS' * mqtt.encrypted}"),
        *await _what_it_takes(settings),
        *(Finding(Verdict.FAIL, topic, "the broker's ACL refuses it") for topic in refused),
        *(heard.get(topic, Finding(Verdict.WARN, topic, silent)) for topic in sorted(awaited)),
    ]


async def _what_it_takes(settings: Settings) -> list[Finding]:
    """A broker judges a will as it would a publish, and a clean disconnect leaves it unsent."""
    topic = settings.own_topic("status")
    no_will = f"the broker refuses a will at QoS 1 on {topic}: check its ACL, and its max_qos"
    for retain, verdict, text in [(False, Verdict.FAIL, no_will), (True, Verdict.WARN, NO_RETAIN)]:
        will, name = aiomqtt.Will(topic, "{}", 1, retain), f"besscheck{secrets.token_hex(6)}"
        try:
            async with connection.new_client(settings.mqtt, name, will):
                pass
        except aiomqtt.MqttError:
            return [Finding(verdict, "broker", text)]
    return []


def _judge(message: aiomqtt.Message, interpreter: Interpreter, settings: Settings) -> Finding:
    topic, now, faults = message.topic.value, time.time(), dict[str, Rejected]()
    try:
        [fact, *_] = interpreter.read(
            topic, bytes(message.payload), message.retain, now, faults.__setitem__
        )
    except Rejected as error:
        verdict = Verdict.WARN if error.cause is Cause.RETAINED else Verdict.FAIL
        return Finding(verdict, topic, f"the daemon would reject this message: {error}")
    text, is_current = _describe(fact, now, settings)
    for fault in faults.values():
        verdict = Verdict.WARN if fault.cause is Cause.RETAINED else Verdict.FAIL
        return Finding(verdict, topic, f"{text}, but the daemon would reject a part: {fault}")
    if is_current:
        return Finding(Verdict.OK, topic, text)
    return Finding(Verdict.WARN, topic, f"{text}, which is too old to act on")


def _describe(fact: Fact | Part, now: float, settings: Settings) -> tuple[str, bool]:
    match fact:
        case RealTime(interval, price):
            is_current = interval >= interval_at(now - 60) - settings.market.late_prices
            return f"{price:g} per MWh for {iso(interval * INTERVAL_S, settings.zone)}", is_current
        case Part(_, _, sample, is_null):
            return (
                ("null, which counts as 0", True) if is_null else _describe(sample, now, settings)
            )
        case SocFloor(percent):
            return f"a floor of {percent:g} %", True
        case DayAhead(prices) | PriceForecast(prices):
            end = (max(prices) + 1) * INTERVAL_S
            return f"prices until {iso(end, settings.zone)}", end > now
        case Soc(percent, at):
            return (
                f"SoC {percent:g} %",
                at == NEVER_VOUCHED or now - at < settings.control.soc_max_age_s,
            )
        case Sample(kw, at):
            return f"{kw:g} kW", at == NEVER_VOUCHED or now - at < settings.control.meter_max_age_s
        case Forecast(load_kw, solar_kw):
            end = (max(load_kw | solar_kw) + 1) * INTERVAL_S
            return f"a forecast until {iso(end, settings.zone)}", end > now
        case Available(is_so):
            return "available" if is_so else "not available", True
    return f"{fact[0]:g} kW", True
