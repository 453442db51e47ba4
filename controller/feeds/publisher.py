"""Keeps the broker supplied with a feed's prices, through restarts and outages."""

import asyncio
import json
import logging
import secrets
from collections.abc import Mapping
from typing import Any

import aiomqtt
import numpy as np

from controller.errors import UserError
from controller.history import Series
from controller.mqtt.connection import explain, login, new_client, tls_context
from controller.settings.mqtt import InputSettings
from controller.settings.site import Settings
from controller.timegrid import INTERVAL_S, PER_HOUR, iso

RECENT = 3 * PER_HOUR
"""How many past intervals a feed offers, so that a daemon's model can catch up."""

_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 15

log = logging.getLogger(__name__)


class Publisher:
    """A feed offers all that it knows, as often as it likes. Only what is new is sent."""

    def __init__(self, settings: Settings) -> None:
        for name in ("real_time_price", "day_ahead_prices"):
            if getattr(settings.inputs, name) != getattr(InputSettings(), name):
                raise UserError(
                    f"[inputs.{name}] has the daemon expect another source's messages, so it "
                    "would miss or misread this feed's; remove that section"
                )
        login(settings.mqtt)  # these two fail at once on what no retry can mend
        tls_context(settings.mqtt)
        self._settings = settings
        self._real_time_topic = settings.topic("price/real-time")
        self._day_ahead_topic = settings.topic("price/day-ahead")
        self._real_time: Mapping[int, float] = {}
        self._day_ahead: list[dict[str, Any]] = []
        self._offered = asyncio.Event()

    def offer_real_time(self, prices: Mapping[int, float]) -> None:
        self._real_time = prices
        self._offered.set()

    def offer_day_ahead(self, prices: Series) -> None:
        """All the days go in one message, since a topic retains only one."""
        hours = prices.window(prices.start, prices.end + -len(prices.values) % PER_HOUR)
        hourly = np.array_equal(hours, hours[::PER_HOUR].repeat(PER_HOUR), equal_nan=True)
        intervals, values = (known[:: PER_HOUR if hourly else 1] for known in prices.known())
        self._day_ahead = list(map(self._entry, intervals.tolist(), values.tolist()))
        self._offered.set()

    async def run(self, withdraw: bool = False) -> None:
        """Runs until it is cancelled. With `withdraw`, it then leaves nothing retained."""
        mqtt, retry_s, reported = self._settings.mqtt, _FIRST_RETRY_S, None
        identifier = f"bess-feed-{secrets.token_hex(4)}"
        while True:
            try:
                async with new_client(mqtt, identifier) as client:
                    log.info(
                        "publishing on %s at %s", self._settings.topic("price/#"), mqtt.address
                    )
                    retry_s, reported = _FIRST_RETRY_S, None
                    await self._serve(client, withdraw)
            except aiomqtt.MqttError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from None
                if reported != (reported := explain(error, mqtt)):
                    log.warning("%s", reported)
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    async def _serve(self, client: aiomqtt.Client, withdraw: bool) -> None:
        lost = asyncio.create_task(_until_lost(client))
        lost.add_done_callback(lambda _: self._offered.set())
        try:
            await self._send_until(lost, client)
            lost.result()
        except asyncio.CancelledError:
            if withdraw:
                for topic in (self._real_time_topic, self._day_ahead_topic):
                    await client.publish(topic, b"", qos=1, retain=True)
            raise
        finally:
            lost.cancel()
            await asyncio.gather(lost, return_exceptions=True)

    async def _send_until(self, lost: asyncio.Task[None], client: aiomqtt.Client) -> None:
        """A broker may have lost what it retained, so each connection starts from nothing."""
        real_time: Mapping[int, float] = {}
        day_ahead: list[dict[str, Any]] = []
        while not lost.done():
            self._offered.clear()
            if self._day_ahead and self._day_ahead != day_ahead:
                day_ahead = self._day_ahead
                payload = json.dumps({"prices": day_ahead})
                await client.publish(self._day_ahead_topic, payload, qos=1, retain=True)
            sent, real_time = real_time, self._real_time
            for interval, price in sorted(real_time.items() - sent.items()):
                payload = json.dumps(self._entry(interval, price))
                newest = interval == max(real_time)  # a late correction must not displace it
                await client.publish(self._real_time_topic, payload, qos=1, retain=newest)
            await self._offered.wait()

    def _entry(self, interval: int, price: float) -> dict[str, Any]:
        start = iso(interval * INTERVAL_S, self._settings.zone)
        return {"interval_start": start, "price_per_mwh": price}


async def _until_lost(client: aiomqtt.Client) -> None:
    """Waiting for messages is the library's one way to learn that a connection has ended."""
    async for _ in client.messages:
        pass
