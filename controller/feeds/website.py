"""Downloads from an operator's web site, within limits of time and size."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from http import HTTPStatus

import aiohttp
from yarl import URL

from controller.errors import UserError

MAX_DOWNLOAD_BYTES = 50 * 10**6  # a month of NYISO's zones is about 2 MB
_MAX_RETRY_AFTER_S = 300
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Unavailable(Exception):
    """The file could not be had this time."""


class NotPublished(Unavailable):
    """The site says that there is no such file."""


class Refused(Unavailable):
    """The site will not give it to this client."""


@contextmanager
def as_unavailable() -> Iterator[None]:
    """For reading a download: what is wrong with it is not the user's mistake."""
    try:
        yield
    except UserError as error:
        raise Unavailable(str(error)) from None


class Website:
    def __init__(self, session: aiohttp.ClientSession, base_url: URL) -> None:
        self._session, self._base_url = session, base_url
        self._quiet_until = 0.0

    @property
    def name(self) -> str:
        """Its address, without any login."""
        return str(self._base_url.with_user(None))

    @property
    def quiet_s(self) -> float:
        """How much longer it has asked to be left alone."""
        return max(0, self._quiet_until - time.monotonic())

    async def get(self, path: str) -> bytes:
        await asyncio.sleep(self.quiet_s)
        try:
            async with self._session.get(self._base_url / path) as response:
                self._check(path, response)
                body = bytearray()
                async for piece in response.content.iter_any():
                    body += piece
                    if len(body) > MAX_DOWNLOAD_BYTES:
                        raise Unavailable(f"{path} is over {MAX_DOWNLOAD_BYTES / 1e6:g} MB")
                return bytes(body)
        except TimeoutError:
            raise Unavailable(
                f"{path}: timed out after {self._session.timeout.total:g} s"
            ) from None
        except aiohttp.ClientPayloadError:
            raise Unavailable(f"{path}: the download was cut off") from None
        except (aiohttp.ClientError, OSError) as error:
            raise Unavailable(f"{path}: {error}") from None

    def _check(self, path: str, response: aiohttp.ClientResponse) -> None:
        if response.status == HTTPStatus.OK:
            return
        if (wait_s := response.headers.get("Retry-After", "")).isdecimal():
            self._quiet_until = time.monotonic() + min(float(wait_s), _MAX_RETRY_AFTER_S)
        kinds: dict[int, type[Unavailable]] = {
            HTTPStatus.NOT_FOUND: NotPublished,
            HTTPStatus.FORBIDDEN: Refused,
        }
        raise kinds.get(response.status, Unavailable)(f"{path}: HTTP status {response.status}")


@asynccontextmanager
async def open_website(base_url: str, timeout_s: float) -> AsyncIterator[Website]:
    url = _parsed(base_url)
    async with aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(total=timeout_s),
        headers={"User-Agent": "bess-controller"},
        trust_env=url.host not in _LOOPBACK,  # for HTTPS_PROXY
    ) as session:
        yield Website(session, url)


def _parsed(base_url: str) -> URL:
    try:
        url = URL(base_url)
        (url.host or "").encode("idna")  # as the resolver will
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise UserError("--base-url must be an address that begins with http:// or https://")
    return url
