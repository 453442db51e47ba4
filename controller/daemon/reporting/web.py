"""The HTTP port. It is read-only."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from controller.daemon.reporting.health_checks import problems
from controller.daemon.reporting.metrics import registry_for
from controller.daemon.reporting.site_view import SiteView
from controller.daemon.reporting.status import chart, status
from controller.pages import FOLDER, plotly_script

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"
_RETRY_S = 5.0
_FRESH = {"Cache-Control": "no-store"}


@contextlib.asynccontextmanager
async def serving(
    view: Callable[[], SiteView], report: Callable[[str | None], None]
) -> AsyncIterator[None]:
    """Trading does not need the port, so one that is busy or not up yet is tried until it opens."""
    runner = web.AppRunner(_application(view), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    http = view().settings.http

    async def listen() -> bool:
        port = web.TCPSite(runner, http.host, http.port)
        try:
            await port.start()
        except OSError as error:
            await port.stop()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            where = f"http.host {http.host}, http.port {http.port}"
            report(f"cannot listen on {where}: {cause}; trading goes on, and it will try again")
            return False
        report(None)
        return True

    async def keep_trying(is_open: bool) -> None:
        while not is_open:
            await asyncio.sleep(_RETRY_S)
            is_open = await listen()

    trying = asyncio.create_task(keep_trying(await listen()))
    try:
        yield
    finally:
        trying.cancel()
        await runner.cleanup()


def _application(view: Callable[[], SiteView]) -> web.Application:
    registry = registry_for(view)

    async def metrics(request: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(registry), headers=headers)

    async def health(request: web.Request) -> web.Response:
        found = problems(site := view())
        body = {"health": "degraded" if found else "ok", "problems": found}
        return web.json_response(body, status=200 if site.connected else 503, headers=_FRESH)

    async def status_json(request: web.Request) -> web.Response:
        return web.json_response(status(view()), headers=_FRESH)

    async def chart_json(request: web.Request) -> web.Response:
        return web.json_response(chart(view()), headers=_FRESH)

    routes = {
        "/": _file(FOLDER / "status.html"),
        "/metrics": metrics,
        "/healthz": health,
        "/status.json": status_json,
        "/chart.json": chart_json,
        "/static/plotly.js": _file(plotly_script()),
        **{
            f"/static/{name}": _file(FOLDER / name)
            for name in ("page.css", "dispatch.js", "status.js")
        },
    }
    application = web.Application()
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    return application


def _file(path: Path) -> _Handler:
    async def handler(request: web.Request) -> web.StreamResponse:
        headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
        return web.FileResponse(path, headers=headers)

    return handler
