"""Opens a connection to the MQTT broker, as the settings describe it."""

import asyncio
import logging
import os
import socket
import ssl
from pathlib import Path

import aiomqtt

from controller.errors import UserError
from controller.settings.mqtt import MqttSettings

TIMEOUT_S = 5

_LOGIN_REFUSED = {4, 5, 134, 135}  # the codes of MQTT 3.1.1, then those of MQTT 5

# The callers report each failure once, with its cause; the library would repeat it at every try.
_silent = logging.getLogger("controller.mqtt.library")
_silent.disabled = True


def new_client(
    mqtt: MqttSettings,
    identifier: str,
    will: aiomqtt.Will | None = None,
    queue_type: type[asyncio.Queue[aiomqtt.Message]] | None = None,
) -> aiomqtt.Client:
    """A client for one connection. A reused one would deliver old messages after reconnecting."""
    username, password = login(mqtt)
    return aiomqtt.Client(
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


def login(mqtt: MqttSettings) -> tuple[str | None, str | None]:
    """The user name and password. They are read at each connection, so they can be rotated."""
    username = mqtt.username or _secret(mqtt.username_file, "mqtt-username", "username_file")
    password = _secret(mqtt.password_file, "mqtt-password", "password_file")
    if password and not username:
        raise UserError("there is an MQTT password but no user name: set mqtt.username")
    return username, password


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
    code = getattr(error, "rc", None)
    if "Connect" in type(error).__name__ and getattr(code, "value", code) in _LOGIN_REFUSED:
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


def _secret(path: Path | None, credential: str, setting: str) -> str | None:
    """A systemd credential comes first: the file it was made from is often for root alone."""
    directory = os.environ.get("CREDENTIALS_DIRECTORY")
    if directory and (Path(directory) / credential).exists():
        path = Path(directory) / credential
    if path is None:
        return None
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n") or None
    except OSError as error:
        # No path here: a password typed in place of its file's name must not reach the log.
        raise UserError(f"cannot read the file named by mqtt.{setting}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"the file named by mqtt.{setting} is not UTF-8 text") from None
