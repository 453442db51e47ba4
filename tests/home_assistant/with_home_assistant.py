"""Nine real daemons on a real Home Assistant, whose inverters are stand-ins. `make
test-home-assistant` runs this, in a network namespace with only loopback. Its name keeps it out of
`make test`."""

import json
import signal
import time
from contextlib import ExitStack

import pytest

from controller.storage.database import Database
from tests.rig.assistant.cases import CASES, changes_for, gives, is_handed_back
from tests.rig.assistant.home import DISCHARGE_PRICE, FOLLOW_PRICE, sections
from tests.rig.assistant.inverters import MAKES, stamp
from tests.rig.assistant.real import RealHomeAssistant
from tests.rig.process import DaemonProcess
from tests.rig.programs import wait_for


class World:
    def __init__(self, assistant, daemons):
        self.assistant, self.daemons = assistant, daemons
        self.stop_assistant, self.start_assistant = assistant.stop, assistant.start
        self.set = assistant.set_weather

    @property
    def inverters(self):
        return self.assistant.inverters

    def until(self, condition, within_s):
        began = time.monotonic()
        while not condition():
            assert time.monotonic() - began < within_s, self._account()
            time.sleep(0.25)
        return time.monotonic() - began

    def _account(self):
        lines = [f"{make}: {it.band()} {it.values}" for make, it in self.inverters.items()]
        return "\n".join([*lines, *(it.log[-300:] for it in self.daemons.values())])

    def override(self, kw):
        body = {"power_kw": kw or 0, "until": stamp(time.time() + (-60 if kw is None else 3600))}
        for make in self.daemons:
            self.assistant.rest(f"/api/events/bess_{make}_override", body)

    def pause(self, minutes):
        helpers = [f"input_number.bess_{make}_pause_for" for make in self.daemons]
        self.assistant.call("input_number.set_value", entity_id=helpers, value=minutes)

    def go_blind(self, is_so):
        self.set(FOLLOW_PRICE, is_blind=is_so)

    def start(self):
        for daemon in self.daemons.values():
            daemon.launch()
        for daemon in self.daemons.values():
            wait_for(lambda daemon=daemon: _is_trading(daemon), 300)

    def terminate(self):
        self._signal(signal.SIGTERM)
        assert [it.process.wait(30) for it in self.daemons.values()] == [0] * len(self.daemons)

    def kill(self):
        for daemon in self.daemons.values():
            daemon.kill()

    def freeze(self):
        self._signal(signal.SIGSTOP)

    def thaw(self):
        self._signal(signal.SIGCONT)

    def _signal(self, number):
        for daemon in self.daemons.values():
            daemon.process.send_signal(number)


def _is_trading(daemon):
    assert daemon.process.poll() is None, daemon.log
    try:
        return daemon.status["reason"] in ("charge", "discharge", "hold")
    except OSError:
        return time.sleep(0.5)


def seed_statistics(assistant):
    """Three days of a load of 20 W, for the Sungrow home."""
    hour = int(time.time() // 3600)
    metadata = {
        "statistic_id": "sensor.sungrow_load", "source": "recorder", "name": None, "mean_type": 1,
        "has_sum": False, "unit_of_measurement": "W", "unit_class": "power",
    }  # fmt: skip
    for name, watts in (("load", 20), ("solar", 0)):
        rows = [{"start": stamp(3600 * it), "mean": watts} for it in range(hour - 73, hour - 1)]
        named = metadata | {"statistic_id": f"sensor.sungrow_{name}"}
        assistant.ask("recorder/import_statistics", metadata=named, stats=rows)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ExitStack() as stack:
        assistant = RealHomeAssistant(tmp_path_factory.mktemp("assistant"))
        assistant.set_weather(FOLLOW_PRICE)
        stack.enter_context(assistant).add("stand_in")
        seed_statistics(assistant)
        daemons = {}
        for make in MAKES:
            folder = tmp_path_factory.mktemp(make)
            given = sections(folder, make, assistant.url, **changes_for(make))
            daemons[make] = DaemonProcess(folder, None, **given)
            (folder / "token").write_text(assistant.token)
            stack.callback(daemons[make].kill)
        (world := World(assistant, daemons)).start()
        yield world


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_every_make(world, case):
    print(f"\n{case.__name__}: all nine were handed back in {case(world):.0f} s")
    for daemon in world.daemons.values():
        assert not {"internal", "stepped_aside", "inverter"} & daemon.problems.keys(), daemon.log


def test_it_shows_its_state_and_steps_aside_for_the_owner(world):
    assistant, sungrow = world.assistant, world.daemons["sungrow"]
    world.set(DISCHARGE_PRICE)
    gives(world, 5)
    wait_for(lambda: assistant.states.get("sensor.bess_sungrow_setpoint") == "5.0")
    own = {"entity_id": "select.ems_mode", "option": "Self-consumption mode (default)"}
    assistant.call("select.select_option", **own)
    wait_for(lambda: "stepped_aside" in sungrow.problems)
    time.sleep(70)  # neither the daemon nor its automation may undo it
    assert world.inverters["sungrow"].is_handed_back
    notes = json.dumps(assistant.ask("persistent_notification/get"))
    assert "steps aside until" in notes
    helper = "input_select.bess_sungrow_commanded_by"
    assistant.call("input_select.select_option", entity_id=helper, option="controller")
    gives(world, 5)


def test_bess_check_passes_and_the_first_plan_knows_the_home(world):
    for daemon in map(world.daemons.get, ("solaredge", "huawei")):
        result = daemon.command("check")
        assert result.returncode == 0, result.stdout
        assert "_hand_back is on" in result.stdout
    sungrow = world.daemons["sungrow"]
    assert "Home Assistant has 3 days" in sungrow.command("check").stdout
    assert "meter_history" not in sungrow.problems
    with Database(sungrow.state / "site.db", read_only=True) as database:
        day_ago = int(time.time() // 300) - 288
        assert database.history(day_ago, day_ago + 1).load.values == pytest.approx([0.02])


def test_bess_override_needs_no_broker(world):
    result = world.daemons["goodwe"].command("override", "--power-kw", "-2", "--for", "5m")
    assert result.stdout.startswith("Override until"), result.stderr
    wait_for(lambda: world.inverters["goodwe"].band() == (-2, -2))


def test_nothing_went_wrong_and_no_log_has_the_token(world):
    world.terminate()
    world.until(lambda: is_handed_back(world), 20)
    errors = [line for line in world.assistant.log.splitlines() if " ERROR " in line]
    assert all("services.yaml" in line for line in errors)  # the stand-ins' services have none
    for daemon in world.daemons.values():
        assert world.assistant.token not in daemon.log
        # A job that outlives a killed daemon finds its pipe broken.
        assert daemon.log.count("Traceback") == daemon.log.count("BrokenPipeError")
