"""Discovery and both blueprints in a real Home Assistant. `make test-home-assistant` runs this, in
a network namespace with only loopback. Its name keeps it out of `make test`."""

import json
import os
import re
import signal
import threading
import time
from contextlib import contextmanager, suppress

from controller.mqtt.home_assistant import discovery
from tests.rig import messages
from tests.rig.assistant.real import RealHomeAssistant
from tests.rig.programs import wait_for
from tests.rig.shipped import HOME, set_up_home

BRISK = "[control]\nheartbeat_s = 1\nsetpoint_valid_s = 4\n"
POWER, MODE = "input_number.inverter_power", "input_select.inverter_mode"
OPTIONS = {"charge": "Charge", "discharge": "Discharge", "hold": "Idle", "own": "Self use"}
SENSORS = {"soc": (50, "%"), "battery": (4000, "W"), "load": (1200, "W"), "solar": (0.2, "kW")}


def automations(setpoint):
    def automation(name, inputs):
        return {"alias": name, "use_blueprint": {"path": f"bess/{name}.yaml", "input": inputs}}

    inverter = {f"{name}_option": option for name, option in OPTIONS.items()}
    return [
        automation("send-readings", {name: f"sensor.inverter_{name}" for name in SENSORS}),
        automation(
            "command-inverter", {"setpoint": setpoint, "power": POWER, "mode": MODE, **inverter}
        ),
    ]


class Assistant(RealHomeAssistant):
    """Its inverter is two helpers, and a thread reports its sensors again each 2 s."""

    def __init__(self, folder, setpoint, least_w):
        power = {"min": least_w, "max": 6000, "step": 100}
        super().__init__(
            folder,
            input_number={"inverter_power": power},
            input_select={"inverter_mode": {"options": list(OPTIONS.values())}},
        )
        (folder / "automations.yaml").write_text(json.dumps(automations(setpoint)))
        self.sensors, self.is_over = dict(SENSORS), threading.Event()

    def report(self):
        while not self.is_over.is_set():
            for name, (state, unit) in self.sensors.items():
                with suppress(OSError):
                    self.set(f"sensor.inverter_{name}", state, unit_of_measurement=unit)
            self.is_over.wait(2)

    def of(self, device="home"):
        states = self.states.items()
        return {key.split(f".{device}_")[1]: it for key, it in states if f".{device}_" in key}

    def inverter(self):
        states = self.states
        return states[MODE], float(states[POWER])

    def shows(self, device="home", **wanted):
        wait_for(lambda: wanted.items() <= self.of(device).items(), 60)


@contextmanager
def home_assistant(folder, broker, setpoint="sensor.home_setpoint", least_w=-4000):
    with Assistant(folder, setpoint, least_w) as assistant:
        other = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        mqtt = {"broker": "127.0.0.1", "port": broker.port, "protocol": "5"}
        assistant.add("mqtt", mqtt | {"other_settings": other})
        (reporter := threading.Thread(target=assistant.report)).start()
        try:
            yield assistant
        finally:
            assistant.is_over.set()
            reporter.join()
        ours = r"(WARNING|ERROR) .*\[homeassistant\.(components\.(mqtt|sensor|automation)|helpers)"
        assert not re.search(ours, assistant.log), assistant.log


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
        states = assistant.of()
        assert len(states) == len(discovery(settings))
        never_pressed = {"pause_for_an_hour", "resume"}
        assert {k for k in states if states[k] in ("unknown", "unavailable")} == never_pressed
        assert states["explanation"].startswith("Selling")
        wait_for(lambda: assistant.inverter() == ("Discharge", -4000))  # the entity's own limit

        price(peer, -900)
        wait_for(lambda: assistant.inverter() == ("Charge", 5000))
        assistant.call("button.press", entity_id="button.home_pause_for_an_hour")
        assistant.shows(reason="override", pause_for="60")
        wait_for(lambda: assistant.inverter() == ("Idle", 0))
        assistant.call("number.set_value", entity_id="number.home_pause_for", value=15)
        assistant.shows(pause_for="15")
        assistant.call("button.press", entity_id="button.home_resume")
        wait_for(lambda: assistant.inverter() == ("Charge", 5000))

        # Frozen, it sends no will for 15 s, so this is the expiry's doing.
        daemon.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: assistant.inverter() == ("Self use", 0), 8)
        daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: assistant.inverter() == ("Charge", 5000))

        daemon.kill()
        wait_for(lambda: set(assistant.of().values()) == {"unavailable"}, 3)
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
        assistant.call("button.press", entity_id="button.home_pause_for_an_hour")
        wait_for(lambda: assistant.inverter() == ("Idle", 0))
        assistant.sensors["soc"] = "unavailable", "%"
        assistant.shows(reason="no_soc")
        wait_for(lambda: assistant.inverter() == ("Self use", 0))
        daemon.process.terminate()
        daemon.process.wait()
        wait_for(lambda: set(assistant.of().values()) == {"unavailable"})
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
        assert assistant.inverter() in [("Charge", -4000), ("Self use", 0)]


def test_a_limit_is_lifted_the_owner_is_left_alone_and_a_shutdown_hands_back(
    daemon_process, mosquitto, peer, tmp_path
):
    daemon = daemon_process(mosquitto.port)
    set_up_home(daemon, "home-assistant.toml", more=BRISK + "soc_max_age_s = 15")
    daemon.start()
    price(peer, -900)
    with home_assistant(tmp_path / "assistant", mosquitto, least_w=0) as assistant:
        wait_for(lambda: assistant.inverter() == ("Charge", 5000), 60)
        assistant.stop()
        stored = json.loads((assistant.folder / ".storage/core.restore_state").read_text())["data"]
        last = {it["state"]["entity_id"]: it["state"]["state"] for it in stored}
        assert (last[MODE], last[POWER]) == ("Self use", "6000.0")
        assistant.start()
        price(peer, -900)
        wait_for(lambda: assistant.inverter() == ("Charge", 5000), 60)
        assert (
            assistant.rest("/api/states/sensor.home_profit_today")["attributes"][
                "unit_of_measurement"
            ]
            == "AUD"
        )

        assistant.sensors = {}  # they freeze
        assistant.shows(reason="no_soc")
        wait_for(lambda: assistant.inverter() == ("Self use", 6000))
        daemon.kill()
        assistant.shows(reason="unavailable")
        assistant.call("input_select.select_option", entity_id=MODE, option="Charge")
        assistant.call("input_number.set_value", entity_id=POWER, value=1000)
        time.sleep(25)
        assert assistant.inverter() == ("Charge", 1000)

        assistant.set("sun.sun", "above_horizon", elevation=40)
        assistant.sensors = SENSORS | {"solar": ("unavailable", "kW")}
        time.sleep(12)
        sent = len(peer.payloads(HOME + "meter"))
        time.sleep(12)
        assert len(peer.payloads(HOME + "meter")) == sent
        assistant.set("sun.sun", "below_horizon", elevation=-10)
        assert wait_for(lambda: peer.payloads(HOME + "meter")[sent:])[0]["solar_kw"] == 0
