"""Runs a feed beside a test."""

import asyncio
from contextlib import asynccontextmanager

from controller.feeds.publisher import Publisher
from controller.settings.load import load_settings
from tests.rig.programs import wait_for

REAL_TIME, DAY_AHEAD = "bess/site-1/price/real-time", "bess/site-1/price/day-ahead"


def publisher_for(mosquitto):
    return Publisher(load_settings(None, mqtt={"port": mosquitto.port}))


@asynccontextmanager
async def running(work):
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


async def until(condition, timeout_s=15):
    return await asyncio.to_thread(wait_for, condition, timeout_s)


async def retained(peer):
    """What a newcomer is sent. A message of its own marks the end."""
    peer.send("end", "1")
    await until(lambda: peer.payloads("end"))
    return {m.topic: peer.payloads(m.topic) for m in peer.heard if m.retain}
