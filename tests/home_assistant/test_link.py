"""The real client and real commands, on a socket, against the stand-in Home Assistant."""

import asyncio
import signal
import time
from contextlib import ExitStack

import pytest
from aiohttp import web
from yarl import URL

from controller.errors import UserError
from controller.home_assistant import client
from controller.operation.check import check_site
from controller.settings.home_assistant import HomeAssistantSettings
from tests.rig import messages
from tests.rig.assistant.home import FOLLOW_PRICE, sections
from tests.rig.assistant.inverters import MAKES, price_sensors, sensors
from tests.rig.assistant.stand_in import TOKEN, Rejected, StandIn, served
from tests.rig.process import DaemonProcess, get
from tests.rig.programs import free_port, wait_for


@pytest.fixture
def assistant():
    home, port = StandIn(time.time, [MAKES["solaredge"](), MAKES["huawei"]()]), free_port()
    for make in ("solaredge", "huawei"):
        for entity_id, state in sensors(make, 50, 1.2, 1.2, 0, 0).items():
            home.set(entity_id, *state)
    for entity_id, state in price_sensors(time.time(), FOLLOW_PRICE).items():
        home.set(entity_id, *state)
    with served(home, port) as home.do:
        home.url = f"http://127.0.0.1:{port}"
        yield home


def checked(folder, url, make="solaredge", token=None, **changes):
    settings = messages.settings_for(folder, **sections(folder, make, url, **changes))
    if token is not None:
        (folder / "token").write_bytes(token)
    return "\n".join(" ".join(it) for it in asyncio.run(check_site(settings, 0.1)))


def test_a_daemon_with_no_broker_takes_an_override_and_hands_back_at_sigterm(assistant, tmp_path):
    [inverter, _], slow = assistant.inverters, {"soc_max_age_s": 600, "meter_max_age_s": 600}
    daemon = DaemonProcess(
        tmp_path, None, **sections(tmp_path, "solaredge", assistant.url, control=slow)
    )
    with ExitStack() as stack:
        stack.callback(daemon.kill)
        daemon.start(connected=False)
        wait_for(lambda: daemon.status["reason"] not in ("offline", "no_soc"), 60)
        result = daemon.command("override", "--power-kw", "2", "--for", "5m")
        assert result.stdout.startswith("Override until"), result.stderr
        wait_for(lambda: inverter.band() == (2, 2))
        pages = [get(daemon.port, it) for it in ("", "status.json", "metrics", "healthz")]
        daemon.process.send_signal(signal.SIGTERM)
        assert daemon.process.wait(30) == 0
    assert inverter.is_handed_back
    assert assistant["input_select.bess_solaredge_commanded_by"] == "inverter"
    stored = [path.read_bytes().decode("latin-1") for path in daemon.state.iterdir()]
    assert not any(TOKEN in text for text in (daemon.log, *pages, *stored))


def test_check_shows_each_value_and_changes_nothing(assistant, tmp_path):
    said = checked(tmp_path, assistant.url + "/lovelace/0")
    for line in (
        "ok Home Assistant connected to version 2026.12.2",
        "ok inputs.load sensor.solaredge_load gives 1.2 kW",
        "ok inputs.day_ahead_prices ENTSO-E, at ",
        "ok inverter SolarEdge: its 7 entities are there, for at most 96 writes a day",
        "ok watchdog automation.bess_solaredge_hand_back will be set up",
    ):
        assert line in said
    assert "FAIL" not in said
    assert (assistant.calls, assistant.posts, assistant.helpers) == ([], [], {})


def test_check_names_each_fault(assistant, tmp_path):
    assistant.do(assistant.set, "sensor.huawei_load", 3, {"unit_of_measurement": "A"})
    assistant.do(assistant.set, "sensor.price", "unavailable")
    assistant.do(assistant.remove, "number.batteries_maximum_charging_power")
    for state in assistant.states.values():
        state.last_updated -= 3600
    assistant.inverters, assistant.is_admin = [], False
    said = checked(tmp_path, assistant.url, "huawei", inverter={"watchdog": False})
    for line in (
        "FAIL Home Assistant the token must be an administrator's",
        "FAIL inputs.load sensor.huawei_load has the unit 'A'",
        "FAIL inputs.real_time_price sensor.price is unavailable",
        "FAIL inverter Home Assistant has no number.batteries_maximum_charging_power",
        "FAIL inverter there is no service huawei_solar.forcible_charge",
        "are they frozen?",
        "warn watchdog off: if the daemon dies, a command lasts up to 600 s",
    ):
        assert line in said


def test_a_wrong_token_is_named_and_never_shown(assistant, tmp_path):
    said = checked(tmp_path, assistant.url, token=b"not-the-right.one")
    assert "FAIL Home Assistant Home Assistant refuses the token" in said
    assert "not-the-right" not in said
    assert "FAIL" not in checked(tmp_path, assistant.url, token=f"\ufeff{TOKEN}\r\n".encode())


def test_a_wrong_token_is_tried_seldom_and_a_reload_tries_at_once(assisted_home, tmp_path):
    home = assisted_home("goodwe", starts=False)
    (tmp_path / "token").write_text("wrong")
    assert "refuses the token" in home.start().run(5).problems["home_assistant"]
    (tmp_path / "token").write_text(TOKEN)
    assert "home_assistant" in home.run(120).problems
    home.daemon.reload(lambda: home.settings)
    assert "home_assistant" not in home.run(5).problems


@pytest.mark.parametrize("content", [b"", b"two words", TOKEN.encode("utf-16"), b"a\nb", None])
def test_a_file_that_holds_no_token_is_refused_without_its_name_or_text(tmp_path, content):
    if content is not None:
        (tmp_path / TOKEN).write_bytes(content)
    section = HomeAssistantSettings(url="http://127.0.0.1:1", token_file=tmp_path / TOKEN)
    with pytest.raises(UserError, match=r"home_assistant\.token_file") as error:
        client.read_token(section)
    assert TOKEN not in str(error.value)


async def test_an_error_that_quotes_the_token_is_shown_without_it(assistant):
    def quote(_):
        raise Rejected(f"bad {TOKEN}")

    assistant.answers["get_config"] = quote
    async with client.connect(HomeAssistantSettings(url=assistant.url), TOKEN) as connected:
        with pytest.raises(client.Refused, match=r"^bad …$"):
            await connected.ask("get_config")


async def test_an_app_needs_no_address_and_its_token_goes_nowhere_else(assistant, monkeypatch):
    assert str(client._APP_SOCKET) == "ws://supervisor/core/websocket"
    monkeypatch.setattr(client, "_APP_SOCKET", URL(assistant.url) / "core/websocket")
    monkeypatch.setattr(client, "_APP_API", URL(assistant.url) / "core/api")
    monkeypatch.setenv("SUPERVISOR_TOKEN", TOKEN)
    async with client.connect(HomeAssistantSettings()) as connected:
        await connected.post("states/sensor.made", {"state": "1"})
    assert assistant["sensor.made"] == "1"
    with pytest.raises(UserError, match=r"set home_assistant\.token_file"):
        client.read_token(HomeAssistantSettings(url=assistant.url))


@pytest.mark.parametrize(
    ("sends", "said"),
    [
        (None, "it answered with status 404"),
        (["hello"], "is not Home Assistant"),
        (["{}", '{"type": "auth_ok"}', "[" * 100_000], "lost"),
    ],
)
async def test_a_server_that_is_something_else_is_named(sends, said):
    async def socket(request):
        await (ws := web.WebSocketResponse()).prepare(request)
        for text in sends:
            await ws.send_str(text)
        async for _ in ws:
            pass
        return ws

    app, port = web.Application(), free_port()
    app.add_routes([web.get("/api/websocket", socket)] if sends else [])
    await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()

    async def ping():
        async with client.connect(
            HomeAssistantSettings(url=f"http://127.0.0.1:{port}"), TOKEN
        ) as it:
            await it.ask("ping")

    with pytest.raises(client.Unreachable, match=said):
        await ping()
    await runner.cleanup()
    with pytest.raises(client.Unreachable, match="connection refused"):
        await ping()
