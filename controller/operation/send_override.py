"""Sends an override through the broker or Home Assistant, and waits for the daemon to have it."""

import asyncio
import contextlib
import json
import secrets
import time
from typing import Any

import aiomqtt

from controller.errors import UserError
from controller.home_assistant.client import connect
from controller.home_assistant.own_entities import override_event
from controller.mqtt.connection import explain, new_client
from controller.operation.ask_daemon import fetch_status
from controller.policy.override import Override
from controller.settings.site import Settings
from controller.site.facts import LONGEST_OVERRIDE_S, LONGEST_RESERVE_S
from controller.timegrid import iso

_PATIENCE_S = 5


async def send_override(
    settings: Settings,
    power_kw: float | None,
    seconds: float | None,
    soc_percent: float | None = None,
    by: float | None = None,
) -> str:
    """With no duration it cancels. A reserve's counts from `by`. Returns what the battery does."""
    now = time.time()
    end = (by or now) + (seconds or -3600)
    longest_s = LONGEST_RESERVE_S if power_kw is None else LONGEST_OVERRIDE_S
    if seconds is not None and not (seconds >= 1 and end <= now + longest_s):
        longest = "a week from now" if power_kw is None else "a day (24h)"
        raise UserError(f"--for must be between a second and {longest}")
    with contextlib.suppress(UserError):  # `bess run --shadow` overrules the file
        running = settings.site.model_copy(update={"shadow": fetch_status(settings)["shadow"]})
        settings = settings.model_copy(update={"site": running})
    wanted = Override(power_kw, end, soc_percent, by or now).as_message(settings.zone)
    send = _through_the_broker if settings.uses_mqtt else _through_home_assistant
    state = await send(settings, wanted, wanted if seconds else None)
    until = iso(end, settings.clock)[:19].replace("T", " ")
    outcome = f"Override until {until}" if seconds else "No override"
    warning = f". Warning: {it}" if (it := state["problems"].get("reserve")) else ""
    return f"{outcome}{' (shadow mode)' * settings.site.shadow}. {state['explanation']}{warning}"


async def _through_home_assistant(
    settings: Settings, message: dict[str, Any], wanted: dict[str, Any] | None
) -> dict[str, Any]:
    async with connect(settings.home_assistant) as client:
        await client.ask("fire_event", event_type=override_event(settings), event_data=message)
    for _ in range(5 * _PATIENCE_S):
        await asyncio.sleep(0.2)
        if (state := fetch_status(settings))["override"] == wanted:
            return state
    raise UserError(
        f"the override was sent as the event {override_event(settings)}, but the daemon has not "
        "taken it: `bess status` says whether it is connected to Home Assistant"
    )


async def _through_the_broker(
    settings: Settings, message: dict[str, Any], wanted: dict[str, Any] | None
) -> dict[str, Any]:
    try:
        async with new_client(settings.mqtt, f"bessover{secrets.token_hex(6)}") as client:
            await client.subscribe(settings.own_topic("status"), qos=1)
            await client.publish(settings.own_topic("override"), json.dumps(message), qos=1)
            return await asyncio.wait_for(_confirmation(client, wanted), _PATIENCE_S)
    except aiomqtt.MqttError as error:
        raise UserError(explain(error, settings.mqtt)) from None
    except TimeoutError:
        raise UserError(
            f"the override was sent on {settings.own_topic('override')}, but no daemon confirmed "
            "it, and it is not kept for one that starts later. Check that one is running, and "
            "that the broker lets this user write there"
        ) from None


async def _confirmation(client: aiomqtt.Client, wanted: dict[str, Any] | None) -> dict[str, Any]:
    while True:
        message = await anext(client.messages)
        try:
            state: dict[str, Any] = json.loads(message.payload)
            if not message.retain and state["override"] == wanted:
                return state
        except (ValueError, KeyError, TypeError):
            continue
