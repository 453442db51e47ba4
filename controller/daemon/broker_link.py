"""Keeps the connection to the broker, and leaves a zero or a release behind whenever it ends."""

import asyncio
import contextlib
import hashlib
import json
import logging
from collections.abc import Callable, Collection

import aiomqtt

from controller.daemon.current_settings import Current
from controller.errors import UserError
from controller.mqtt import connection, home_assistant
from controller.mqtt.incoming import input_topics
from controller.mqtt.outbox import Outbox
from controller.mqtt.outgoing import setpoints
from controller.mqtt.refusals import Refusals
from controller.mqtt.replays import Replays
from controller.policy.decide import Decision
from controller.settings.gateway import KeepAlive
from controller.settings.site import Settings
from controller.site.clock import Clock
from controller.site.faults import Faults, Problem
from controller.site.seam import IN_COMMAND, offline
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
        self._outbox: Outbox | None = None
        self._ending = asyncio.Event()
        self._ending.set()
        self._refusals = Refusals(current.settings)
        self._begin(current.settings, ())

    def is_connected(self) -> bool:
        return self._outbox is not None

    def publish_setpoint(self, decision: Decision) -> None:
        """Returns at once. With no connection a message is dropped, never kept for later."""
        if not self._outbox:
            return
        lived = self._clock.lived()
        for topic, payload in setpoints(decision, self._current.settings).items():
            if topic in self._only_on_change:
                if payload == self._only_on_change[topic]:
                    continue
                self._only_on_change[topic] = payload
            self._outbox.command(topic, payload)
            self._unechoed_since.setdefault(topic, lived)
        self._check_echoes(lived)
        was_in_command = self._is_in_command()
        self._commands_until = decision.valid_until if decision.reason in IN_COMMAND else 0.0
        if self._is_in_command() and not was_in_command:
            for due in self._keepalives_due:
                due.set()

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """For all that is not a setpoint."""
        if self._outbox:
            self._outbox.report(topic, payload, retain)

    def reconnect(self) -> None:
        """Drops the connection, and with it every message that is still on its way."""
        self._outbox = None
        self._ending.set()

    def apply_new_settings(self) -> None:
        """A reload is also how an operator has what the broker refused tried again."""
        old, settings = self._refusals.settings, self._current.settings
        if _wiring(settings) != _wiring(old) or self._refusals.explain():
            self._refusals = Refusals(settings)
            self.reconnect()
        self._replays.follow(settings)
        self._announce_entities()

    async def run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            began = self._clock.lived()
            try:
                await self._session(self._current.settings)
            except aiomqtt.MqttError as error:
                self._faults.report(
                    Problem.BROKER, connection.explain(error, self._current.settings.mqtt)
                )
            except UserError as error:
                self._faults.report(Problem.BROKER, str(error))
            self._show_refusals()
            self._on_change()
            if self._clock.lived() - began > 2 * _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _begin(self, settings: Settings, own_topics: Collection[str]) -> None:
        self._own_topics, self._replays = own_topics, Replays(settings)
        self._unechoed_since: dict[str, float] = {}
        self._only_on_change: dict[str, str | None] = {
            output.topic: None for output in settings.outputs if output.only_on_change
        }
        self._commands_until = 0.0
        self._keepalives_due: list[asyncio.Event] = []
        self._birth_topic = home_assistant.birth_topic(settings)

    async def _session(self, settings: Settings) -> None:
        wills = setpoints(offline(settings, self._clock.now()), settings)
        self._begin(settings, wills.keys())
        self._ending.clear()
        async with contextlib.AsyncExitStack() as stack:
            # A connection has one will, so each output takes a connection of its own.
            clients: dict[str, aiomqtt.Client] = {}
            for topic, will in wills.items():
                try:
                    clients[topic] = await stack.enter_async_context(self._new_client(topic, will))
                except aiomqtt.MqttError as error:
                    if not clients:
                        raise
                    raise UserError(
                        f"the broker took one connection, but not another with a will on {topic} "
                        f"({error}): check its limit on connections, and its ACL"
                    ) from None
            outbox = Outbox(clients, self._refusals, self._show_refusals, self.reconnect)
            watchers = [asyncio.create_task(self._watch(client)) for client in clients.values()]
            timers = [asyncio.create_task(self._keep_alive(each)) for each in settings.keepalives]
            try:
                await self._subscribe(next(iter(clients.values())), settings)
                connection.stop_if_cancelled()
                if not self._ending.is_set():
                    self._open(outbox, settings)
                await self._ending.wait()
            finally:
                self.reconnect()
                self._on_change()
                await self._say_goodbye(outbox, settings)
                for task in (*watchers, *timers):
                    task.cancel()
                ends = await asyncio.gather(*watchers, return_exceptions=True)
            for client, end in zip(clients.values(), ends, strict=True):
                if isinstance(end, aiomqtt.MqttError):
                    raise UserError(outbox.lost(client) or connection.explain(end, settings.mqtt))

    def _new_client(
        self, topic: str, will: str
    ) -> contextlib.AbstractAsyncContextManager[aiomqtt.Client]:
        deliver = self._deliver

        class Direct(asyncio.Queue[aiomqtt.Message]):
            """Hands each message over as it is read, so that none can pile up or grow stale."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        # The same name each time lets the broker close a half-dead earlier connection at once,
        # instead of firing its will in the middle of later trading.
        identifier = "bess" + hashlib.sha256(topic.encode()).hexdigest()[:16]
        mqtt = self._current.settings.mqtt
        return self._connect(mqtt, identifier, aiomqtt.Will(topic, will, qos=1), Direct)

    async def _subscribe(self, client: aiomqtt.Client, settings: Settings) -> None:
        topics = [*input_topics(settings).values(), *self._own_topics, self._birth_topic]
        as_published = settings.mqtt.protocol == "5"
        for topic in await connection.subscribe(client, filter(None, topics), as_published):
            log.warning("the broker refused a subscription to %s: check its ACL", topic)

    def _open(self, outbox: Outbox, settings: Settings) -> None:
        self._outbox = outbox
        self._faults.report(Problem.BROKER, None)
        log.info("connected to the broker at %s", settings.mqtt.address)
        for due in self._keepalives_due:
            due.set()
        self._announce_entities()
        self._on_change()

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
        elif topic == self._birth_topic:
            if payload == b"online":
                self._announce_entities()
                self._on_change()
        elif not self._ending.is_set() and isinstance(payload, bytes):
            may_be_old = self._replays.may_be_old(topic, message.retain, self._clock.steady())
            self._receive(topic, payload, may_be_old)

    def _check_echoes(self, lived: float) -> None:
        """A publish that an ACL denies is acknowledged like any other, but never comes back."""
        for topic, since in self._unechoed_since.items():
            if lived - since > _ECHO_WAIT_S:
                self._faults.report(
                    Problem.SETPOINT_LOST,
                    f"setpoints on {topic} do not come back from the broker: its ACL must let "
                    "this user write and read that topic",
                )

    def _show_refusals(self) -> None:
        self._faults.report(Problem.REFUSED, self._refusals.explain())

    def _is_in_command(self) -> bool:
        return self._clock.now() < self._commands_until and not self._current.settings.site.shadow

    async def _keep_alive(self, keepalive: KeepAlive) -> None:
        """One that holds a gateway under remote control must stop when the setpoints do."""
        self._keepalives_due.append(due := asyncio.Event())
        while True:
            if keepalive.only_asks_for_readings or self._is_in_command():
                self.publish(keepalive.topic, keepalive.payload)
            await self._clock.wait(due, keepalive.every_s)

    def _announce_entities(self) -> None:
        for topic, payload in home_assistant.discovery(self._current.settings).items():
            self.publish(topic, payload, retain=True)

    async def _say_goodbye(self, outbox: Outbox, settings: Settings) -> None:
        now = self._clock.now()
        status = {"health": "offline", "power_kw": 0.0, "reason": "offline"}
        status["time"] = iso(now, settings.zone)
        last = setpoints(offline(settings, now), settings)
        await outbox.close(last, settings.own_topic("status"), json.dumps(status))


def _wiring(settings: Settings) -> tuple[object, ...]:
    sent = settings.all_outputs, settings.keepalives, settings.home_assistant
    return settings.mqtt, input_topics(settings), settings.inputs, settings.topic(""), sent
