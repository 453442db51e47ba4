"""Values that pass for text, and would fail only once they reach the system."""

import pytest

from controller.errors import UserError
from controller.settings.load import load_settings


@pytest.mark.parametrize("section", ["mqtt", "http"])
@pytest.mark.parametrize(
    "host", ["127.0..1", ".local", "a" * 64 + ".local", "broker:1883", "[::1]", "a\0b", "a\n"]
)
def test_a_host_that_could_never_be_looked_up_is_refused(section, host):
    with pytest.raises(UserError, match=f"{section}.host: must be a host name or address alone"):
        load_settings(None, **{section: {"host": host}})


@pytest.mark.parametrize("host", ["::1", "fe80::1%eth0", "core_mqtt", "broker.local.", "büro.lan"])
def test_a_sound_host_is_taken_as_it_is(host):
    settings = load_settings(None, mqtt={"host": host}, http={"host": host})
    assert settings.mqtt.host == settings.http.host == host


def test_the_status_page_may_listen_on_every_address():
    assert load_settings(None, http={"host": ""}).http.url == "http://127.0.0.1:9840/"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("username", "a" * 70_000),
        ("username", "\udcff"),
        ("topic_prefix", "é" * 40_000),
        ("ca_file", "a\0b"),
        ("password_file", "~no-such-user/password"),
    ],
    ids=["long name", "bytes in a name", "long topic", "NUL in a path", "unknown home"],
)
def test_other_text_that_cannot_be_used_is_refused(key, value):
    with pytest.raises(UserError, match=f"mqtt.{key}: "):
        load_settings(None, mqtt={key: value})
