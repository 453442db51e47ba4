"""Opens a connection to the MQTT broker, as the settings describe it."""

import asyncio
import hashlib
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.errors import UserError
from controller.settings.mqtt import MqttSettings

TIMEOUT_S = 5

_MOST_FILTERS = 8  # AWS IoT closes a connection that asks for more at once
_LOGIN_REFUSED = {4, 5, 134, 135}  # the codes of MQTT 3.1.1, then those of MQTT 5
_NOT_PINNED = "its certificate has the fingerprint"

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
            max_inflight_messages=100,  # so that setpoints go out while a flood comes in
            will=will,
            queue_type=queue_type,
            logger=_silent,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            await client.__aenter__()
            break
        except aiomqtt.MqttError as error:
            if password == passwords[-1] or not _is_refused_login(error):
                raise
    try:
        yield client
    finally:
        # An error in parting must not take the place of a cancellation, or of the real cause.
        with suppress(aiomqtt.MqttError):
            await client.__aexit__(None, None, None)


async def subscribe(
    client: aiomqtt.Client, topics: Iterable[str], as_published: bool = False
) -> list[str]:
    """Returns the topics that were refused.

    A broker clears the retain flag of what it passes to a standing subscription, even of an old
    message that a bridge replays. With MQTT 5, `as_published` has it keep the flag.
    """
    options: Any = SubscribeOptions(qos=1, retainAsPublished=True) if as_published else 1
    wanted, refused = list(dict.fromkeys(topics)), []
    for start in range(0, len(wanted), _MOST_FILTERS):
        some = wanted[start : start + _MOST_FILTERS]
        try:
            codes = await client.subscribe([(topic, options) for topic in some])
        except aiomqtt.MqttError:
            raise UserError(
                "the broker took the login, but did not answer a subscription: check that its ACL "
                f"or policy lets this user read {', '.join(some)}"
            ) from None
        for topic, code in zip(some, codes, strict=True):
            if getattr(code, "is_failure", False):
                refused.append(topic)
    return refused


def stop_if_cancelled() -> None:
    """On Python 3.11 the library swallows a cancellation that comes just as the broker answers."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError from None


def abandon(client: aiomqtt.Client) -> None:
    """Hangs up with no DISCONNECT, so that the will is sent. aiomqtt has no call for this."""
    if isinstance(wire := client._client.socket(), socket.socket):
        with suppress(OSError):
            wire.shutdown(socket.SHUT_WR)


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
    if mqtt.fingerprint:
        _pin(context, mqtt.fingerprint)
    if mqtt.cert_file:
        try:
            # An empty pass phrase makes an encrypted key an error rather than a prompt.
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
        except OSError as error:
            raise UserError(
                f"cannot load mqtt.cert_file {mqtt.cert_file} with mqtt.key_file: {error.strerror}"
            ) from None
    return context


def _pin(context: ssl.SSLContext, fingerprint: str) -> None:
    """Trusts that one certificate, whatever its signer, names and dates, before a login is sent."""

    class Pinned(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            shown = hashlib.sha256(self.getpeercert(binary_form=True) or b"").hexdigest()
            if shown != fingerprint:
                self.close()
                raise OSError(f"{_NOT_PINNED} {shown}")

    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.sslsocket_class = Pinned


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
            f"and that mqtt.host is a name on the certificate. If it is self-signed, as a Victron "
            f"GX's is, set mqtt.fingerprint to what `openssl s_client -connect {mqtt.address} "
            f"</dev/null | openssl x509 -noout -fingerprint -sha256` prints ({error})"
        )
    if _NOT_PINNED in str(error):
        return (
            f"the broker at {mqtt.address} is not the one that mqtt.fingerprint names: {error}. "
            "Put that in only if you know why it has changed"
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
