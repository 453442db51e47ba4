"""The way back that needs no living daemon: an automation in Home Assistant that runs the release.

A helper says who commands the inverter, and outlives a restart. The heartbeat selects "controller"
again, which moves only the helper's `last_reported`, so Home Assistant records nothing.
"""

import asyncio
import contextlib
import json
from collections.abc import Callable
from itertools import groupby
from operator import attrgetter
from typing import Any

from controller.errors import UserError
from controller.home_assistant.client import Client, Refused
from controller.home_assistant.controls import Controls, Write
from controller.home_assistant.entities import Unusable
from controller.home_assistant.own_entities import make_helper, name_of
from controller.settings.site import Settings

CONTROLLER, INVERTER = "controller", "inverter"
HEARTBEAT_S, SILENCE_S = 10, 45
_RETRIES_EVERY_S = 600
_MODE_WAIT_S, _LIMITS_WAIT_S = 10, 5
"""Home Assistant gives a shutdown's automations 20 s."""
_LOADS_IN_S = 15


def entities_of(settings: Settings) -> tuple[str, str]:
    """The helper and the automation."""
    name = name_of(settings)
    return f"input_select.{name}_commanded_by", f"automation.{name}_hand_back"


class Watchdog:
    def __init__(self, client: Client, controls: Controls) -> None:
        self._client, self._controls = client, controls
        self.helper, self.automation = entities_of(controls.settings)
        self._installed: dict[str, Any] | None = None
        self.has_run = False
        """Since this was last cleared."""

    async def watch(self, on_change: Callable[[str], None]) -> None:
        def notice(entity_id: str) -> None:
            self.has_run |= self.is_running
            on_change(entity_id)

        await self._client.watch([self.helper, self.automation], notice)

    @property
    def is_armed(self) -> bool:
        return self._state(self.helper) == CONTROLLER

    @property
    def is_disarmed(self) -> bool:
        """And not merely missing."""
        return self._state(self.helper) == INVERTER

    @property
    def is_installed(self) -> bool:
        return self._installed is not None

    @property
    def is_running(self) -> bool:
        automation = self._client.entities.get(self.automation)
        return bool(automation and automation.attributes.get("current"))

    async def install(self) -> None:
        """Or brings it up to date. Raises `UserError` unless it then stands ready."""
        wanted = automation_for(self._controls)
        if wanted != self._installed or not self._state(self.automation) or not self._has_helper:
            try:
                await self._install(wanted)
            except Refused as error:
                raise UserError(f"cannot set up {self.automation}: {error}") from None
        if self._state(self.automation) != "on":
            raise UserError(f"{self.automation} is turned off: turn it on")

    async def _install(self, wanted: dict[str, Any]) -> None:
        self._installed = None
        options = [INVERTER, CONTROLLER]
        await make_helper(self._client, self.helper, options=options, icon="mdi:home-battery")
        if await self._loaded() != wanted:
            await self._client.post(f"config/automation/config/{wanted['id']}", wanted)
        for _ in range(2 * _LOADS_IN_S):
            if await self._loaded() == wanted and self._state(self.automation):
                self._installed = wanted
                return
            await asyncio.sleep(0.5)
        raise Refused(
            "it was saved but not loaded under that id: configuration.yaml needs the line "
            "`automation: !include automations.yaml`, and the automation must not be renamed"
        )

    @property
    def _has_helper(self) -> bool:
        return self._state(self.helper) is not None

    async def _loaded(self) -> Any:
        with contextlib.suppress(Refused):
            return (await self._client.ask("automation/config", entity_id=self.automation))[
                "config"
            ]
        return None

    async def beat(self) -> None:
        await self._select(CONTROLLER)

    async def set_armed(self, is_armed: bool) -> None:
        await self._select(CONTROLLER if is_armed else INVERTER)
        if self.is_armed != is_armed:
            raise Unusable(f"{self.helper} does not take its option")
        with contextlib.suppress(Refused):  # or a power cut would lose up to 15 minutes of it
            await self._client.call("homeassistant.save_persistent_states", {})

    async def run_now(self) -> None:
        with contextlib.suppress(Refused):
            await self._client.call("automation.trigger", {"entity_id": self.automation})

    async def _select(self, option: str) -> None:
        data = {"entity_id": self.helper, "option": option}
        await self._client.call("input_select.select_option", data)
        await self._client.ask("ping")  # its new state is here by then

    def _state(self, entity_id: str) -> str | None:
        entity = self._client.entities.get(entity_id)
        return entity.state if entity and entity.is_available else None


def automation_for(controls: Controls) -> dict[str, Any]:
    """It writes only what differs, and lifts no limit while a forced mode may still be on."""
    settings, recipe = controls.settings, controls.recipe
    helper, automation = entities_of(settings)
    name = automation.partition(".")[2]
    actions: list[dict[str, Any]] = []
    modes, checks = list[str](), list[str]()
    for restores, writes in groupby(controls.for_release(recipe.entities), attrgetter("restores")):
        for write in writes:
            held = _has_held(controls, write)
            checks += [held] if held else []
            call = {"action": write.service, "data": write.data, "continue_on_error": bool(held)}
            if write.is_call:
                actions.append(call)
                continue
            is_due = [f"has_value({_text(recipe.entities[write.role])})", f"not {held}"]
            if restores:
                actions.append({"if": _when(*is_due, *modes), "then": [call]})
            else:
                actions.append({"if": _when(*is_due), "then": [call, _wait(held, _MODE_WAIT_S)]})
                modes.append(held)
        if restores and checks:
            actions.append(_wait(" and ".join(checks), _LIMITS_WAIT_S))
    message = (
        f"{settings.site.name}'s controller fell silent, so the inverter has its battery back."
    )
    handed_back = [
        {"action": "input_select.select_option", "data": {"entity_id": helper, "option": INVERTER}},
        {
            "action": "persistent_notification.create",
            "data": {"notification_id": name, "message": message.replace("{", "(")},
        },
    ]
    # At a shutdown it stays armed, so that the release is checked again after the restart.
    is_stopping = "(trigger.id | default('')) == 'shutdown'"
    actions.append({"if": _when(f"not ({is_stopping})", *checks), "then": handed_back})
    is_due_now = (
        f"{{% if not is_state({_text(helper)}, {_text(CONTROLLER)}) %}}false{{% else %}}"
        f"{{% set silent = (as_timestamp(now()) - as_timestamp(states[{_text(helper)}]"
        ".last_reported)) | abs %}"
        "{% set rested = (as_timestamp(now()) - as_timestamp(this.attributes.last_triggered, 0))"
        " | abs %}"
        f"{{{{ {is_stopping} or (silent > {SILENCE_S} and "
        f"rested > [silent / 2, {_RETRIES_EVERY_S}] | min) }}}}{{% endif %}}"
    )
    return {
        "id": name,
        "alias": name.replace("_", " "),
        "description": (
            "Hands the battery back to the inverter when bess-controller falls silent, or Home "
            "Assistant shuts down. The controller writes this, and does not trade while it is off."
        ),
        "triggers": [
            {"trigger": "time_pattern", "seconds": "/5"},
            {"trigger": "homeassistant", "event": "shutdown", "id": "shutdown"},
        ],
        "conditions": [{"condition": "template", "value_template": is_due_now}],
        "actions": actions,
        "mode": "single",
        "max_exceeded": "silent",
    }


def _has_held(controls: Controls, write: Write) -> str:
    """As an expression of a template. It is empty if nothing shows it."""
    entities = controls.recipe.entities
    state = f"states({_text(entities[write.role])})"
    if write.shows is None:
        return ""
    if not isinstance(write.shows, str):
        held = f"({state} | float(1e30) - {write.shows}) | abs <= {write.within}"
    elif write.is_call:
        held = f"{state}.startswith({_text(write.shows)})"
    else:
        held = f"{state} == {_text(write.shows)}"
    if write.role in controls.recipe.only_while:
        gate, option = controls.recipe.only_while[write.role]
        others = [controls.option(gate, option), "unavailable", "unknown"]
        held += f" or states({_text(entities[gate])}) not in {_text(others)}"
    return f"({held})"


def _wait(expression: str, seconds: float) -> dict[str, Any]:
    return {"wait_template": _template(expression), "timeout": seconds}


def _when(*conditions: str) -> list[dict[str, str]]:
    return [{"condition": "template", "value_template": _template(" and ".join(conditions))}]


def _template(expression: str) -> str:
    return f"{{{{ {expression} }}}}"


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
