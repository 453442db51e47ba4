"""From shadow mode to live and back, with a real Mosquitto and a stand-in gateway."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.rig.mosquitto import Mosquitto
from tests.rig.programs import BESS, free_port, wait_for
from tests.rig.setup.process import BRISK, SetUpProcess, request
from tests.rig.setup.world import gateway, gateways_settings


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steward")
    with (
        Mosquitto(folder) as broker,
        gateway(broker.port) as plant,
        SetUpProcess(folder / "site", BRISK) as setup,
    ):
        yield setup, plant, gateways_settings(broker.port)


@pytest.fixture
def site(world):
    setup, plant, changes = world
    plant.factors, plant.fault = {}, None
    setup.change(changes)
    assert "error" not in setup.ask("save")
    if setup.state["mode"] == "live":
        setup.ask("mode", to="shadow")
    wait_for(lambda: plant.is_released and plant.power_kw > 2)
    plant.peer.heard.clear()
    return setup, plant


def outcome_of_test(setup, plant):
    setup.ask("test", begin=True)
    state = setup.await_mode("shadow")
    wait_for(lambda: plant.is_released)
    return state


def test_between_two_daemons_it_is_starting_and_not_stopped(site):
    setup, _ = site
    modes = set()
    with ThreadPoolExecutor(1) as pool:
        restarts = pool.submit(lambda: [setup.ask("mode", to="shadow") for _ in range(10)])
        while not restarts.done():
            modes.add(setup.state["mode"])
    assert "starting" in modes
    assert "stopped" not in modes


def test_it_goes_live_only_by_the_test_and_a_rewiring_takes_it_back(site):
    setup, plant = site
    assert setup.saved["site"]["shadow"] is True
    assert "not passed" in setup.ask("mode", to="live")["error"]
    assert plant.setpoints == []

    assert outcome_of_test(setup, plant)["has_passed"]
    sent = {(it["reason"], it["power_kw"]) for it in plant.setpoints}
    assert sent == {("offline", 0), ("override", -1), ("override", 1)}
    assert setup.ask("mode", to="live")["state"]["mode"] == "live"
    assert setup.saved["site"]["shadow"] is False

    setup.ask("pause", how="hold", hours=2)
    wait_for(lambda: plant.setpoints[-1]["reason"] == "override" and plant.power_kw == 0)
    plant.peer.heard.clear()
    setup.change({"tariff.import.add_per_kwh": 0.08})
    assert setup.ask("save")["answer"] == {"is_demoted": False}
    setup.ask("reserve", soc_percent=90, by_hours=0.5, hours=30)
    wait_for(lambda: plant.power_kw == -5)
    assert "offline" not in {it["reason"] for it in plant.setpoints}
    assert setup.ask("resume")["state"]["site"]["override"] is None

    setup.change({"inputs.grid.scale": -0.001})
    assert setup.ask("save")["answer"] == {"is_demoted": True}
    wait_for(lambda: plant.is_released)
    assert "not passed" in setup.ask("mode", to="live")["error"]


@pytest.mark.parametrize(
    ("fault", "factors", "said"),
    [
        ("deaf", {}, "does not obey"),
        ("clings", {}, "still reads 1 kW discharging"),
        (None, {"battery": -1}, "reversed"),
        (None, {"grid": -1}, "reversed"),
    ],
)
def test_a_fault_fails_the_test_which_still_ends_in_a_release(site, fault, factors, said):
    setup, plant = site
    plant.fault, plant.factors = fault, factors
    state = outcome_of_test(setup, plant)
    assert said in state["test"]["failure"]
    assert not state["has_passed"]


@pytest.mark.parametrize("ending", ["stop", "terminate", "kill"])
def test_a_test_that_is_cut_short_ends_in_a_release_and_in_shadow_mode(site, ending):
    setup, plant = site
    setup.change({"site.currency": "A$"})
    setup.ask("test", begin=True)
    wait_for(lambda: not plant.is_released)
    assert "wait for" in setup.ask("save")["error"]
    if ending == "stop":
        setup.ask("test", begin=False)
    else:
        getattr(setup.process, ending)()
        assert setup.process.wait(10) == (0 if ending == "terminate" else -9)
        wait_for(lambda: plant.is_released, 5)
        setup.start()
    state = setup.await_mode("shadow")
    assert plant.is_released
    assert (state["has_passed"], state["values"]["site.currency"]) == (False, "A$")
    assert ("stopped" if ending == "stop" else "cut short") in state["test"]["failure"]
    setup.ask("discard")


def test_a_file_that_is_broken_by_hand_is_shown_and_the_site_goes_on(site):
    setup, _ = site
    sound = setup.file.read_text()
    setup.file.write_text(sound + "[oops")
    state = setup.ask("reload")["state"]
    assert ("not valid TOML" in state["unreadable"], state["mode"]) == (True, "shadow")
    assert "settings" in json.loads(request(setup.port, "/status.json")[1])["problems"]
    setup.file.write_text(sound)
    assert setup.ask("reload")["state"]["trouble"] is None


def test_a_saved_password_does_not_follow_a_change_of_broker(site):
    setup, _ = site
    setup.change({"mqtt.username": "me"}, password="hunter-2")
    setup.ask("save")
    saved = setup.saved["mqtt"]
    assert setup.change({"mqtt.port": free_port()})["state"]["secrets"] == []
    refused = setup.change({"mqtt.password_file": saved["password_file"]})
    assert ("itself" in refused["error"], refused["state"]["secrets"]) == (True, [])
    assert setup.change({"mqtt.port": saved["port"]})["state"]["secrets"] == ["password"]
    assert "hunter-2" not in "".join(setup.heard) + setup.file.read_text()


def test_bess_run_has_the_set_up_only_if_its_settings_say_so(site, tmp_path):
    other = SetUpProcess(tmp_path / "other")
    other.command = [*BESS, "run", "-c", other.file, "--shadow"]
    text = site[0].file.read_text().replace(str(site[0].port), str(other.port))
    text = text.replace("site.secrets", str(site[0].folder / "site.secrets"))
    other.file.write_text(text := text.replace('"home"', '"other"'))
    with other:
        assert request(other.port, "/setup/")[0] == 404
    other.file.write_text(text.replace("[http]", "[http]\nsetup = true"))
    with other:
        other.await_mode("shadow")
        assert "--shadow" in other.ask("test", begin=True)["error"]


def test_the_set_up_imports_nothing_heavy_and_the_daemon_nothing_of_it():
    script = (
        "import sys, controller.cli.app, controller.daemon.supervisor\n"
        "assert not {'controller.setup', 'tomlkit'} & set(sys.modules)\n"
        "import controller.setup.server\n"
        "assert not {'pandas', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
