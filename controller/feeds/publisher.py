"""Keeps the broker supplied with a feed's prices, through restarts and outages."""

import asyncio
import json
import logging
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

import aiomqtt
import numpy as np

from controller.errors import UserError
from controller.feeds.troubles import Troubles
from controller.history import Issue, Series
from controller.mqtt.connection import explain, login, new_client, stop_if_cancelled, tls_context
from controller.settings.mqtt import MqttSettings
from controller.settings.site import Settings
from controller.timegrid import INTERVAL_S, PER_HOUR, iso

_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 15

log = logging.getLogger(__name__)


class Publisher:
    """A feed's outlet. Only what is new is sent."""

    def __init__(self, settings: Settings) -> None:
        for name in ("real_time_price", "day_ahead_prices"):
            changed = getattr(settings.inputs, name).model_dump(exclude_defaults=True)
            if changed not in ({}, {"stamps": "start"}):
                raise UserError(
                    f"[inputs.{name}] has the daemon expect another source's messages, so it "
                    "would miss or misread this feed's; remove that section"
                )
        login(settings.mqtt)  # these two fail at once on what no retry can mend
        tls_context(settings.mqtt)
        self._settings = settings
        self._real_time_topic = settings.topic("price/real-time")
        self._day_ahead_topic = settings.topic("price/day-ahead")
        self.takes_forecasts = settings.wants_feeds_forecasts
        self._forecast: dict[str, Any] = {}
        self._real_time: Mapping[int, float] = {}
        self._day_ahead: list[dict[str, Any]] = []
        self._offered = asyncio.Event()
        self._troubles = Troubles()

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

    def offer_forecast(self, issue: Issue) -> None:
        prices = list(map(self._entry, *(part.tolist() for part in issue.prices.known())))
        self._forecast = {"issued": iso(issue.issued, self._settings.zone), "prices": prices}
        self._offered.set()

    async def run(self, withdraw: bool = False) -> None:
        """Runs until it is cancelled. With `withdraw`, it then leaves nothing retained."""
        mqtt, retry_s, reported = self._settings.mqtt, _FIRST_RETRY_S, None
        identifier = f"bess-feed-{secrets.token_hex(4)}"
        while True:
            try:
                async with _connected(mqtt, identifier) as client:
                    retry_s, reported = _FIRST_RETRY_S, None
                    await self._serve(client, withdraw)
            except aiomqtt.MqttError as error:
                stop_if_cancelled()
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
        real_time: dict[int, float] = {}
        day_ahead: list[dict[str, Any]] = []
        forecast: dict[str, Any] = {}
        sender = _Sender(client, self._troubles)
        while not lost.done():
            self._offered.clear()
            hours, prices = self._day_ahead, self._real_time
            if (
                hours
                and hours != day_ahead
                and await sender.send(self._day_ahead_topic, {"prices": hours})
            ):
                day_ahead = hours
            real_time = dict(real_time.items() & prices.items())
            for interval, price in sorted(prices.items() - real_time.items()):
                newest = interval == max(prices)  # a late correction must not displace it
                if not await sender.send(
                    self._real_time_topic, self._entry(interval, price), newest
                ):
                    break
                real_time[interval] = price
            if forecast != (forecast := self._forecast):  # if it is refused, the next will do
                await sender.send(self._settings.topic("price/forecast"), forecast)
            stop_if_cancelled()
            await self._offered.wait()

    def _entry(self, interval: int, price: float) -> dict[str, Any]:
        start = iso(interval * INTERVAL_S, self._settings.zone)
        return {"interval_start": start, "price_per_mwh": price}


class _Sender:
    """Publishes, and hears the broker's verdict, which aiomqtt does not pass on."""

    def __init__(self, client: aiomqtt.Client, troubles: Troubles) -> None:
        self._client, self._troubles = client, troubles
        self._refusal: str | None = None
        paho = client._client
        acknowledge, self._user = paho.on_publish, paho.username

        def on_publish(*details: Any) -> None:
            code = details[3]
            self._refusal = str(code) if code.is_failure else None
            if acknowledge:
                acknowledge(*details)

        paho.on_publish = on_publish

    async def send(self, topic: str, body: dict[str, Any], retain: bool = True) -> bool:
        """Whether the broker took it."""
        await self._client.publish(topic, json.dumps(body), qos=1, retain=retain)
        problem = self._refusal and (
            f"the broker refuses the prices ({self._refusal}): "
            f"{self._user or 'a client with no login'} must be allowed to write this topic. "
            "Is that the feed's own login?"
        )
        self._troubles.report(topic, problem)
        return not problem


@asynccontextmanager
async def _connected(mqtt: MqttSettings, identifier: str) -> AsyncIterator[aiomqtt.Client]:
    """By MQTT 5 wherever the broker has it, since 3.1.1 acknowledges even what it throws away."""
    async with AsyncExitStack() as stack:
        try:
            newer = mqtt.model_copy(update={"protocol": "5"})
            client = await stack.enter_async_context(new_client(newer, identifier))
            log.info("connected to the broker at %s", mqtt.address)
        except aiomqtt.MqttError:
            if mqtt.protocol == "5":
                raise
            client = await stack.enter_async_context(new_client(mqtt, identifier))
            log.info(
                "connected to the broker at %s by MQTT 3.1.1, which does not say if a price is "
                "refused; `bess check` shows whether they arrive",
                mqtt.address,
            )
        yield client


async def _until_lost(client: aiomqtt.Client) -> None:
    """Waiting for messages is the library's one way to learn that a connection has ended."""
    async for _ in client.messages:
        pass
