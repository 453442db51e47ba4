"""The password file, which `bess check` sees, beside the copy that systemd hands the daemon."""

import subprocess

import aiomqtt
import pytest

from controller.errors import UserError
from controller.mqtt.connection import explain, login, new_client
from controller.settings.mqtt import MqttSettings
from tests.rig.mosquitto import Mosquitto
from tests.rig.programs import need


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    (passwords := folder / "passwords").write_text("site-1:good\n")
    subprocess.run([need("mosquitto_passwd"), "-U", passwords], check=True)
    with Mosquitto(folder, f"password_file {passwords}") as started:
        yield started


@pytest.fixture
def settings(tmp_path, monkeypatch, broker):
    def make(credential, file, protocol="3.1.1"):
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
        (tmp_path / "mqtt-password").write_text(credential)
        if file is not None:
            (tmp_path / "file").write_text(file)
        return MqttSettings(
            port=broker.port, protocol=protocol, username="site-1", password_file=tmp_path / "file"
        )

    return make


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    ("credential", "file"), [("", "good\n"), ("old", "good"), ("good", "old"), ("good", None)]
)
async def test_one_good_password_is_enough(settings, credential, file, protocol):
    async with new_client(settings(credential, file, protocol), "test") as client:
        await client.subscribe("echo")
        await client.publish("echo", "1")
        assert (await anext(client.messages)).payload == b"1"


async def test_two_wrong_passwords_are_a_refused_login(settings):
    mqtt = settings("old", "older")
    with pytest.raises(aiomqtt.MqttError) as caught:
        async with new_client(mqtt, "test"):
            pass
    assert "refused the login" in explain(caught.value, mqtt)


def test_an_empty_credential_does_not_hide_a_file_that_cannot_be_read(settings):
    with pytest.raises(UserError, match=r"cannot read the file named by mqtt\.password_file"):
        login(settings("", None))


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """As a GX is: a self-signed certificate for another name, and a token's login."""
    folder = tmp_path_factory.mktemp("secured")
    key, certificate, passwords = (folder / name for name in ("key", "crt", "passwords"))
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=venus.local"
    made = ["openssl", *new.split(), "-keyout", key, "-out", certificate]
    subprocess.run(made, check=True, capture_output=True)
    shown = ["openssl", "x509", "-noout", "-fingerprint", "-sha256", "-in", certificate]
    passwords.write_text("token/homeassistant/bess:good\n")
    subprocess.run([need("mosquitto_passwd"), "-U", passwords], check=True)
    (folder / "token").write_text("good")
    options = f"password_file {passwords}\ncertfile {certificate}\nkeyfile {key}"
    with Mosquitto(folder, options) as broker:
        yield {
            "port": broker.port,
            "username": "token/homeassistant/bess",
            "password_file": folder / "token",
            "fingerprint": subprocess.check_output(shown, text=True),
        }


async def test_a_self_signed_certificate_is_trusted_by_its_fingerprint(secured):
    async with new_client(MqttSettings(**secured), "test") as client:
        await client.subscribe("echo")
        await client.publish("echo", "1")
        assert (await anext(client.messages)).payload == b"1"


@pytest.mark.parametrize(
    ("trust", "words"),
    [
        ({"fingerprint": "ab" * 32}, "is not the one that mqtt.fingerprint names"),
        ({"fingerprint": None, "tls": True}, "set mqtt.fingerprint to what `openssl s_client"),
    ],
)
async def test_any_other_certificate_is_refused_with_what_to_do(secured, trust, words):
    mqtt = MqttSettings(**secured | trust)
    with pytest.raises(aiomqtt.MqttError) as caught:
        async with new_client(mqtt, "test"):
            pass
    assert words in explain(caught.value, mqtt)
