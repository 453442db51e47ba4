"""Keeps the connection to the broker, and leaves a zero setpoint behind whenever it ends."""

import asyncio
import contextlib
import hashlib
import json
import logging
from collections.abc import Callable, Iterable

import aiomqtt

from controller.daemon.clock import Clock
from controller.daemon.current_settings import Current
from controller.daemon.faults import Faults, Problem
from controller.errors import UserError
from controller.mqtt import connection
from controller.mqtt.incoming import input_topics
from controller.mqtt.outgoing import offline, setpoints
from controller.policy.decide import Decision
from controller.timegrid import iso

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 8.0
_ECHO_WAIT_S = 5.0

Receiver = Callable[[str, bytes, bool], None]
Connector = Callable[..., contextlib.AbstractAsyncContextManager[aiomqtt.Client]]


class BrokerLink:
    def __init__(
        self,
        current: Current,
        clock: Clock,
        faults: Faults,
        receive: Receiver,
        on_change: Callable[[], None],
        connect: Connector,
    ) -> None:
        self._current, self._clock, self._faults = current, clock, faults
        self._receive, self._on_change, self._connect = receive, on_change, connect
        self._client: aiomqtt.Client | None = None
        self._ending = asyncio.Event()
        self._ending.set()
        self._sending: set[asyncio.Task[None]] = set()
        self._unechoed_since: dict[str, float] = {}
        self._own_topics: Iterable[str] = ()

    def is_connected(self) -> bool:
        return self._client is not None

    def publish_setpoint(self, decision: Decision) -> None:
        for topic, payload in setpoints(decision, self._current.settings).items():
            self.publish(topic, payload)

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """Returns at once. With no connection the message is dropped, never kept for later."""
        if self._client:
            task = asyncio.create_task(self._send(self._client, topic, payload, retain))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)
            if topic in self._own_topics:
                self._expect_echo(topic)

    def reconnect(self) -> None:
        """Drops the connection, and with it every message that is still on its way."""
        self._client = None
        self._ending.set()

    async def run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            began = self._clock.lived()
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                self._faults.report(
                    Problem.BROKER, connection.explain(error, self._current.settings.mqtt)
                )
            except UserError as error:
                self._faults.report(Problem.BROKER, str(error))
            self._on_change()
            if self._clock.lived() - began > 2 * _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def _session(self) -> None:
        settings = self._current.settings
        wills = setpoints(offline(settings, self._clock.now()), settings)
        self._own_topics, self._unechoed_since = wills.keys(), {}
        self._ending.clear()
        async with contextlib.AsyncExitStack() as stack:
            # A connection has one will, so a bare-number output takes a second connection.
            clients = [
                await stack.enter_async_context(self._new_client(*will)) for will in wills.items()
            ]
            watchers = [asyncio.create_task(self._watch(client)) for client in clients]
            try:
                await self._subscribe(clients[0], [*set(input_topics(settings).values()), *wills])
                if not self._ending.is_set():
                    self._client = clients[0]
                    self._faults.report(Problem.BROKER, None)
                    log.info("connected to the broker at %s", settings.mqtt.address)
                    self._on_change()
                await self._ending.wait()
            finally:
                self.reconnect()
                self._on_change()
                # Leaving `async with` is a clean disconnect, for which the will does not fire.
                zeros = setpoints(offline(settings, self._clock.now()), settings)
                await self._say_goodbye(clients, zeros, settings.own_topic("status"))
                for task in (*watchers, *self._sending):
                    task.cancel()
                ends = await asyncio.gather(*watchers, return_exceptions=True)
            for end in ends:
                if isinstance(end, aiomqtt.MqttError):
                    raise end

    def _new_client(
        self, topic: str, zero: str
    ) -> contextlib.AbstractAsyncContextManager[aiomqtt.Client]:
        deliver = self._deliver

        class Direct(asyncio.Queue[aiomqtt.Message]):
            """Hands each message over as it is read, so that none can pile up or grow stale."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        # The same name each time lets the broker close a half-dead earlier connection at once,
        # instead of firing its will in the middle of later trading.
        identifier = "bess" + hashlib.sha256(topic.encode()).hexdigest()[:16]
        will = aiomqtt.Will(topic, zero, qos=1)
        return self._connect(self._current.settings.mqtt, identifier, will, Direct)

    async def _subscribe(self, client: aiomqtt.Client, topics: list[str]) -> None:
        codes = await client.subscribe([(topic, 1) for topic in topics])
        for topic, code in zip(topics, codes, strict=True):
            if getattr(code, "is_failure", False):
                log.warning("the broker refused a subscription to %s: check its ACL", topic)

    async def _watch(self, client: aiomqtt.Client) -> None:
        try:
            await anext(client.messages)  # none is ever queued, so this ends with the connection
        finally:
            self.reconnect()

    def _deliver(self, message: aiomqtt.Message) -> None:
        topic, payload = message.topic.value, message.payload
        if topic in self._own_topics:
            self._unechoed_since.pop(topic, None)
            if not self._unechoed_since:
                self._faults.report(Problem.SETPOINT_LOST, None)
        elif not self._ending.is_set() and isinstance(payload, bytes):
            self._receive(topic, payload, message.retain)

    def _expect_echo(self, topic: str) -> None:
        """A publish that an ACL denies is acknowledged like any other, but never comes back."""
        lived = self._clock.lived()
        if lived - self._unechoed_since.setdefault(topic, lived) > _ECHO_WAIT_S:
            self._faults.report(
                Problem.SETPOINT_LOST,
                f"setpoints on {topic} do not come back from the broker: its ACL must let this "
                "user write and read that topic",
            )

    async def _send(self, client: aiomqtt.Client, topic: str, payload: str, retain: bool) -> None:
        try:
            await client.publish(topic, payload, qos=1, retain=retain)
        except aiomqtt.MqttError:
            if client is self._client:
                self.reconnect()

    async def _say_goodbye(
        self, clients: list[aiomqtt.Client], zeros: dict[str, str], status_topic: str
    ) -> None:
        """Each connection sends the zero of its own will, in case another has died."""
        status = {"health": "offline", "power_kw": 0.0, "reason": "offline"}
        status["time"] = iso(self._clock.now(), self._current.settings.zone)
        messages = [
            client.publish(topic, zeros[topic], qos=1, timeout=1)
            for client, topic in zip(clients, zeros, strict=True)
        ]
        messages.append(clients[0].publish(status_topic, json.dumps(status), 1, True, timeout=1))
        await asyncio.gather(*messages, return_exceptions=True)
