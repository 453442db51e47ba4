"""The HTTP port. It is read-only, and no client can take enough of it for control to notice."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Awaitable, Callable
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from controller.daemon.reporting.health_checks import problems
from controller.daemon.reporting.metrics import registry_for
from controller.daemon.reporting.status import chart, outlook, status
from controller.pages import FOLDER, plotly_script
from controller.settings.site import HttpSettings
from controller.site.faults import Faults, Problem
from controller.site.view import SiteView

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

MOST_CONNECTIONS = 64
IDLE_S = 10.0
_ANSWER_S = 120.0
_RETRY_S = 5.0
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"
_FRESH = {"Cache-Control": "no-store"}
_PRIVATE_NAMES = (".local", ".localhost", ".lan", ".home", ".home.arpa", ".internal", ".ts.net")

_silent = logging.getLogger("controller.web.library")  # it would log every broken request
_silent.disabled = True


class Front(NamedTuple):
    """What sees each request before the routes do. Only the set-up has one."""

    handle: Callable[[web.Request, Handler], Awaitable[web.StreamResponse]]
    checks_host: bool = True


_NO_FRONT = Front(lambda request, handler: handler(request))


async def serve(
    http: Callable[[], HttpSettings],
    view: Callable[[], SiteView],
    faults: Faults,
    front: Front = _NO_FRONT,
) -> None:
    """Trading does not need the port, so one that is busy or not up yet is tried until it opens."""
    deadlines = _Deadlines()

    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        deadlines.set(request.protocol, _ANSWER_S)
        if front.checks_host and not _is_meant_for(request, http()):
            raise web.HTTPMisdirectedRequest(text="add this host's name to http.allowed_hosts\n")
        with faults.guard(f"the route {request.path}", but=web.HTTPException):
            return await front.handle(request, handler)
        raise web.HTTPInternalServerError

    application = web.Application(middlewares=[gate])
    application.add_routes(web.get(path, handler) for path, handler in _routes(view).items())
    runner = web.AppRunner(
        application, access_log=None, logger=_silent, shutdown_timeout=0.5, keepalive_timeout=IDLE_S
    )
    await runner.setup()

    def accept() -> web.RequestHandler:
        assert runner.server
        deadlines.set(connection := runner.server(), IDLE_S)
        return connection

    try:
        with contextlib.closing(await _listen(accept, http(), faults)):
            await asyncio.Future()
    finally:
        await runner.cleanup()


async def _listen(
    accept: Callable[[], asyncio.Protocol], http: HttpSettings, faults: Faults
) -> asyncio.Server:
    while True:
        try:
            loop = asyncio.get_running_loop()
            server = await loop.create_server(accept, http.host, http.port, backlog=32)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            where = f"http.host {http.host}, http.port {http.port}"
            faults.report(
                Problem.HTTP,
                f"cannot listen on {where}: {cause}; trading goes on, and it will try again",
            )
            await asyncio.sleep(_RETRY_S)
        else:
            faults.report(Problem.HTTP, None)
            return server


class _Deadlines:
    """Closes a connection at its deadline, and the least lately used when there are too many."""

    def __init__(self) -> None:
        self._timers: dict[web.RequestHandler, asyncio.TimerHandle] = {}

    def set(self, connection: web.RequestHandler, seconds: float) -> None:
        if timer := self._timers.pop(connection, None):
            timer.cancel()
        loop = asyncio.get_running_loop()
        self._timers[connection] = loop.call_later(seconds, self._close, connection)
        if len(self._timers) > MOST_CONNECTIONS:
            self._close(next(iter(self._timers)))

    def _close(self, connection: web.RequestHandler) -> None:
        self._timers.pop(connection).cancel()
        if connection.transport:
            connection.transport.abort()


def _is_meant_for(request: web.Request, http: HttpSettings) -> bool:
    """A page elsewhere can point a public name of its own at this machine, and read it by that."""
    name = request.headers.get("Host", "").lower()
    name = (name[1:].partition("]")[0] if name[:1] == "[" else name.partition(":")[0]).rstrip(".")
    with contextlib.suppress(ValueError):
        return bool(ip_address(name))
    if request.path in ("/metrics", "/healthz") and not http.is_loopback:
        return True  # opened to the network on purpose, and scraped by any name
    known = map(str.lower, (http.host, socket.gethostname(), *http.allowed_hosts))
    return "." not in name or name.endswith(_PRIVATE_NAMES) or name in known


def _routes(view: Callable[[], SiteView]) -> dict[str, Handler]:
    registry = registry_for(view)

    async def metrics(request: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(registry), headers=headers)

    async def health(request: web.Request) -> web.Response:
        found = problems(site := view())
        body = {"health": "degraded" if found else "ok", "problems": found}
        return web.json_response(body, status=200 if site.connected else 503, headers=_FRESH)

    def as_json(report: Callable[[SiteView], object]) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            return web.json_response(report(view()), headers=_FRESH)

        return handler

    return {
        "/": _file(FOLDER / "status.html"),
        "/metrics": metrics,
        "/healthz": health,
        "/status.json": as_json(status),
        "/chart.json": as_json(chart),
        "/outlook.json": as_json(outlook),
        "/static/plotly.js": _file(plotly_script()),
        **{
            f"/static/{name}": _file(FOLDER / name)
            for name in ("page.css", "dispatch.js", "status.js")
        },
    }


def _file(path: Path) -> Handler:
    async def handler(request: web.Request) -> web.StreamResponse:
        headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
        return web.FileResponse(path, headers=headers)

    return handler
