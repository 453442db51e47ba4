"""Who may use the set-up. Whoever can, can command the battery."""

import hashlib
import secrets
from collections.abc import Callable

from aiohttp import web

from controller.setup.notebook import Notebook

SESSION_HEADER = "X-Bess-Session"
SUPERVISOR = "172.30.32.2"
_MOST_BROWSERS = 10


class Keys:
    """A key opens once, for one browser, which is given a secret of its own.

    That comes back in a header. A cookie would also go to every other port of this machine.
    """

    def __init__(self, notebook: Notebook, announce: Callable[[str], None]) -> None:
        self._notebook, self._announce = notebook, announce
        self.key = secrets.token_urlsafe(18)

    def enter(self, key: str) -> str:
        if not secrets.compare_digest(_digest(key), _digest(self.key)):
            raise web.HTTPUnauthorized(text="that key is wrong, or has been used")
        session = secrets.token_urlsafe(32)
        self._renew([*self._notebook.kept.sessions, _digest(session)])
        return session

    def check(self, request: web.Request) -> None:
        if _session_of(request) not in self._notebook.kept.sessions:
            raise web.HTTPUnauthorized(text="this browser has not been given the key")

    def shut_out_others(self, request: web.Request) -> None:
        self._renew([_session_of(request)])

    def _renew(self, sessions: list[str]) -> None:
        self.key = secrets.token_urlsafe(18)
        self._announce(self.key)
        self._notebook.keep(sessions=sessions[-_MOST_BROWSERS:])


def check_ingress(request: web.Request) -> None:
    """Home Assistant has logged the user in. Any other app could send the same headers."""
    if request.remote != SUPERVISOR:
        raise web.HTTPForbidden(text="as an app, this opens only from Home Assistant's sidebar")


def check_origin(request: web.Request, is_app: bool) -> None:
    """A browser says where a request comes from, and asks before it sends these types abroad."""
    origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
    hosts = [request.headers.get(it) for it in ("Host", *["X-Forwarded-Host"] * is_app)]
    is_own = origin is None or origin.partition("://")[2] in filter(None, hosts)
    # A proxy before Home Assistant may hide its public name. Over HTTPS the browser vouches for it.
    if site not in (None, "same-origin") or not (is_own or (is_app and site)):
        raise web.HTTPForbidden(text="that request came from another site")
    if request.content_type not in ("application/json", "application/octet-stream"):
        raise web.HTTPUnsupportedMediaType(text="send application/json")


def _session_of(request: web.Request) -> str:
    return _digest(request.headers.get(SESSION_HEADER, ""))


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
