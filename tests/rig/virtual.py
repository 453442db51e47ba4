"""An event loop on which waiting takes no time, and a broker that lives in it."""

import asyncio
import selectors
from types import SimpleNamespace

import aiomqtt

from controller.site.clock import Clock


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.elapsed = 0.0
        loop = self

        class Impatient(selectors.DefaultSelector):
            def select(self, timeout=None):
                assert timeout is not None, "every task is waiting for another"
                loop.elapsed += timeout and timeout + 1e-6
                return []

        super().__init__(Impatient())
        # After 194 days a float loses the default nanosecond, and a timer that is due never fires.
        self._clock_resolution = 1e-7

    def time(self):
        return self.elapsed

    def run_in_executor(self, executor, function, *arguments):
        """At once, so that no time passes in a thread and every run is the same."""
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


class VirtualClock(Clock):
    def __init__(self, loop, start):
        self.loop, self.start, self.error_s = loop, start, 0.0

    def true_time(self):
        return self.start + self.loop.time()

    def now(self):
        return self.true_time() + self.error_s

    def steady(self):
        return self.loop.time()


class VirtualBroker:
    def __init__(self, listener):
        self.listener, self.clients, self.retained, self.is_up = listener, [], {}, True

    def connect(self, mqtt, identifier, will, queue_type):
        return _Client(self, will, queue_type())

    def publish(self, topic, payload, retain=False):
        if not self.is_up:
            return
        payload = payload.encode() if isinstance(payload, str) else payload
        if retain:
            self.retained[topic] = payload
        self.listener(topic, payload)
        for client in self.clients:
            client.deliver(topic, payload, False)

    def cut_off_clients(self):
        while self.clients:
            client = self.clients.pop()
            client.cut.set()
            self.publish(client.will.topic, client.will.payload)


class _Client:
    def __init__(self, broker, will, queue):
        self.broker, self.will, self.queue = broker, will, queue
        self.topics, self.cut, self.messages = set(), asyncio.Event(), self
        self.sent_to = set()
        self._client = SimpleNamespace(socket=lambda: None)

    async def __aenter__(self):
        if not self.broker.is_up:
            raise aiomqtt.MqttError("connection refused")
        self.broker.clients.append(self)
        return self

    async def __aexit__(self, *_):
        self.broker.clients = [client for client in self.broker.clients if client is not self]

    async def __anext__(self):
        await self.cut.wait()
        raise aiomqtt.MqttError("disconnected")

    async def subscribe(self, topics):
        for topic, _ in topics:
            self.topics.add(topic)
            if topic in self.broker.retained:
                self.deliver(topic, self.broker.retained[topic], True)
        return [1] * len(topics)

    async def unsubscribe(self, topic):
        self.topics.remove(topic)

    async def publish(self, topic, payload, qos, retain=False, timeout=None):
        if self.cut.is_set():
            raise aiomqtt.MqttError("disconnected")
        self.sent_to.add(topic)
        self.broker.publish(topic, payload, retain)

    def deliver(self, topic, payload, retain):
        if topic in self.topics:
            name = SimpleNamespace(value=topic)
            self.queue.put_nowait(SimpleNamespace(topic=name, payload=payload, retain=retain))
