"""What is recognised behind each kind of connection."""

import time
from datetime import date

import pytest

from tests.rig.assistant.inverters import stamp
from tests.rig.assistant.stand_in import TOKEN
from tests.rig.mosquitto import Peer
from tests.rig.programs import wait_for
from tests.rig.setup.process import BRISK, SetUpProcess
from tests.rig.setup.world import assistant, every
from tests.rig.victron import PORTAL_ID, TARGET, StandInVictron

HOME = {
    "site.timezone": "Australia/Brisbane", "grid.behind_meter": True,
    "battery.energy_kwh": 13.5, "battery.power_kw": 5,
}  # fmt: skip


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    with SetUpProcess(tmp_path_factory.mktemp("surveys") / "site", BRISK) as process:
        yield process


def test_ambers_sensor_is_offered_and_its_rates_are_drawn(setup):
    start, unit = time.time() // 300 * 300, {"unit_of_measurement": "$/kWh"}
    spots = {start // 1800 * 1800 + 1800 * n: 0.05 + 0.03 * (n % 5) for n in range(1, 49)}
    with assistant(1) as home:
        for side, factor, add in (("general", 1.1, 0.12), ("feed_in", 1, 0)):
            now = {"start_time": stamp(start + 1), "duration": 5, "spot_per_kwh": 0.1}
            rows = [
                {"start_time": stamp(at + 1), "per_kwh": factor * it + add, "spot_per_kwh": it}
                for at, it in spots.items()
            ]
            home.within(home.set, f"sensor.my_{side}_price", factor * 0.1 + add, unit | now)
            home.within(home.set, f"sensor.my_{side}_forecast", 0.1, unit | {"forecasts": rows})
        setup.change(HOME | {"home_assistant.url": home.url}, token=TOKEN)
        [offered] = setup.ask("look", at="home_assistant")["answer"]["prices"]
        assert (offered["is_retail"], offered["is_day_ahead"]) == (True, False)
        setup.change({"inputs.real_time_price.entity": offered["entity"]})
        day = setup.ask("prices", day=str(date.fromtimestamp(start)))["answer"]  # noqa: DTZ012
        assert ({*day["import"]}, {*day["export"]}) == ({230}, {100})
        assert home.calls == []
    setup.ask("discard")


def test_a_victron_is_recognised_and_passes_the_test(setup, mosquitto):
    with Peer(mosquitto.port) as peer:
        gx = StandInVictron(time.time, peer.client.publish)
        gx.load_w = 2200
        peer.client.on_message = lambda _client, _data, it: gx.hear(it.topic, it.payload)
        peer.send(f"N/{PORTAL_ID}/system/0/Serial", {"value": PORTAL_ID}, retain=True)

        def step():
            gx.load_w, gx.solar_w = gx.load_w + 1, gx.solar_w + 1
            gx.step()

        def look():
            time.sleep(0.1)
            return setup.ask("look", at="mqtt")["answer"]

        with every(0.2, step):
            setup.change(HOME | {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port})
            setup.change(wait_for(lambda: look()["suggested"].get("victron")))
            seen = wait_for(lambda: not (it := look())["faults"] and it)
            assert seen["readings"]["load"] == pytest.approx(2.2, abs=0.2)
            assert seen["findings"] == []
            assert "error" not in setup.ask("save")
            setup.ask("test", begin=True)
            assert setup.await_mode("shadow")["test"]["failure"] is None
            assert gx.override(TARGET) is None
