"""The site's state, and a pause, in a Home Assistant that has no broker to discover them by."""

import asyncio
import contextlib
import json
import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from controller.home_assistant.client import Client, Refused
from controller.home_assistant.own_entities import make_helper, name_of, override_event
from controller.mqtt.home_assistant import amount_of_money
from controller.mqtt.incoming import Interpreter
from controller.mqtt.sums import Part
from controller.policy.override import Override
from controller.settings.site import Settings
from controller.site.facts import LONGEST_OVERRIDE_S, Rejected
from controller.site.faults import Problem
from controller.site.seam import Port

_AT_MOST_EVERY_S = 2.0
_STOP_S = 1.0
_ANNOUNCED = (Problem.STEPPED_ASIDE, Problem.INVERTER, Problem.WATCHDOG, Problem.RESERVE)
"""The owner must know of these, so each is also a notification."""


def states_of(
    status: Mapping[str, Any], settings: Settings
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each entity's id, and its state as `POST /api/states` takes it."""
    money, problems = settings.money, status["problems"]

    def entity(
        key: str, state: Any, domain: str = "sensor", **attributes: Any
    ) -> tuple[str, dict[str, Any]]:
        title = f"{settings.site.name}{' shadow' * settings.site.shadow} {key.replace('_', ' ')}"
        body = {
            "state": "unknown" if state is None else state,
            "attributes": {"friendly_name": title, **attributes},
        }
        return f"{domain}.{name_of(settings)}_{key}", body

    yield entity("reason", status["reason"], mode=status["mode"], explanation=status["explanation"])
    outlook = status["outlook"] or {}
    yield entity("outlook", outlook.get("summary", "No outlook")[:255], **outlook)
    yield entity(
        "setpoint", round(status["power_kw"], 2), device_class="power", unit_of_measurement="kW"
    )
    yield entity(
        "health", "on" if problems else "off", "binary_sensor", device_class="problem", **problems
    )
    for key in ("import_price", "export_price", "charge_below", "discharge_above"):
        price = status[f"{key}_per_mwh"]
        shown = None if price is None else round(round(price) * money.scale, 3)
        yield entity(key, shown, unit_of_measurement=money.price_label)
    for key, totals in (("profit_today", "today"), ("profit_in_30_days", "last_30_days")):
        yield entity(key, status[totals]["profit"], **amount_of_money(settings))


class Display:
    def __init__(self, settings: Settings, client: Client, site: Port) -> None:
        self._settings, self._client, self._site = settings, client, site
        self._pause = f"input_number.{name_of(settings)}_pause_for"
        self._wake = asyncio.Event()
        self._status: Mapping[str, Any] | None = None
        self._posted: dict[str, dict[str, Any]] = {}
        self._announced: dict[str, str] = {}
        self._minutes: float | None = None
        """What the helper was last seen at, or set to."""

    def show(self, status: Mapping[str, Any]) -> None:
        self._status = status
        self._wake.set()

    async def run(self) -> None:
        clock, is_discovered = self._site.clock, self._settings.home_assistant.discovery
        if not is_discovered:
            await self._client.watch([self._pause], lambda _: self._hear_pause())
        with contextlib.suppress(Refused):
            await self._client.listen(override_event(self._settings), self._hear_override)
        self._site.refresh()
        while True:
            await clock.wait(self._wake, 60)
            try:
                if self._status:
                    await self._announce(self._status["problems"])
                if self._status and not is_discovered:
                    await self._post(dict(states_of(self._status, self._settings)))
                    await self._show_pause()
            except Refused as error:
                text = f"cannot show its state in Home Assistant: {error}"
                self._site.faults.report(Problem.HOME_ASSISTANT, text, "display")
                await clock.wait(asyncio.Event(), 60)
            else:
                self._site.faults.report(Problem.HOME_ASSISTANT, None, "display")
                await clock.wait(asyncio.Event(), _AT_MOST_EVERY_S)

    async def close(self) -> None:
        with contextlib.suppress(Refused, TimeoutError):
            async with asyncio.timeout(_STOP_S):
                await self._post(
                    {key: it | {"state": "unavailable"} for key, it in self._posted.items()}
                )

    async def _post(self, states: dict[str, dict[str, Any]]) -> None:
        for entity_id, body in states.items():
            if body != self._posted.get(entity_id):
                await self._client.post(f"states/{entity_id}", body)
                self._posted[entity_id] = body

    async def _announce(self, problems: Mapping[str, str]) -> None:
        for problem in _ANNOUNCED:
            if (text := problems.get(problem, "")) != self._announced.get(problem):
                self._announced[problem] = text
                data = {"notification_id": f"{name_of(self._settings)}_{problem}"}
                data |= {"title": "bess-controller", "message": text} if text else {}
                with contextlib.suppress(Refused):
                    await self._client.call(
                        f"persistent_notification.{'create' if text else 'dismiss'}", data
                    )

    def _hear_override(self, data: Any) -> None:
        """Its data is the `override` topic's message."""
        topic, payload = self._settings.own_topic("override"), json.dumps(data).encode()
        try:
            said = Interpreter(self._settings).read(topic, payload, False, self._site.clock.now())
            self._site.hear([fact for fact in said if not isinstance(fact, Part)])
        except Rejected as error:
            self._site.reject("override", error, f"the event {override_event(self._settings)}")

    def _hear_pause(self) -> None:
        """One that was set while the controller was away counts from when it was set."""
        helper, now = self._client.entities.get(self._pause), self._site.clock.now()
        if not helper or helper.number is None or helper.number == self._minutes:
            return
        is_first, self._minutes = self._minutes is None, helper.number
        until = (min(helper.updated_at, now) if is_first else now) + 60 * helper.number
        if until > now or not is_first:
            self._status = None  # it is from before this
            self._site.hear([Override(0.0, min(until, now + LONGEST_OVERRIDE_S))])
            self._site.refresh()

    async def _show_pause(self) -> None:
        limits = {"min": 0, "max": LONGEST_OVERRIDE_S // 60, "step": 1, "mode": "box"}
        await make_helper(
            self._client, self._pause, **limits, unit_of_measurement="min", icon="mdi:pause"
        )
        if not self._status:
            return
        override, minutes = self._status["override"], 0
        if override and override.get("power_kw") == 0:
            left_s = datetime.fromisoformat(override["until"]).timestamp() - self._site.clock.now()
            minutes = min(max(math.ceil(left_s / 60), 0), LONGEST_OVERRIDE_S // 60)
        if minutes != self._minutes:
            self._minutes = minutes
            await self._client.call(
                "input_number.set_value", {"entity_id": self._pause, "value": minutes}
            )
