"""Discovery and both blueprints in a real Home Assistant. `make test-home-assistant` runs this, in
a network namespace with only loopback. Its name keeps it out of `make test`."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

from controller.mqtt.home_assistant import discovery
from tests.rig import messages
from tests.rig.programs import ROOT, free_port, wait_for
from tests.rig.shipped import HOME, set_up_home

BRISK = "[control]\nheartbeat_s = 1\nsetpoint_valid_s = 4\n"
POWER, MODE = "input_number.inverter_power", "input_select.inverter_mode"
OPTIONS = {"charge": "Charge", "discharge": "Discharge", "hold": "Idle", "own": "Self use"}
SENSORS = {"soc": (50, "%"), "battery": (4000, "W"), "load": (1200, "W"), "solar": (0.2, "kW")}


def configuration(setpoint):
    def automation(name, inputs):
        return {"alias": name, "use_blueprint": {"path": f"bess/{name}.yaml", "input": inputs}}

    inverter = {f"{name}_option": option for name, option in OPTIONS.items()}
    return {
        "http": {"server_host": "127.0.0.1", "server_port": free_port()},
        "input_number": {"inverter_power": {"min": -4000, "max": 6000, "step": 100, "initial": 0}},
        "input_select": {"inverter_mode": {"options": list(OPTIONS.values()), "initial": "Idle"}},
        "automation": [
            automation("send-readings", {name: f"sensor.inverter_{name}" for name in SENSORS}),
            automation(
                "command-inverter", {"setpoint": setpoint, "power": POWER, "mode": MODE, **inverter}
            ),
        ],
    }


class HomeAssistant:
    def __init__(self, process):
        self.process = process
        for name, (state, unit) in SENSORS.items():
            self.ask(entity_id=f"sensor.inverter_{name}", state=state, unit_of_measurement=unit)

    def ask(self, **request):
        print(json.dumps(request), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def states(self, device="home"):
        return {
            entity.split(f".{device}_")[1]: found["state"]
            for entity, found in self.ask()["states"].items()
            if f".{device}_" in entity
        }

    def inverter(self):
        states = self.ask()["states"]
        return states[MODE]["state"], float(states[POWER]["state"])

    def shows(self, device="home", **wanted):
        wait_for(lambda: wanted.items() <= self.states(device).items(), 60)


@contextmanager
def home_assistant(folder, broker, setpoint="sensor.home_setpoint"):
    shutil.copytree(ROOT / "deploy/home-assistant", folder / "blueprints/automation/bess")
    (folder / "configuration.yaml").write_text(json.dumps(configuration(setpoint)))
    script = ROOT / "tests/rig/home_assistant.py"
    command = [os.environ["HOME_ASSISTANT_PYTHON"], "-P", script, folder, str(broker.port)]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as process:
        try:
            assistant = HomeAssistant(process)
            try:
                yield assistant
            finally:
                print(answer := assistant.ask())
            assert answer["warnings"] == []
        finally:
            process.kill()


def price(peer, per_mwh):
    for at in (time.time() + 300, time.time()):
        peer.send(HOME + "price/real-time", messages.price(at, per_mwh), retain=True)


def test_a_home_is_discovered_shown_commanded_paused_and_handed_back(
    daemon_process, mosquitto, peer, tmp_path
):
    daemon = daemon_process(mosquitto.port)
    settings = set_up_home(daemon, "home-assistant.toml", more=BRISK)
    everything = {"grid": {"curtail_solar": True}, "battery": {"cycles_per_year": 100_000}}
    variables = {
        f"BESS_{section}__{key}".upper(): json.dumps(value)
        for section, keys in everything.items()
        for key, value in keys.items()
    }
    daemon.start(env=os.environ | variables)
    price(peer, 15_000)
    with home_assistant(tmp_path / "assistant", mosquitto) as assistant:
        assistant.shows(
            setpoint="5.0", mode="discharge", reason="discharge", market_price="15.0", health="off",
            state_of_charge="50.0", load="1.2", solar="0.2", grid="-3.0", pause_for="0",
        )  # fmt: skip
        states = assistant.states()
        assert len(states) == len(discovery(settings))
        never_pressed = {"pause_for_an_hour", "resume"}
        assert {k for k in states if states[k] in ("unknown", "unavailable")} == never_pressed
        assert states["explanation"].startswith("Discharging")
        wait_for(lambda: assistant.inverter() == ("Discharge", -4000))  # the entity's own limit

        price(peer, -900)
        wait_for(lambda: assistant.inverter() == ("Charge", 5000))
        assistant.ask(service="button.press", entity_id="button.home_pause_for_an_hour")
        assistant.shows(reason="override", pause_for="60")
        wait_for(lambda: assistant.inverter() == ("Idle", 0))
        assistant.ask(service="number.set_value", entity_id="number.home_pause_for", value=15)
        assistant.shows(pause_for="15")
        assistant.ask(service="button.press", entity_id="button.home_resume")
        wait_for(lambda: assistant.inverter() == ("Charge", 5000))

        # Frozen, it sends no will for 15 s, so this is the expiry's doing.
        daemon.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: assistant.inverter() == ("Self use", 0), 8)
        daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: assistant.inverter() == ("Charge", 5000))

        daemon.kill()
        wait_for(lambda: set(assistant.states().values()) == {"unavailable"}, 3)
        wait_for(lambda: assistant.inverter() == ("Self use", 0), 3)


def test_a_clean_stop_logs_nothing_and_a_blind_controller_lets_go(
    daemon_process, mosquitto, tmp_path
):
    daemon = daemon_process(mosquitto.port)
    set_up_home(daemon, "home-assistant.toml", more=BRISK + "soc_max_age_s = 12")
    with home_assistant(tmp_path / "assistant", mosquitto) as assistant:
        daemon.start()
        assistant.shows(reason="no_price", mode="follow", setpoint="1.0", health="on")
        wait_for(lambda: assistant.inverter() == ("Self use", 0))
        assistant.ask(service="button.press", entity_id="button.home_pause_for_an_hour")
        wait_for(lambda: assistant.inverter() == ("Idle", 0))
        assistant.ask(entity_id="sensor.inverter_soc", state="unavailable")
        assistant.shows(reason="no_soc")
        wait_for(lambda: assistant.inverter() == ("Self use", 0))
        daemon.process.terminate()
        daemon.process.wait()
        wait_for(lambda: set(assistant.states().values()) == {"unavailable"})
        time.sleep(1)


def test_the_setpoint_of_shadow_mode_forces_nothing(daemon_process, mosquitto, peer, tmp_path):
    daemon = daemon_process(mosquitto.port)
    set_up_home(daemon, "home-assistant.toml", live=False, more=BRISK)
    daemon.start()
    price(peer, 15_000)
    with home_assistant(
        tmp_path / "assistant", mosquitto, "sensor.home_shadow_setpoint"
    ) as assistant:
        assistant.shows("home_shadow", setpoint="5.0")
        time.sleep(2)
        assert assistant.inverter() in [("Idle", 0), ("Self use", 0)]
