"""The numbers that pass through a broker, and whether it is a Victron GX's."""

import asyncio
import contextlib
import math
import re
import secrets
import tomllib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import aiomqtt

from controller.errors import UserError
from controller.mqtt import connection
from controller.mqtt.payload_fields import Field, decode
from controller.settings.inputs import Input, PowerInput
from controller.settings.site import Settings
from controller.setup.survey import READINGS, Sensor, Survey, as_input, likeliest
from controller.site.facts import Rejected

_MOST_TOPICS, _MOST_BYTES, _MOST_SENSORS = 3000, 4000, 1500
_VICTRON = re.compile(r"N/(\w+)/system/0/.*")
_STANDARD = re.compile(r"bess/([^/]+)/battery")
_NOT_SENSORS = re.compile(
    r"bess/[^/]+/(shadow/|price/|status|setpoint|bids)|homeassistant/.*/config"
)
_WATTS_FROM = 100


class BrokerSurvey(Survey):
    async def _connect(self) -> None:
        mqtt, self._payloads = self.settings.mqtt, dict[str, bytes]()
        self._portal: str | None = None
        try:
            async with connection.new_client(mqtt, f"besssetup{secrets.token_hex(6)}") as client:
                if await connection.subscribe(client, ["#"]):
                    raise UserError("the broker does not let this user list its topics, with #")
                tasks = [asyncio.create_task(it) for it in (self._hear(client), self._stay_open())]
                try:
                    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                    done.pop().result()
                finally:
                    for task in tasks:
                        task.cancel()
        except aiomqtt.MqttError as error:
            raise UserError(connection.explain(error, mqtt)) from None

    async def _hear(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            topic, payload = message.topic.value, bytes(message.payload)
            has_room = topic in self._payloads or len(self._payloads) < _MOST_TOPICS
            if has_room and len(payload) + len(topic) <= _MOST_BYTES:
                self._payloads[topic] = payload
            if not self._portal and (found := _VICTRON.fullmatch(topic)):
                self._portal = found[1]
                await client.publish(f"R/{self._portal}/keepalive")  # it is silent until asked

    def _body(self, topic: str) -> Any:
        return decode(self._payloads[topic], self.settings.limits)

    def _sensors(self) -> list[Sensor]:
        return list(islice(self._numbers(), _MOST_SENSORS))

    def _numbers(self) -> Iterator[Sensor]:
        for topic in sorted(self._payloads, key=lambda it: ("/system/" not in it, it)):
            with contextlib.suppress(Rejected):
                for path, value in () if _NOT_SENSORS.match(topic) else _leaves(self._body(topic)):
                    name = f"{topic}: {path}" if path else topic
                    yield Sensor({"topic": topic, "field": path}, name, value, "")

    def _read(self, name: str, source: Input) -> float:
        parts = [source, *(source.parts(name).values() if isinstance(source, PowerInput) else ())]
        standard = "soc_percent" if name == "soc" else f"{name}_kw"
        try:
            numbers = [
                Field(it, standard, "", self.settings.zone).number(self._body(it.topic))
                for it in parts
                if it.topic in self._payloads
            ]
        except Rejected as error:
            raise UserError(f"the message on {source.topic} cannot be used: {error}") from None
        if all(number is None for number in numbers):
            raise UserError(f"no number has come on {source.topic} yet")
        return sum(filter(None, numbers))

    async def _advice(self, settings: Settings) -> dict[str, Any]:
        if self._portal:
            return {"gateway": "Victron GX", "suggested": {"victron": _victron(self._portal)}}
        sensors = self._sensors()
        found = {name: it for name in READINGS if (it := likeliest(name, sensors))}
        # One gateway has one unit, and a power that is near zero does not show which.
        unitless = {name for name, it in found.items() if not it.where["field"].endswith("_kw")}
        unitless -= {"soc"}
        is_watts = any(abs(found[name].value or 0) >= _WATTS_FROM for name in unitless)
        scales = dict.fromkeys(unitless, 0.001 if is_watts else None)
        suggested = {
            name: as_input(name, {**it.where, "scale": scales.get(name)})
            for name, it in found.items()
        }
        if standard := next(filter(None, map(_STANDARD.fullmatch, self._payloads)), None):
            suggested["name"] = {"site.name": standard[1]}
        return {"suggested": suggested}


def _leaves(body: Any, path: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(body, dict):
        for key, inner in body.items():
            yield from _leaves(inner, f"{path}.{key}" if path else key)
    elif not isinstance(body, bool):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(number := float(body)):
                yield path, number


def _victron(portal: str) -> dict[str, Any]:
    text = Path(__file__).with_name("victron.toml").read_text().replace("PORTAL_ID", portal)
    example = tomllib.loads(text)
    changes = {name: example[name] for name in ("outputs", "keepalives")}
    for name, keys in example["inputs"].items():
        changes |= as_input(name, keys)
    return changes
