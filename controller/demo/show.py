"""Trains on all but the last days of a history, and trades those through the real daemon."""

import asyncio
import contextlib
import logging
import socket
import tempfile
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from amqtt.broker import Broker
from rich.console import Console
from rich.live import Live

from controller.backtest.score import score
from controller.backtest.simulation import Dispatch
from controller.backtest.trial import Trial, last_days
from controller.daemon.reporting.status import status
from controller.daemon.supervisor import Daemon, running
from controller.demo import screen
from controller.demo.market import Market, Step
from controller.history import History
from controller.money import Money
from controller.mqtt.connection import new_client
from controller.settings.site import HttpSettings, Settings
from controller.settings.strategy import strategy_of
from controller.site.clock import SteppedClock
from controller.site.jobs.launch_child import run_all_but_outlooks, run_in_child
from controller.storage.directory import StateDirectory
from controller.storage.seed_site import train_and_store
from controller.timegrid import INTERVAL_S, PER_DAY, PER_HOUR, interval_on

DAYS = 3
HOME: dict[str, dict[str, Any]] = {
    "site": {"price_unit": "kWh"},
    "battery": {
        "energy_kwh": 13.5,
        "power_kw": 5,
        "efficiency": 0.95,
        "discharge_cost_per_mwh": 30,
    },
    "tariff": {
        "import": {
            "add_per_kwh": 0.08,
            "periods": [{"from": "15:00", "until": "21:00", "add_per_kwh": 0.25}],
        },
        "export": {"periods": [{"from": "16:00", "until": "21:00", "add_per_kwh": 0.04}]},
    },
    "grid": {"behind_meter": True},
}


async def show(history: History, zone: ZoneInfo, label: str, seconds: float, home: bool) -> None:
    logging.disable(logging.WARNING)  # the screen says all that the log would
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=False)
    with tempfile.TemporaryDirectory(prefix="bess-demo-") as folder:
        has_day_ahead = len(history.day_ahead.values) > 0
        settings = _settings(Path(folder), zone, label, has_day_ahead, HOME if home else {})
        trial = last_days(history, strategy_of(settings), DAYS)
        model = train_and_store(
            history, trial.strategy, trial.first_day, StateDirectory(Path(folder))
        )
        console.print(f"Trained {model.name} on {model.days:,.0f} days of {label}.")
        battery = trial.strategy.terms.battery
        size = f"{battery.energy_kwh:,g} kWh, {battery.rating_kw:,g} kW"
        console.print(f"Trading the next {DAYS} with a battery of {size}.")
        console.print(f"Status page: {settings.http.url}")
        clock = SteppedClock(interval_on(trial.first_day, zone) * INTERVAL_S)
        daemon = Daemon(settings, clock, run_job=run_in_child if seconds else run_all_but_outlooks)
        async with (
            _broker(settings),
            running(daemon),
            new_client(settings.mqtt, "market") as client,
        ):
            playing = Market(client, daemon, clock).play(history, trial)
            steps = await _watch(playing, daemon, console, seconds)
    _print_result(steps, trial, label)


async def _watch(
    playing: AsyncIterator[Step], daemon: Daemon, console: Console, seconds: float
) -> list[Step]:
    steps: list[Step] = []
    settings, end = daemon.view().settings, time.monotonic() + seconds
    first = "Planning. The first run also compiles the kernel." if console.is_terminal else ""
    with Live(first, console=console, refresh_per_second=10) as live:
        async for step in playing:
            steps.append(step)
            now = status(daemon.view())
            if console.is_terminal:
                live.update(
                    screen.panel(now, steps, settings.site.name, settings.http.url, console.width)
                )
            elif len(steps) % (3 * PER_HOUR) == 1:
                console.print(screen.line(now, step), soft_wrap=True)
            # What planning has taken comes out of the pauses, so that it ends on time.
            await asyncio.sleep((end - time.monotonic()) / max(DAYS * PER_DAY - len(steps), 1))
    return steps


def _print_result(steps: list[Step], trial: Trial, label: str) -> None:
    _, prices, soc_percent, power_kw, load_kw, solar_kw = np.array(steps).T
    dispatch = Dispatch(steps[0].interval, prices, power_kw, soc_percent, [])
    if is_home := trial.strategy.terms.connection.behind_meter:
        dispatch = replace(dispatch, load_kw=load_kw, solar_kw=solar_kw)
    result, amount = score(dispatch, trial), partial(Money().amount, digits=2)
    share = "" if result.capture_percent is None else f" ({result.capture_percent:.0f} % of it)"
    print(
        f"Profit {amount(result.profit)}, beside an optimum of {amount(result.optimum_profit)} "
        f"with perfect foresight{share}, on {DAYS} days of {label}."
    )
    if is_home:
        print(
            f"Self-consumption would have made {amount(result.self_consumption_profit)}. The bill "
            f"is {amount(result.bill)}, and {amount(result.bill_without_battery)} with no battery."
        )


def _settings(
    folder: Path, zone: ZoneInfo, label: str, has_day_ahead: bool, more: dict[str, dict[str, Any]]
) -> Settings:
    site = {"name": f"Demo on {label}"[:100], "timezone": zone.key, "state_dir": folder}
    return Settings.model_validate(
        {
            **more,
            "site": site | more.get("site", {}),
            "market": {"day_ahead": has_day_ahead},
            "mqtt": {"port": _free_port(), "topic_prefix": "bess/demo", "keepalive_s": 600},
            "http": {"port": _free_port(HttpSettings().port)},
            "inputs": {"real_time_price": {"stamps": "start"}},  # each is sent an interval early
            # The clock moves a whole interval at a step, so a setpoint and a reading must last one.
            "control": {
                "heartbeat_s": INTERVAL_S - 1,
                "setpoint_valid_s": INTERVAL_S,
                "soc_max_age_s": 2 * INTERVAL_S,
                "meter_max_age_s": 2 * INTERVAL_S,
            },
        }
    )


def _free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.asynccontextmanager
async def _broker(settings: Settings) -> AsyncIterator[None]:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": settings.mqtt.address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield
    finally:
        await broker.shutdown()
