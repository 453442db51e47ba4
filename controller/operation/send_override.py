"""Sends an override through the broker, and waits for the daemon to show that it has it."""

import asyncio
import contextlib
import json
import secrets
import time
from typing import Any

import aiomqtt

from controller.errors import UserError
from controller.mqtt.connection import explain, new_client
from controller.operation.ask_daemon import fetch_status
from controller.settings.site import Settings
from controller.site.facts import LONGEST_OVERRIDE_S
from controller.timegrid import iso

_PATIENCE_S = 5


async def send_override(settings: Settings, power_kw: float, seconds: float | None) -> str:
    """With no duration it cancels. Returns what the battery is now doing."""
    if seconds is not None and not 1 <= seconds <= LONGEST_OVERRIDE_S:
        raise UserError("--for must be between a second and a day (24h)")
    with contextlib.suppress(UserError):  # `bess run --shadow` overrules the file
        running = settings.site.model_copy(update={"shadow": fetch_status(settings)["shadow"]})
        settings = settings.model_copy(update={"site": running})
    until = iso(time.time() + (seconds or -3600), settings.zone, "milliseconds")
    wanted = {"power_kw": power_kw, "until": until}
    try:
        async with new_client(settings.mqtt, f"bessover{secrets.token_hex(6)}") as client:
            await client.subscribe(settings.own_topic("status"), qos=1)
            await client.publish(settings.own_topic("override"), json.dumps(wanted), qos=1)
            state = await asyncio.wait_for(
                _confirmation(client, wanted if seconds else None), _PATIENCE_S
            )
    except aiomqtt.MqttError as error:
        raise UserError(explain(error, settings.mqtt)) from None
    except TimeoutError:
        raise UserError(
            f"the override was sent on {settings.own_topic('override')}, but no daemon confirmed "
            "it, and it is not kept for one that starts later. Check that one is running, and "
            "that the broker lets this user write there"
        ) from None
    outcome = f"Override until {until[:19].replace('T', ' ')}" if seconds else "No override"
    return f"{outcome}{' (shadow mode)' * settings.site.shadow}. {state['explanation']}"


async def _confirmation(client: aiomqtt.Client, wanted: dict[str, Any] | None) -> dict[str, Any]:
    while True:
        message = await anext(client.messages)
        try:
            state: dict[str, Any] = json.loads(message.payload)
            if not message.retain and state["override"] == wanted:
                return state
        except (ValueError, KeyError, TypeError):
            continue
