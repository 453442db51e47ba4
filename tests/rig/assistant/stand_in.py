"""A stand-in for Home Assistant: its WebSocket and REST commands, helpers and automations.

As in the real one, a repeated state sends nothing, and a call on a missing or unavailable entity
succeeds. It runs on any event loop and clock. `served` puts it on a real port.
"""

import asyncio
import contextlib
import itertools
import json
import math
import re
import threading
from functools import lru_cache
from types import SimpleNamespace

import jinja2
from aiohttp import web

from controller.home_assistant.client import Refused, Unreachable
from tests.rig.assistant.inverters import Rejected

TOKEN = "a-long-lived-token.of-the-tests"
USER = "the-owner"
_compiled = lru_cache(256)(jinja2.Environment().from_string)


class StandIn:
    def __init__(self, now, inverters=()):
        self.now, self.inverters = now, list(inverters)
        self.states, self.sessions, self.automations, self.helpers = {}, [], {}, {}
        self.registry, self.responses, self.answers, self.notifications = {}, {}, {}, {}
        """`responses` has a function for each service that answers, and `answers` for commands."""
        self.calls, self.posts = [], []
        self.is_up, self.loads_automations, self.is_admin = True, True, True
        self._ids, self._running = itertools.count(), set()
        for inverter in self.inverters:
            for entity_id in inverter.entities():
                self.registry[entity_id] = {"device_id": f"device of {entity_id}"}
        self.poll()

    def __getitem__(self, entity_id):
        return self.states[entity_id].state

    def context(self, user_id=None, parent_id=None):
        return {"id": str(next(self._ids)), "user_id": user_id, "parent_id": parent_id}

    def set(self, entity_id, state, attributes=None, context=None):
        old, now = self.states.get(entity_id), self.now()
        attributes = old.attributes if old and attributes is None else attributes or {}
        if old and (old.state, old.attributes) == (str(state), attributes):
            old.last_reported = now
            return
        self.states[entity_id] = new = SimpleNamespace(
            state=str(state), attributes=attributes, last_updated=now, last_reported=now,
            context=context or self.context(),
        )  # fmt: skip
        if not old:
            self._tell(entity_id, {"a": {entity_id: _compressed(new)}})
            return
        added = _compressed(new) | {
            "a": {key: it for key, it in attributes.items() if old.attributes.get(key, ()) != it}
        }
        removed = {"a": [key for key in old.attributes if key not in attributes]}
        self._tell(entity_id, {"c": {entity_id: {"+": added, "-": removed}}})

    def remove(self, entity_id):
        del self.states[entity_id]
        self._tell(entity_id, {"r": [entity_id]})

    def poll(self, context=None):
        for inverter in self.inverters:
            inverter.advance(self.now())
            for entity_id, (state, attributes) in inverter.entities().items():
                self.set(entity_id, state, attributes, context)

    def fire(self, event_type, data):
        for session in self.sessions:
            session.tell(event_type, {"event_type": event_type, "data": data})

    def _tell(self, entity_id, event):
        for session in self.sessions:
            session.tell(entity_id, event)

    def call(self, service, data, context=None):
        """By default it is the owner who calls."""
        context, (domain, name) = context or self.context(USER), service.split(".")
        self.calls = [*self.calls[-200:], (service, data)]
        entity_id, entity = data.get("entity_id"), self.states.get(data.get("entity_id"))
        for inverter in self.inverters:
            inverter.advance(self.now())
            if service in inverter.services:
                if not inverter.is_reachable:
                    raise Rejected("Could not reach the device")
                inverter.call(service, data["device_id"].removeprefix("device of "), data)
                return self.poll()
        if service in self.responses:
            return self.responses[service](data)
        if domain == "persistent_notification":
            self.notifications[data["notification_id"]] = data.get("message")
        elif name in ("set_value", "select_option", "turn_on", "turn_off"):
            if entity and entity.state != "unavailable":
                self._write(entity_id, data.get("value", data.get("option", name[5:])), context)
        elif service == "automation.trigger":
            return self._run(entity_id, {})
        elif service != "homeassistant.save_persistent_states":
            raise Rejected(f"Service {service} not found.")
        return None

    def _write(self, entity_id, value, context):
        attributes = self.states[entity_id].attributes
        if "options" in attributes and value not in attributes["options"]:
            raise Rejected(f"Option {value} is not valid for {entity_id}")
        if "min" in attributes and not attributes["min"] <= value <= attributes["max"]:
            raise Rejected(f"Value {value} for {entity_id} is outside its range")
        for inverter in self.inverters:
            if entity_id in inverter.entities():
                inverter.write(entity_id, value)
                self.set(entity_id, *inverter.entities()[entity_id], context)
                return self.poll()
        return self.set(entity_id, float(value) if "min" in attributes else value, None, context)

    async def answer(self, session, message):
        kind = message["type"]
        match kind.split("/"):
            case _ if kind in self.answers:
                return self.answers[kind](message)
            case ["subscribe_entities"]:
                wanted = message["entity_ids"]
                session.subscriptions[message["id"]] = wanted
                known = {it: _compressed(self.states[it]) for it in wanted if it in self.states}
                session.send({"id": message["id"], "type": "event", "event": {"a": known}})
            case ["subscribe_events"]:
                session.subscriptions[message["id"]] = [message["event_type"]]
            case ["fire_event"]:
                self.fire(message["event_type"], message["event_data"])
            case ["get_config"]:
                return {"state": "RUNNING", "version": "2026.12.2"}
            case ["auth", "current_user"]:
                return {"is_admin": self.is_admin}
            case ["get_services"]:
                names = [it.split(".") for each in self.inverters for it in each.services]
                return {domain: {b: {} for a, b in names if a == domain} for domain, _ in names}
            case ["get_states"]:
                return [
                    {"entity_id": key, "state": it.state, "attributes": it.attributes}
                    for key, it in self.states.items()
                ]
            case ["call_service"]:
                context, service = self.context(USER), f"{message['domain']}.{message['service']}"
                response = self.call(service, message["service_data"], context)
                response = await response if asyncio.iscoroutine(response) else response
                return {"context": context, "response": response}
            case ["config", "entity_registry", "get"] if message["entity_id"] in self.registry:
                return self.registry[message["entity_id"]]
            case ["automation", "config"] if message["entity_id"] in self.automations:
                return {"config": self.automations[message["entity_id"]]}
            case [domain, "list"]:
                return [{"id": it.split(".")[1]} for it in self.helpers if it.startswith(domain)]
            case [domain, "create"] if self.is_admin:
                entity_id = f"{domain}.{message['name'].replace(' ', '_')}"
                self.helpers[entity_id] = message
                attributes = {k: message[k] for k in ("options", "min", "max") if k in message}
                self.set(entity_id, message.get("options", [0.0])[0], attributes)
            case [_, "create"]:
                raise PermissionError
            case ["ping"]:
                pass
            case _:
                raise Rejected("Not found")
        return None

    def post(self, path, body):
        """The status and the text."""
        if not self.is_admin:
            return 401, "401: Unauthorized"
        self.posts = [*self.posts[-200:], path]
        match path.split("/"):
            case ["template"]:
                return 200, self.render(body["template"])
            case ["states", entity_id]:
                self.set(entity_id, body["state"], body.get("attributes", {}), self.context(USER))
            case ["config", "automation", "config", name] if self.loads_automations:
                entity_id = f"automation.{name}"
                self.automations[entity_id] = body
                if entity_id not in self.states:
                    self.set(entity_id, "on", {"current": 0, "last_triggered": None})
        return 200, "{}"

    def render(self, template, **variables):
        def states(entity_id):
            return self[entity_id] if entity_id in self.states else "unknown"

        return _compiled(re.sub(r"states\[", "objects[", template)).render(
            states=states,
            objects=self.states,
            is_state=lambda entity_id, state: states(entity_id) == state,
            has_value=lambda entity_id: states(entity_id) not in ("unknown", "unavailable"),
            now=self.now,
            as_timestamp=lambda moment, default=None: default if moment is None else moment,
            **variables,
        )

    async def keep_time(self):
        while True:
            await asyncio.sleep(5)
            if self.is_up:
                self.poll()
                for run in self._triggered("time_pattern"):
                    self._running.add(task := asyncio.create_task(run))
                    task.add_done_callback(self._running.remove)

    async def shut_down(self, cleanly=True):
        if cleanly:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(20):
                    await asyncio.gather(*self._triggered("homeassistant"))
        self.is_up = False
        for session in list(self.sessions):
            session.close()
        for inverter in self.inverters:
            getattr(inverter, "lose_home_assistant", lambda: None)()

    def start_up(self):
        """Helpers and automations are restored. States that were posted are gone."""
        self.states = {key: it for key, it in self.states.items() if "sensor.bess_" not in key}
        for state in self.states.values():
            state.last_updated = state.last_reported = self.now()
        self.is_up = True
        self.poll()

    def _triggered(self, kind):
        for entity_id, config in self.automations.items():
            this = self.states[entity_id]
            for trigger in config["triggers"]:
                is_free = this.state == "on" and not this.attributes["current"]
                variables = {"trigger": trigger, "this": this}
                is_due = is_free and trigger["trigger"] == kind
                if is_due and self._hold(config["conditions"], variables):
                    yield self._run(entity_id, trigger)

    def _hold(self, conditions, variables):
        rendered = (self.render(it["value_template"], **variables) for it in conditions)
        return all(text.strip().lower() == "true" for text in rendered)

    async def _run(self, entity_id, trigger):
        self.set(entity_id, self[entity_id], {"current": 1, "last_triggered": self.now()})
        try:
            with contextlib.suppress(Rejected):
                await self._act(self.automations[entity_id]["actions"], {"trigger": trigger})
        finally:
            self.set(entity_id, self[entity_id], self.states[entity_id].attributes | {"current": 0})

    async def _act(self, actions, variables):
        for action in actions:
            if "if" in action:
                if self._hold(action["if"], variables):
                    await self._act(action["then"], variables)
            elif "wait_template" in action:
                for _ in range(math.ceil(action["timeout"])):
                    if not self._hold([{"value_template": action["wait_template"]}], variables):
                        await asyncio.sleep(1)
            else:
                with contextlib.suppress(*[Rejected] * action.get("continue_on_error", False)):
                    self.call(action["action"], action["data"], self.context())
                await asyncio.sleep(0)

    @contextlib.asynccontextmanager
    async def open_link(self, section, token):
        """In place of the client's own, where there are no sockets."""
        if not self.is_up:
            raise Unreachable("cannot reach Home Assistant: connection refused")
        session = Session(self)
        try:
            yield session
        finally:
            session.close()


def _compressed(state):
    return {"s": state.state, "a": state.attributes, "lc": state.last_updated, "c": state.context}


class Session:
    """One client's connection. On virtual time it is also that client's `Link`."""

    def __init__(self, home):
        self.home, self.subscriptions, self.is_known = home, {}, False
        self.outbox, self.is_cut, self._last_id = asyncio.Queue(), False, 0
        self.outbox.put_nowait({"type": "auth_required"})
        home.sessions.append(self)

    def tell(self, subject, event):
        for number, subjects in self.subscriptions.items():
            if subject in subjects:
                self.outbox.put_nowait({"id": number, "type": "event", "event": event})

    def close(self):
        self.outbox.put_nowait(None)
        self.home.sessions = [it for it in self.home.sessions if it is not self]

    async def take(self, message):
        if not self.is_known:
            self.is_known = message["access_token"] == TOKEN
            return self.outbox.put_nowait({"type": "auth_ok" if self.is_known else "auth_invalid"})
        assert message["id"] > self._last_id
        self._last_id, reply = message["id"], {"id": message["id"], "type": "result"}
        sender = SimpleNamespace(subscriptions=self.subscriptions, send=self.outbox.put_nowait)
        try:
            reply |= {"success": True, "result": await self.home.answer(sender, message)}
        except (Rejected, PermissionError) as error:
            code = "unauthorized" if isinstance(error, PermissionError) else "home_assistant_error"
            reply |= {"success": False, "error": {"code": code, "message": str(error)}}
        return self.outbox.put_nowait(reply)

    async def send(self, message):
        if not self.is_cut and self in self.home.sessions:
            await self.take(message)

    async def receive(self):
        while (message := await self.outbox.get()) and self.is_cut:
            pass
        if message is None:
            raise Unreachable("Home Assistant closed the connection")
        return message

    async def post(self, path, body):
        if self.is_cut or not self.home.is_up:
            raise Refused("the request failed")
        return self.home.post(path, json.loads(json.dumps(body)))


@contextlib.contextmanager
def served(home, port, tls=None):
    """On a loopback port, in a thread. It gives a function that runs another in that thread."""

    async def socket(request):
        await (ws := web.WebSocketResponse()).prepare(request)
        session = Session(home)

        async def write():
            while message := await session.outbox.get():
                await ws.send_json(message)
            await ws.close()

        writer = asyncio.create_task(write())
        async for message in ws:
            await session.take(message.json())
        session.close()
        writer.cancel()
        return ws

    async def post(request):
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            return web.Response(status=401)
        status, text = home.post(request.match_info["path"], await request.json())
        return web.Response(status=status, text=text)

    async def start():
        app = web.Application()
        for root, ws in (("/api", "/api/websocket"), ("/core/api", "/core/websocket")):
            app.add_routes([web.get(ws, socket), web.post(root + "/{path:.*}", post)])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
        return runner, asyncio.create_task(home.keep_time())

    async def stop():
        ticking.cancel()
        await runner.cleanup()

    async def call(function, *arguments):
        return function(*arguments)

    def wait(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    loop = asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        runner, ticking = wait(start())
        try:
            yield lambda *arguments: wait(call(*arguments))
        finally:
            wait(stop())
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
