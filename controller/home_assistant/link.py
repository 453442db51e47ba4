"""Keeps a connection to Home Assistant, and runs on it the parts that the settings call for."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from operator import attrgetter
from typing import Any

from controller.errors import UserError
from controller.home_assistant import prices
from controller.home_assistant.client import Client, Unreachable, WrongToken, connect, read_token
from controller.home_assistant.display import Display
from controller.home_assistant.driver import Driver
from controller.home_assistant.load_and_solar import fill_in_the_past, follow_forecast
from controller.home_assistant.readings import Readings
from controller.policy.decide import Decision
from controller.settings.site import Settings
from controller.site.faults import Problem
from controller.site.seam import Actuator, Port, Source

_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 15.0
_WRONG_TOKEN_RETRY_S = 600.0
"""Home Assistant may ban an address for failed logins."""
_NEEDS_A_NEW_CONNECTION = attrgetter(
    "home_assistant", "inverter", "inputs", "site", "grid.behind_meter", "grid.curtail_solar",
    "control.soc_max_age_s", "control.meter_max_age_s",
)  # fmt: skip


class HomeAssistant(Source):
    """Reads the inputs that are entities, and shows the site's state."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.origins = {name: f"from {it.entity}" for name, it in settings.inputs if it.entity}
        self._driver: Driver | None = None
        self._display: Display | None = None
        self._prices: list[prices.PriceFollower] = []

    def check(self) -> None:
        settings = self._settings
        read_token(settings.home_assistant)
        if settings.uses_mqtt:
            return
        inputs, lacks = settings.inputs, []
        if not settings.site.shadow:
            lacks += ["[inverter] recipe"] * (not settings.inverter.recipe)
            lacks += ["[inputs.soc] entity"] * (not inputs.soc.entity)
        if settings.grid.behind_meter and not (inputs.load.entity or inputs.grid.entity):
            lacks.append("[inputs.load] entity")
        if lacks:
            raise UserError(f"a site with no [mqtt] section needs {' and '.join(lacks)}")

    def carry_on(self, settings: Settings) -> bool:
        if not self._display:  # the token may be new, so it need not wait to try again
            return False
        if _NEEDS_A_NEW_CONNECTION(settings) != _NEEDS_A_NEW_CONNECTION(self._settings):
            return False
        self._settings = settings
        for part in self._prices:
            part.settings = settings
        if self._driver:
            self._driver.carry_on(settings)
        return True

    def show(self, name: str, report: Mapping[str, Any]) -> None:
        for part in (self._driver, self._display) if name == "status" else ():
            if part:
                part.show(report)

    async def run(self, site: Port) -> None:
        retry_s = _FIRST_RETRY_S
        site.faults.report(Problem.HOME_ASSISTANT, "connecting to Home Assistant", "link")
        while True:
            began = site.clock.steady()
            try:
                async with connect(self._settings.home_assistant) as client:
                    # Until then its entities are missing, and its automations do not trigger.
                    if (await client.ask("get_config")).get("state", "RUNNING") != "RUNNING":
                        raise Unreachable("Home Assistant is starting or stopping")
                    site.faults.clear()
                    await self._serve(client, site)
            except* UserError as errors:
                error: BaseException = errors
                while isinstance(error, BaseExceptionGroup):
                    error = error.exceptions[0]
                site.faults.clear()
                site.faults.report(Problem.HOME_ASSISTANT, str(error), "link")
                has_lasted = site.clock.steady() - began > 2 * _LONGEST_RETRY_S
                retry_s = _FIRST_RETRY_S if has_lasted else min(2 * retry_s, _LONGEST_RETRY_S)
                retry_s = _WRONG_TOKEN_RETRY_S if isinstance(error, WrongToken) else retry_s
            if (task := asyncio.current_task()) and task.cancelling():
                return
            site.refresh()
            await site.clock.wait(asyncio.Event(), retry_s)

    async def _serve(self, client: Client, site: Port) -> None:
        settings = self._settings
        self._display = display = Display(settings, client, site)
        self._driver = Driver(settings, client, site) if isinstance(self, Actuator) else None
        self._prices = [
            prices.PriceFollower(name, settings, client, site)
            for name in prices.INPUTS
            if getattr(settings.inputs, name).entity
        ]
        readings = Readings(settings, client, site)
        try:
            async with asyncio.TaskGroup() as tasks:
                for part in (readings, self._driver, *self._prices):
                    if part:
                        tasks.create_task(part.run())
                extras: dict[str, Callable[[], Awaitable[None]]] = {
                    "the display in Home Assistant": display.run
                }
                if settings.grid.behind_meter:
                    extras["the past load"] = partial(fill_in_the_past, settings, client, site)
                    extras["the forecast"] = partial(follow_forecast, settings, client, site)
                for name, work in extras.items():
                    tasks.create_task(_guarded(name, work, site))
                await asyncio.shield(client.reader)
        finally:
            driver, self._driver, self._display, self._prices = self._driver, None, None, []
            if driver:
                await driver.let_go()
            with contextlib.suppress(UserError):
                await display.close()


async def _guarded(name: str, work: Callable[[], Awaitable[None]], site: Port) -> None:
    """Trading needs none of these, so a bug in one must not end it."""
    with site.faults.guard(name, but=UserError):
        await work()


class HomeAssistantInverter(HomeAssistant, Actuator):
    """Commands the inverter as well."""

    @property
    def is_ready(self) -> bool:
        return bool(self._driver and self._driver.is_ready)

    def command(self, decision: Decision) -> None:
        if self._driver:
            self._driver.command(decision)

    @property
    def band_kw(self) -> tuple[float, float] | None:
        return self._driver.band_kw if self._driver else None


def home_assistant_for(settings: Settings) -> HomeAssistant:
    commands = settings.inverter.recipe and not settings.site.shadow
    return (HomeAssistantInverter if commands else HomeAssistant)(settings)
