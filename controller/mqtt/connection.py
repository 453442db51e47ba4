"""Opens a connection to the MQTT broker, as the settings describe it."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import aiomqtt

from controller.errors import UserError
from controller.settings.mqtt import MqttSettings

TIMEOUT_S = 5

_LOGIN_REFUSED = {4, 5, 134, 135}  # the codes of MQTT 3.1.1, then those of MQTT 5

# The callers report each failure once, with its cause; the library would repeat it at every try.
_silent = logging.getLogger("controller.mqtt.library")
_silent.disabled = True


@asynccontextmanager
async def new_client(
    mqtt: MqttSettings,
    identifier: str,
    will: aiomqtt.Will | None = None,
    queue_type: type[asyncio.Queue[aiomqtt.Message]] | None = None,
) -> AsyncIterator[aiomqtt.Client]:
    """A client for one connection. A reused one would deliver old messages after reconnecting."""
    username, passwords = login(mqtt)
    async with AsyncExitStack() as stack:
        for password in passwords:
            client = aiomqtt.Client(
                mqtt.host,
                mqtt.effective_port,
                identifier=identifier,
                username=username,
                password=password,
                protocol=aiomqtt.ProtocolVersion.V5
                if mqtt.protocol == "5"
                else aiomqtt.ProtocolVersion.V311,
                tls_context=tls_context(mqtt),
                keepalive=mqtt.keepalive_s,
                timeout=TIMEOUT_S,
                will=will,
                queue_type=queue_type,
                logger=_silent,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            )
            try:
                await stack.enter_async_context(client)
                break
            except aiomqtt.MqttError as error:
                if password == passwords[-1] or not _is_refused_login(error):
                    raise
        yield client


def login(mqtt: MqttSettings) -> tuple[str | None, Sequence[str | None]]:
    """The user name, and the passwords to try. Each connection reads them, so they can change."""
    names = [mqtt.username] if mqtt.username else _secrets(mqtt.username_file, "username")
    passwords = _secrets(mqtt.password_file, "password")
    if passwords and not names:
        raise UserError("there is an MQTT password but no user name: set mqtt.username")
    return next(iter(names), None), passwords or [None]


def tls_context(mqtt: MqttSettings) -> ssl.SSLContext | None:
    if not mqtt.encrypted:
        return None
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except OSError as error:
        raise UserError(f"cannot load mqtt.ca_file {mqtt.ca_file}: {error.strerror}") from None
    if mqtt.cert_file:
        try:
            # An empty pass phrase makes an encrypted key an error rather than a prompt.
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
        except OSError as error:
            raise UserError(
                f"cannot load mqtt.cert_file {mqtt.cert_file} with mqtt.key_file: {error.strerror}"
            ) from None
    return context


def explain(error: aiomqtt.MqttError, mqtt: MqttSettings) -> str:
    """Why a connection failed or ended, and what to look at."""
    if _is_refused_login(error):
        return (
            f"the broker at {mqtt.address} refused the login: check mqtt.username, the password "
            "and the broker's password file"
        )
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return (
            f"the certificate of the broker at {mqtt.address} is not trusted: check mqtt.ca_file, "
            f"and that mqtt.host is a name on the certificate ({error})"
        )
    return (
        f"no connection to the broker at {mqtt.address} ({error}): check that it runs, and "
        "mqtt.host, mqtt.port, mqtt.tls and mqtt.cert_file"
    )


def _is_refused_login(error: aiomqtt.MqttError) -> bool:
    code = getattr(error, "rc", None)
    return "Connect" in type(error).__name__ and getattr(code, "value", code) in _LOGIN_REFUSED


def _secrets(path: Path | None, kind: str) -> list[str]:
    """What the systemd credential holds, and then the file, leaving out one that is empty.

    Neither is enough alone: a credential is a copy from when the service started, which
    `bess check` does not see, and the file is often for root only.
    """
    directory = os.environ.get("CREDENTIALS_DIRECTORY")
    credential = Path(directory, f"mqtt-{kind}") if directory else None
    found = []
    if credential and credential.exists():
        found.append(_read(credential, f"the systemd credential {credential.name}"))
    try:
        # No path here: a password typed in place of its file's name must not reach the log.
        found.append(_read(path, f"the file named by mqtt.{kind}_file") if path else "")
    except UserError:
        if not any(found):
            raise
    return list(dict.fromkeys(filter(None, found)))


def _read(path: Path, name: str) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UserError(f"cannot read {name}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"{name} is not UTF-8 text") from None
