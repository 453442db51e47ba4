"""Keeps the connection to the broker, and leaves a zero or a release behind whenever it ends."""

import asyncio
import contextlib
import hashlib
import json
import logging
from collections.abc import Callable, Mapping
from typing import Any

import aiomqtt

from controller.errors import UserError
from controller.mqtt import connection, home_assistant
from controller.mqtt.inbox import Inbox
from controller.mqtt.incoming import input_topics
from controller.mqtt.outbox import Outbox
from controller.mqtt.outgoing import setpoints
from controller.mqtt.refusals import Refusals
from controller.policy.decide import Decision
from controller.settings.gateway import KeepAlive
from controller.settings.site import Settings
from controller.site.faults import Problem
from controller.site.seam import IN_COMMAND, Actuator, Port, offline
from controller.timegrid import iso

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 8.0
_ECHO_WAIT_S = 5.0

Connector = Callable[..., contextlib.AbstractAsyncContextManager[aiomqtt.Client]]


class BrokerLink(Actuator):
    def __init__(self, settings: Settings, connect: Connector) -> None:
        self._settings, self._connect, self._refusals = settings, connect, Refusals(settings)
        self._outbox: Outbox | None = None
        self._inbox: Inbox | None = None
        self._ending, self._remapped = asyncio.Event(), asyncio.Event()
        self._keepalives_due: list[asyncio.Event] = []
        self._take_up(settings)

    @property
    def is_ready(self) -> bool:
        return self._outbox is not None

    def check(self) -> None:
        connection.login(self._settings.mqtt)
        connection.tls_context(self._settings.mqtt)

    def carry_on(self, settings: Settings) -> bool:
        """A reload is also how an operator has what the broker refused tried again."""
        if _wiring(settings) != _wiring(self._settings) or self._refusals.explain():
            return False
        self._take_up(settings)
        if self._inbox:
            self._inbox.follow(settings)
        self._remapped.set()
        return True

    def command(self, decision: Decision) -> None:
        """With no connection a message is dropped, never kept for later."""
        if not self._outbox:
            return
        lived = self._clock.lived()
        for topic, payload in setpoints(decision, self._settings).items():
            if payload == self._last_sent.get(topic) and any(
                it.topic == topic and not it.repeats(payload) for it in self._settings.outputs
            ):
                continue
            self._last_sent[topic] = payload
            self._outbox.command(topic, payload)
            self._unechoed_since.setdefault(topic, lived)
        self._check_echoes(lived)
        was_in_command = self._is_in_command()
        self._commands_until = decision.valid_until if decision.reason in IN_COMMAND else 0.0
        if self._is_in_command() and not was_in_command:
            for due in self._keepalives_due:
                due.set()

    def show(self, name: str, report: Mapping[str, Any]) -> None:
        self._publish(self._settings.own_topic(name), json.dumps(report), retain=True)

    async def run(self, site: Port) -> None:
        self._site, self._clock, self._faults = site, site.clock, site.faults
        address = self._settings.mqtt.address
        self._faults.report(Problem.BROKER, f"connecting to the broker at {address}")
        retry_s = _FIRST_RETRY_S
        while True:
            began = self._clock.lived()
            try:
                await self._session(self._settings)
            except aiomqtt.MqttError as error:
                self._faults.report(Problem.BROKER, connection.explain(error, self._settings.mqtt))
            except UserError as error:
                self._faults.report(Problem.BROKER, str(error))
            connection.stop_if_cancelled()
            self._show_refusals()
            self._site.refresh()
            if self._clock.lived() - began > 2 * _LONGEST_RETRY_S:
                retry_s = _FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _take_up(self, settings: Settings) -> None:
        self._settings, self._birth_topic = settings, home_assistant.birth_topic(settings)
        self.origins = {name: f"on {topic}" for name, topic in input_topics(settings).items()}

    def _publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """For all that is not a setpoint."""
        if self._outbox:
            self._outbox.report(topic, payload, retain)

    def _drop(self) -> None:
        """Ends the session, and with it every message that is still on its way."""
        self._outbox = self._inbox = None
        self._ending.set()

    async def _session(self, settings: Settings) -> None:
        wills = setpoints(offline(settings, self._clock.now()), settings)
        self._own_topics, self._inbox = wills.keys(), Inbox(settings, self._site)
        self._unechoed_since: dict[str, float] = {}
        self._last_sent: dict[str, str] = {}
        self._commands_until, self._keepalives_due = 0.0, []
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
                connection.stop_if_cancelled()
            outbox = Outbox(clients, self._refusals, self._show_refusals, self._drop)
            watchers = [asyncio.create_task(self._watch(client)) for client in clients.values()]
            timers = [asyncio.create_task(self._keep_alive(each)) for each in settings.keepalives]
            watchers.append(asyncio.create_task(self._listen(next(iter(clients.values())), outbox)))
            try:
                await self._ending.wait()
            finally:
                self._drop()
                self._site.refresh()
                ended = asyncio.gather(*watchers, return_exceptions=True)
                try:
                    await self._say_goodbye(outbox, settings)
                finally:  # a stop may come while a lost session is still saying goodbye
                    for task in (*watchers, *timers):
                        task.cancel()
                *ends, listened = await ended
            if isinstance(listened, Exception):
                raise listened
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
        mqtt = self._settings.mqtt
        return self._connect(mqtt, identifier, aiomqtt.Will(topic, will, qos=1), Direct)

    async def _listen(self, client: aiomqtt.Client, outbox: Outbox) -> None:
        """Subscribes, and after a reload does so again for each input that has changed."""
        held: set[tuple[str | None, object]] = set()
        try:
            while not self._ending.is_set():
                self._remapped.clear()
                wanted, protocol = self._subscriptions(), self._settings.mqtt.protocol
                topics = [topic for topic, how in wanted if topic and (topic, how) not in held]
                for topic in await connection.subscribe(client, topics, protocol == "5"):
                    log.warning("the broker refused a subscription to %s: check its ACL", topic)
                for topic in filter(None, dict(held).keys() - dict(wanted).keys()):
                    await client.unsubscribe(topic)
                connection.stop_if_cancelled()
                if not (held or self._ending.is_set()):
                    self._outbox = outbox
                    self._faults.report(Problem.BROKER, None)
                    log.info("connected to the broker at %s", self._settings.mqtt.address)
                held = set(wanted)
                for due in self._keepalives_due:
                    due.set()
                self._announce_entities()
                await self._remapped.wait()
        finally:
            self._drop()

    def _subscriptions(self) -> list[tuple[str | None, object]]:
        """Each topic, with how it is read."""
        inputs = self._settings.inputs.with_parts()
        read = [(topic, inputs.get(name)) for name, topic in input_topics(self._settings).items()]
        return [*read, *((topic, None) for topic in (*self._own_topics, self._birth_topic))]

    async def _watch(self, client: aiomqtt.Client) -> None:
        try:
            await anext(client.messages)  # none is ever queued, so this ends with the connection
        finally:
            self._drop()

    def _deliver(self, message: aiomqtt.Message) -> None:
        topic, payload = message.topic.value, message.payload
        if self._outbox:
            self._outbox.note_heard(len(payload))
        if topic in self._own_topics:
            self._unechoed_since.pop(topic, None)
            if not self._unechoed_since:
                self._faults.report(Problem.SETPOINT_LOST, None)
        elif topic == self._birth_topic:
            if payload == b"online":
                self._announce_entities()
        elif self._inbox and isinstance(payload, bytes):
            self._inbox.take(topic, payload, message.retain)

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
        return self._clock.now() < self._commands_until and not self._settings.site.shadow

    async def _keep_alive(self, keepalive: KeepAlive) -> None:
        """One that holds a gateway under remote control must stop when the setpoints do."""
        self._keepalives_due.append(due := asyncio.Event())
        while True:
            if keepalive.only_asks_for_readings or self._is_in_command():
                self._publish(keepalive.topic, keepalive.payload)
            await self._clock.wait(due, keepalive.every_s)

    def _announce_entities(self) -> None:
        for topic, payload in home_assistant.discovery(self._settings).items():
            self._publish(topic, payload, retain=True)
        self._site.refresh()

    async def _say_goodbye(self, outbox: Outbox, settings: Settings) -> None:
        now = self._clock.now()
        status = {"health": "offline", "power_kw": 0.0, "reason": "offline"}
        status["time"] = iso(now, settings.zone)
        last = setpoints(offline(settings, now), settings)
        await outbox.close(last, settings.own_topic("status"), json.dumps(status))


def _wiring(settings: Settings) -> tuple[object, ...]:
    """What the wills and the timers of a session are made from."""
    return settings.mqtt, settings.topic(""), settings.all_outputs, settings.keepalives
