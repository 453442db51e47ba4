import inspect
import json
import sys

import pytest

from controller.setup.actions import Actions
from tests.rig.programs import bess, free_port
from tests.rig.setup.process import SetUpProcess, request
from tests.rig.setup.world import PREFIX, ingress

ROUTES = [
    *(name for name, _ in inspect.getmembers(Actions, inspect.iscoroutinefunction)),
    "upload", "invite", "shut_out_others",
]  # fmt: skip
RENAME = {"changes": {"site.name": "taken"}, "answers": {}, "secrets": {}}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with SetUpProcess(tmp_path_factory.mktemp("access") / "site") as process:
        yield process


@pytest.fixture
def setup(running):
    running.ask("discard")
    return running


def test_without_the_key_nothing_is_read_or_changed(setup):
    setup.change({"site.name": "private"})
    for route in ROUTES:
        for headers in ({}, {"X-Bess-Session": "guess"}, {"X-Bess-Session": setup.key}):
            status, text = request(setup.port, f"/setup/api/{route}", RENAME, headers)
            assert (status, "private" in text) == (401, False), route
        assert request(setup.port, f"/setup/api/{route}", None, setup.headers)[0] == 404
    assert request(setup.port, "/setup/../state/setup.json")[0] == 404
    assert setup.state["values"] == {"site.name": "private"}


def test_a_key_opens_once_and_other_browsers_can_be_shut_out(setup):
    key = setup.ask("invite")["answer"]
    assert key == setup.key
    for wrong in ("", None, key[:-1], "ключ"):
        assert request(setup.port, "/setup/api/enter", {"key": wrong})[0] == 401
    other = {
        "X-Bess-Session": json.loads(request(setup.port, "/setup/api/enter", {"key": key})[1])[
            "session"
        ]
    }
    assert request(setup.port, "/setup/api/enter", {"key": key})[0] == 401
    assert request(setup.port, "/setup/api/state", {}, other)[0] == 200
    setup.ask("shut_out_others")
    assert request(setup.port, "/setup/api/state", {}, other)[0] == 401
    assert setup.session not in (setup.folder / "state/setup.json").read_text()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://elsewhere.example", "X-Forwarded-Host": "elsewhere.example"}, 403),
        ({"Origin": "http://elsewhere.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}, 421),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_another_origin_or_host_is_refused_even_with_the_key(setup, headers, status):
    assert request(setup.port, "/setup/api/change", RENAME, setup.headers | headers)[0] == status
    assert request(setup.port, "/setup/api/enter", {"key": setup.key}, headers)[0] == status
    assert setup.state["values"] == {}


@pytest.mark.parametrize(
    "changes",
    [
        {"site.shadow": False}, {"site.state_dir": "elsewhere"}, {"http.host": "0.0.0.0"},
        {"mqtt.password_file": "state/setup.json"}, {"home_assistant.token_file": "site.toml"},
        {"mqtt": {"password_file": "site.toml"}}, {"inverter.recipe": "./site.toml"},
        {"inverter.recipe": ["sungrow"]},
    ],
)  # fmt: skip
def test_the_page_can_name_no_file_and_cannot_skip_the_test(setup, changes):
    assert "only in site.toml itself" in setup.change(changes)["error"]
    assert setup.state["unsaved"] == []


def test_a_secret_is_never_sent_back_nor_on_to_another_server(setup):
    login = {"mqtt.host": "127.0.0.1", "mqtt.port": free_port(), "mqtt.username": "me"}
    assert setup.change(login, password="hunter-2")["state"]["secrets"] == ["password"]
    [stored] = (setup.folder / "site.secrets").iterdir()
    assert (stored.read_text(), stored.stat().st_mode & 0o777) == ("hunter-2\n", 0o600)
    assert "no connection to the broker" in setup.ask("look", at="mqtt")["error"]
    assert "one line" in setup.change({}, password="hunter-2\nmore")["error"]
    assert "hunter-2" not in "".join(
        [*setup.heard, setup.log, (setup.folder / "state/setup.json").read_text()]
    )
    assert setup.change({"mqtt.port": free_port()})["state"]["secrets"] == []
    assert not stored.exists()


def test_nonsense_gets_an_error_and_spoils_nothing(setup):
    setup.change({"battery.energy_kwh": "lots", "tariff.import.periods": [None, [{}]]})
    assert len(setup.state["errors"]) == 3
    assert "battery.energy_kwh" in setup.ask("save")["error"]
    assert "finite" in setup.change({"battery.power_kw": float("nan")})["error"]
    assert "finite" in setup.change({"site.name": "\ud800"})["error"]
    assert "hours" in setup.ask("pause", how="hold", hours=-1)["error"]
    assert "not trading" in setup.ask("resume")["error"]
    assert "shadow mode" in setup.ask("test", begin=True)["error"]
    for body in (b"[]", b"{", b"\xff", b"[" * 9999):
        assert request(setup.port, "/setup/api/change", body, setup.headers)[0] == 400
    for route in ("shown", "close", "_override", "__init__"):
        assert request(setup.port, f"/setup/api/{route}", {}, setup.headers)[0] == 404
    assert request(setup.port, "/setup/api/upload?name=../../up.csv", b"1", setup.headers)[0] == 200
    assert [path.name for path in (setup.folder / "state/uploads").iterdir()] == ["_.._up.csv"]
    assert setup.state["values"]["battery.energy_kwh"] == "lots"
    assert not setup.file.exists()
    assert "Traceback" not in setup.log


def test_a_port_that_is_taken_gets_no_key(setup, tmp_path):
    done = bess("setup", "-c", tmp_path / "site.toml", "--port", setup.port)
    assert (done.returncode, done.stdout) == (2, "")
    assert "--port" in done.stderr


def test_an_app_answers_only_its_ingress(tmp_path):
    launch = (
        "from controller.cli.app import main; from controller.setup import access; "
        "access.SUPERVISOR = '127.0.0.2'; main()"
    )
    app = SetUpProcess(tmp_path / "app", [sys.executable, "-c", launch])
    app.command.append("--ingress")
    with app, ingress(app.port, "127.0.0.2") as url:
        claimed = {"X-Ingress-Path": PREFIX, "X-Forwarded-For": "127.0.0.2"}
        for path in ("/", "/setup/", "/status.json", "/metrics", "/healthz", "/static/page.css"):
            assert request(app.port, path, None, claimed)[0] == 403
        assert request(app.port, "/setup/api/change", RENAME, claimed)[0] == 403

        port, change = int(url.split(":")[2].split("/")[0]), f"{PREFIX}/setup/api/change"
        assert request(port, f"{PREFIX}/setup/")[0] == 200  # what the watchdog asks for
        assert request(port, change, RENAME, {"Origin": "http://elsewhere.example"})[0] == 403
        status, text = request(port, change, RENAME, {"Origin": f"http://127.0.0.1:{port}"})
        assert (status, json.loads(text)["state"]["values"]) == (200, {"site.name": "taken"})
        assert "key" not in app.log
