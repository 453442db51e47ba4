"""Sends the messages of one session, so that none can overtake or hold up a setpoint."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping

import aiomqtt

from controller.mqtt.connection import abandon
from controller.mqtt.refusals import Attempt, Refusals

_GOODBYE_S = 1
_FLOOD_BYTES = 100_000
_OVERHEAD_BYTES = 100
"""What any message is counted as, beside its payload."""


class Outbox:
    """MQTT keeps order only within a connection, so a command goes on the one with its will."""

    def __init__(
        self,
        clients: Mapping[str, aiomqtt.Client],
        refusals: Refusals,
        on_accepted: Callable[[], None],
        on_failure: Callable[[], None],
    ) -> None:
        """`clients` has one for each command's topic. The first carries the reports too."""
        self._clients, self._main = clients, next(iter(clients.values()))
        self._refusals, self._on_accepted, self._on_failure = refusals, on_accepted, on_failure
        self._accepted: set[str] = set()
        self._on_trial: dict[aiomqtt.Client, Attempt] = {}
        self._reports: dict[str, tuple[str, bool]] = {}
        self._reporter: asyncio.Task[None] | None = None
        self._sending: set[asyncio.Task[None]] = set()
        self._is_open = True
        self._heard_bytes = 0

    def note_heard(self, payload_bytes: int) -> None:
        """The broker's answer to a publish queues behind whatever comes in."""
        self._heard_bytes += _OVERHEAD_BYTES + payload_bytes

    def command(self, topic: str, payload: str) -> None:
        task = asyncio.create_task(self._send(self._clients[topic], Attempt(topic, False), payload))
        self._sending.add(task)
        task.add_done_callback(self._sending.discard)

    def report(self, topic: str, payload: str, retain: bool) -> None:
        """These go one at a time, and only the latest on each topic waits."""
        self._reports[topic] = payload, retain
        self._start_reporting()

    def lost(self, client: aiomqtt.Client) -> str | None:
        """The broker has closed that connection. Names the message that it may have refused."""
        if not (attempt := self._on_trial.get(client)):
            return None
        self._refusals.dropped(attempt)
        kind = "retained publish" if attempt.retain else "publish"
        return f"the broker closed the connection at a {kind} on {attempt.topic}"

    async def close(self, commands: Mapping[str, str], topic: str, report: str) -> None:
        """Sends these last. A clean disconnect follows, for which no will fires."""
        self._is_open = False
        await asyncio.gather(
            *(self._last_command(*command) for command in commands.items()),
            self._last_report(topic, report),
        )
        for task in filter(None, (self._reporter, *self._sending)):
            task.cancel()

    def _start_reporting(self) -> None:
        # Only after the commands, or a refusal could be laid at the wrong message's door.
        is_idle = not self._reporter or self._reporter.done()
        if is_idle and self._reports and self._accepted.issuperset(self._clients):
            self._reporter = asyncio.create_task(self._send_reports())

    async def _send_reports(self) -> None:
        while self._reports and self._is_open:
            topic = next(iter(self._reports))
            payload, retain = self._reports.pop(topic)
            if attempt := self._refusals.way_to_send(topic, retain):
                await self._send(self._main, attempt, payload)

    async def _send(self, client: aiomqtt.Client, attempt: Attempt, payload: str) -> None:
        heard_bytes = self._heard_bytes
        if attempt.topic not in self._accepted:
            self._on_trial[client] = attempt
        try:
            await client.publish(attempt.topic, payload, qos=1, retain=attempt.retain)
        except aiomqtt.MqttError:
            if self._is_open and self._heard_bytes - heard_bytes < _FLOOD_BYTES:
                self._is_open = False
                self._on_failure()
        else:
            if attempt.topic not in self._accepted:
                del self._on_trial[client]
                self._accepted.add(attempt.topic)
                self._refusals.accepted(attempt)
                self._on_accepted()
                self._start_reporting()

    async def _last_command(self, topic: str, payload: str) -> None:
        try:
            await self._clients[topic].publish(topic, payload, qos=1, timeout=_GOODBYE_S)
        except aiomqtt.MqttError:
            # It may still be queued here, behind others that a stalled broker has not answered.
            abandon(self._clients[topic])

    async def _last_report(self, topic: str, payload: str) -> None:
        if attempt := self._refusals.way_to_send(topic, retain=True):
            with contextlib.suppress(aiomqtt.MqttError):
                await self._main.publish(topic, payload, 1, attempt.retain, timeout=_GOODBYE_S)
