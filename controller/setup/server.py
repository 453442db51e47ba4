"""Serves the set-up beside the site's own routes, whether or not there is a site yet."""

import asyncio
import contextlib
import inspect
import json
import logging
import signal
import socket
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

from aiohttp import web
from pydantic import ValidationError

from controller.daemon.systemd import Notifier
from controller.daemon.web import Front, Handler, serve
from controller.errors import UserError
from controller.pages import FOLDER
from controller.settings.site import HttpSettings, Settings
from controller.setup.access import Keys, check_ingress, check_origin
from controller.setup.actions import Actions
from controller.setup.draft import Draft
from controller.setup.notebook import Notebook
from controller.setup.savings import Savings
from controller.setup.settings_file import Flags, SettingsFile
from controller.setup.steward import Steward
from controller.site.clock import Clock
from controller.site.faults import Faults
from controller.site.view import SiteView

log = logging.getLogger(__name__)

_FILES = {f"/setup/{path.name}": path for path in (FOLDER / "setup").iterdir()}
_FILES |= {"/setup/": _FILES.pop("/setup/index.html")}
_API = "/setup/api/"
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'"
_NO_SITE = ("new", "starting", "stopped")
_HIDDEN_LINK = 'href="setup/" hidden'


class SetUp:
    def __init__(
        self, path: Path, flags: Flags, announce: Callable[[str], None], is_app: bool
    ) -> None:
        """As an app it has no key, and answers only Home Assistant."""
        file, self._announce, self._clock = SettingsFile(path, flags), announce, Clock()
        self._settings, self._faults = _first_settings(file), Faults(self._clock)
        notebook = Notebook(state_dir := self._settings.site.state_dir)
        self._keys = None if is_app else Keys(notebook, self._announce_key)
        self._steward = Steward(file, notebook, self._clock)
        self._savings = Savings(notebook, state_dir)
        self._actions = Actions(Draft(file, notebook), self._steward, self._savings)
        self._run, self._answers = uuid4().hex, count()

    def check_port(self) -> None:
        """Or else the key would be taken to whatever has the port."""
        host, port = self._http().host, self._http().port
        try:
            family = socket.getaddrinfo(host or "0.0.0.0", port)[0][0]
            socket.create_server((host, port), family=family).close()
        except OSError as error:
            raise UserError(
                f"cannot listen on port {port}: {error.strerror}. Stop the daemon that has it, "
                "or give --port"
            ) from None

    async def run(self) -> None:
        front = Front(self._handle, checks_host=self._keys is not None)
        http = partial(serve, self._http, self._view, self._faults, front)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._steward.run())
                tasks.create_task(self._faults.keep_running("HTTP", http))
                asyncio.get_running_loop().add_signal_handler(
                    signal.SIGHUP, lambda: tasks.create_task(self._steward.reload())
                )
                Notifier().send("READY=1")
                if self._keys:
                    self._announce_key(self._keys.key)
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self._actions.close()

    def _announce_key(self, key: str) -> None:
        """It follows a #, which a browser sends to no server or proxy."""
        http = self._http()
        hint = "" if http.is_loopback else " (from elsewhere, by this machine's name or address)"
        self._announce(f"{http.url}setup/#key={key}{hint}")

    def _http(self) -> HttpSettings:
        daemon = self._steward.daemon
        hosts = (daemon.settings if daemon else self._settings).http.allowed_hosts
        return self._settings.http.model_copy(update={"allowed_hosts": hosts})

    def _view(self) -> SiteView:
        if not (daemon := self._steward.daemon):
            raise web.HTTPServiceUnavailable(text="no site is running: see /setup/\n")
        site = daemon.view()
        return site._replace(faults={**site.faults, **self._faults.present()})

    async def _handle(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._keys:
            check_ingress(request)
        path = request.path
        if path == "/setup" or (path == "/" and self._steward.mode in _NO_SITE):
            raise web.HTTPFound("setup/")
        if path == "/":
            page = (FOLDER / "status.html").read_text().replace(_HIDDEN_LINK, 'href="setup/"')
            headers = (await handler(request)).headers
            return web.Response(text=page, content_type="text/html", headers=headers)
        if path.startswith(_API) and request.method == "POST":
            response: web.StreamResponse = await self._act(request, path.removeprefix(_API))
        elif path in _FILES and request.method in ("GET", "HEAD"):
            response = web.FileResponse(_FILES[path])
        else:
            return await handler(request)
        ancestors = "'none'" if self._keys else "'self'"
        response.headers["Content-Security-Policy"] = f"{_POLICY}; frame-ancestors {ancestors}"
        response.headers.update({"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"})
        return response

    async def _act(self, request: web.Request, name: str) -> web.Response:
        keys, headers = self._keys, request.headers
        check_origin(request, is_app=not keys)
        if keys and name != "enter":
            keys.check(request)
        elif not (keys or "X-Ingress-Path" in headers):
            raise web.HTTPForbidden(text="that request did not come through ingress")
        try:
            if keys and name == "enter":
                return web.json_response(
                    {"session": keys.enter(str((await _body(request)).get("key")))}
                )
            answer = {"answer": await self._answer(request, name)}
        except UserError as error:
            answer = {"error": str(error)}
        except ValidationError as error:
            problem = error.errors()[0]
            answer = {"error": f"{problem['loc'][0]}: {problem['msg'].replace('Input ', '')}"}
        if name != "enter":
            # A slow action is overtaken by later requests, so the page must be told the order.
            order = {"run": self._run, "number": next(self._answers)}
            answer["state"] = self._actions.shown() | {"is_app": not keys, **order}
        return web.json_response(answer, dumps=partial(json.dumps, default=str))

    async def _answer(self, request: web.Request, name: str) -> Any:
        if name == "upload":
            chunks = request.content.iter_chunked(1 << 16)
            return await self._savings.add_file(request.query.get("name", ""), chunks)
        if self._keys and name == "invite":
            return self._keys.key
        if self._keys and name == "shut_out_others":
            return self._keys.shut_out_others(request)
        action = getattr(self._actions, name, None)
        if name.startswith("_") or not inspect.iscoroutinefunction(action):
            raise web.HTTPNotFound
        body = await _body(request)
        if name not in ("state", "choices", "change", "look", "prices", "savings"):
            log.info("the set-up was asked to %s %s", name, json.dumps(body)[:200])
        return await action(**body)


async def _body(request: web.Request) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError, LookupError):
        if isinstance(body := await request.json(), dict) and "self" not in body:
            return body
    raise web.HTTPBadRequest(text="send one JSON object")


def _first_settings(file: SettingsFile) -> Settings:
    """Where to listen and to keep things. A file that is broken can be mended while it runs."""
    try:
        return file.load({}, only=("site", "http"))
    except UserError:
        return file.load({}, only=())
