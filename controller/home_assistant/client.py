"""Home Assistant's WebSocket and REST interfaces, and a mirror of the entities that are watched."""

import asyncio
import contextlib
import itertools
import json
import os
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from typing import Any

import aiohttp
from yarl import URL

from controller.errors import UserError
from controller.home_assistant.entities import Entity, Unusable, changed, missing
from controller.settings.home_assistant import HomeAssistantSettings

_APP_API = URL("http://supervisor/core/api")
_APP_SOCKET = URL("ws://supervisor/core/websocket")
_ANSWER_S, _PING_S = 20, 20
_LARGEST_MESSAGE = 32_000_000  # every state of a large installation


class Unreachable(UserError):
    """The connection could not be made, or is lost."""


class WrongToken(Unreachable):
    pass


class Refused(UserError):
    """One request failed, and the connection stands."""


class Link:
    """The bytes: one WebSocket, and requests beside it."""

    def __init__(
        self, session: aiohttp.ClientSession, socket: Any, api: URL, headers: dict[str, str]
    ) -> None:
        self._session, self._socket, self._api, self._headers = session, socket, api, headers

    async def send(self, message: dict[str, Any]) -> None:
        try:
            await self._socket.send_json(message)
        except (aiohttp.ClientError, OSError):
            raise Unreachable("the connection to Home Assistant was lost") from None

    async def receive(self) -> Any:
        message = await self._socket.receive()
        if message.type is not aiohttp.WSMsgType.TEXT:
            raise Unreachable("Home Assistant closed the connection, or stopped answering")
        return json.loads(message.data)

    async def post(self, path: str, body: Any) -> tuple[int, str]:
        try:
            async with self._session.post(
                self._api / path, json=body, headers=self._headers, allow_redirects=False
            ) as response:
                return response.status, (await response.content.read(100_000)).decode()
        except (aiohttp.ClientError, OSError, UnicodeDecodeError) as error:
            raise Refused(f"the request failed with {type(error).__name__}") from None


@contextlib.asynccontextmanager
async def open_link(section: HomeAssistantSettings, token: str) -> AsyncIterator[Link]:
    api = URL(section.url) / "api" if section.url else _APP_API
    try:
        trust = ssl.create_default_context(cafile=section.ca_file) if section.ca_file else True
    except OSError as error:
        raise Unreachable(f"cannot use home_assistant.ca_file: {error.strerror}") from None
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=trust)) as session:
        try:
            async with asyncio.timeout(_ANSWER_S):
                socket = await session.ws_connect(
                    api / "websocket" if section.url else _APP_SOCKET,
                    heartbeat=_PING_S,
                    max_msg_size=_LARGEST_MESSAGE,
                )
        except (aiohttp.ClientError, OSError) as error:
            raise Unreachable(
                f"cannot reach Home Assistant at {api.parent}: {_why(error)}"
            ) from None
        yield Link(session, socket, api, {"Authorization": f"Bearer {token}"})


def _why(error: Exception) -> str:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted: check its name, or set home_assistant.ca_file"
    if isinstance(error, aiohttp.ClientResponseError):
        hint = "it may have banned this address" if error.status == 403 else "check the url"
        return f"it answered with status {error.status}: {hint}"
    if isinstance(error, OSError) and error.errno and error.errno > 1:
        return os.strerror(error.errno).lower()
    return getattr(error, "strerror", None) or "no answer: check the url, and http against https"


def read_token(section: HomeAssistantSettings) -> str:
    """No message gives the file's path, in case the token was typed in its place."""
    name, path = "the file named by home_assistant.token_file", section.token_file
    if not section.url:
        if token := os.environ.get("SUPERVISOR_TOKEN"):
            return token
        raise UserError("set home_assistant.url and token_file: only an app needs neither")
    if not path:
        raise UserError("set home_assistant.token_file to a file that holds a long-lived token")
    try:
        token = path.read_bytes().decode("utf-8-sig", "replace").strip().strip("\"'")
    except OSError as error:
        raise UserError(f"cannot read {name}: {error.strerror}") from None
    if not (token and token.isascii() and token.isprintable() and " " not in token):
        raise UserError(f"{name} must hold a long-lived token alone, as plain text on one line")
    return token


@contextlib.asynccontextmanager
async def connect(
    section: HomeAssistantSettings, token: str | None = None
) -> AsyncIterator["Client"]:
    """Raises `UserError`, as each request may."""
    token = token or read_token(section)
    async with open_link(section, token) as link:
        try:
            async with asyncio.timeout(_ANSWER_S):
                await link.receive()
                await link.send({"type": "auth", "access_token": token})
                answer = (await link.receive())["type"]
        except (TimeoutError, ValueError, TypeError, KeyError):
            raise Unreachable("what is at home_assistant.url is not Home Assistant") from None
        if answer != "auth_ok":
            raise WrongToken(
                "Home Assistant refuses the token: make a long-lived one in an administrator's "
                "profile, and put it in the file named by home_assistant.token_file"
            )
        client = Client(link, token)
        try:
            yield client
        finally:
            client.reader.cancel()
            await asyncio.gather(client.reader, return_exceptions=True)


class Client:
    def __init__(self, link: Link, token: str) -> None:
        self._link, self._token = link, token
        self._ids = itertools.count(1)
        self._awaited: dict[int, asyncio.Future[Any]] = {}
        self._listeners: dict[int, Callable[[Any], None]] = {}
        self._known: list[str] | None = None
        self.entities: dict[str, Entity] = {}
        self.reader = asyncio.create_task(self._read())
        """It ends, with `Unreachable`, when the connection does."""

    async def ask(self, kind: str, /, **fields: Any) -> Any:
        return await self._ask(next(self._ids), kind, fields)

    async def call(self, service: str, data: dict[str, Any], answers: bool = False) -> Any:
        """It succeeds on a missing or unavailable entity too, so read the state back."""
        domain, _, name = service.partition(".")
        more = {"return_response": True} if answers else {}
        return await self.ask(
            "call_service", domain=domain, service=name, service_data=data, **more
        )

    async def post(self, path: str, body: Any) -> str:
        try:
            async with asyncio.timeout(_ANSWER_S):
                status, text = await self._link.post(path, body)
        except TimeoutError:
            raise Refused(f"no answer in {_ANSWER_S} s") from None
        if status == 401:
            raise Refused("the token must be an administrator's")
        if status >= 300:
            raise Refused(f"status {status}, {self._quoted(text)}")
        return text

    async def watch(
        self, entity_ids: Iterable[str], on_change: Callable[[str], None] = lambda _: None
    ) -> None:
        """Keeps them in `entities` from now on, whenever they exist."""
        if wanted := sorted(set(entity_ids)):  # none would mean all
            self._listeners[number := next(self._ids)] = partial(self._mirror, on_change)
            await self._ask(number, "subscribe_entities", {"entity_ids": wanted})
            await self.ask("ping")  # the first states come after the answer

    async def listen(self, event_type: str, on_event: Callable[[Any], None]) -> None:
        """It is given each event's data."""
        self._listeners[number := next(self._ids)] = lambda event: on_event(event["data"])
        await self._ask(number, "subscribe_events", {"event_type": event_type})

    async def every_id(self) -> list[str]:
        """As they were when this was first asked."""
        if self._known is None:
            self._known = [state["entity_id"] for state in await self.ask("get_states")]
        return self._known

    def available(self, entity_id: str, stem: str = "") -> Entity:
        """Raises `Unusable`."""
        if not (entity := self.entities.get(entity_id)):
            raise missing(entity_id, self._known or (), stem)
        if not entity.is_available:
            raise Unusable(f"{entity_id} is {entity.state} in Home Assistant")
        return entity

    async def registered(self, entity_id: str) -> dict[str, Any]:
        """Its platform, device and config entry. It is empty for one that is not registered."""
        try:
            return dict(await self.ask("config/entity_registry/get", entity_id=entity_id))
        except Refused:
            return {}

    async def _ask(self, number: int, kind: str, fields: dict[str, Any]) -> Any:
        if self.reader.done():
            raise Unreachable("the connection to Home Assistant was lost")
        self._awaited[number] = answer = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(_ANSWER_S):
                await self._link.send({"id": number, "type": kind, **fields})
                message = await answer
        except TimeoutError:
            raise Refused(f"no answer in {_ANSWER_S} s") from None
        finally:
            del self._awaited[number]
        if message is None:
            raise Unreachable("the connection to Home Assistant was lost")
        if message.get("success") is False:
            error = message.get("error") or {}
            if error.get("code") == "unauthorized":
                raise Refused("the token must be an administrator's")
            raise Refused(self._quoted(error.get("message", "no reason was given")))
        return message.get("result")

    def _quoted(self, text: object) -> str:
        return " ".join(str(text).replace(self._token, "…").split())[:200].rstrip(".")

    async def _read(self) -> None:
        try:
            while True:
                message = await self._link.receive()
                if message["type"] == "event":
                    self._listeners[message["id"]](message["event"])
                elif (answer := self._awaited.get(message["id"])) and not answer.done():
                    answer.set_result(message)
                await asyncio.sleep(0)  # a burst must not hold control up
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise Unreachable("Home Assistant sent a message that makes no sense") from None
        finally:
            for answer in self._awaited.values():
                if not answer.done():
                    answer.set_result(None)

    def _mirror(self, on_change: Callable[[str], None], event: Any) -> None:
        entities = self.entities
        for entity_id, state in event.get("a", {}).items():
            entities[entity_id] = changed(entity_id, None, state, {})
        for entity_id, it in event.get("c", {}).items():
            old = entities.get(entity_id)
            entities[entity_id] = changed(entity_id, old, it.get("+", {}), it.get("-", {}))
        for entity_id in event.get("r", ()):
            entities.pop(entity_id, None)
        for kind in "acr":
            for entity_id in event.get(kind, ()):
                on_change(entity_id)
