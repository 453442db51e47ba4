"""Every shipped recipe, on the stand-in for its make."""

import math
from contextlib import closing

import pytest

from controller.home_assistant.controls import recognise
from controller.settings.recipe import SHIPPED
from tests.rig.assistant.cases import CASES, changes_for
from tests.rig.assistant.home import EVENING, AssistedHome
from tests.rig.assistant.inverters import MAKES


class World:
    def __init__(self, home):
        self._home, self.inverters = home, {home.make: home.inverter}
        self.until, self.terminate, self.kill = home.until, home.stop, home.kill
        self.freeze, self.thaw = home.cut_off, home.mend
        self.start_assistant = home.assistant.start_up

    def set(self, price, sun_kw=0):
        self._home.price = price
        self._home.plant.home = EVENING._replace(
            sun_kw=lambda now: sun_kw * (1 + math.cos(now) / 99)
        )
        self._home.run(10)

    def override(self, kw):
        self._home.override(kw or 0, -1 if kw is None else 3600)

    def pause(self, minutes):
        helper = f"input_number.bess_{self._home.make}_pause_for"
        self._home.assistant.call("input_number.set_value", {"entity_id": helper, "value": minutes})
        self._home.run(10)

    def go_blind(self, is_so):
        lost = {f"sensor.{self._home.make}_soc": ("unavailable", None)} if is_so else {}
        self._home.distort = lambda states: states | lost

    def start(self):
        self._home.mend()
        self._home.start()

    def stop_assistant(self):
        self._home.loop.run_until_complete(self._home.assistant.shut_down())


@pytest.mark.parametrize("make", MAKES)
def test_each_make_is_commanded_and_always_handed_back(tmp_path, make):
    with closing(AssistedHome(tmp_path, make, **changes_for(make))) as home:
        home.start().run(15)
        for case in CASES:
            case(World(home))
            assert not {"internal", "stepped_aside", "inverter"} & home.run(5).problems.keys()


def test_there_is_a_stand_in_for_each_recipe():
    assert SHIPPED.keys() == MAKES.keys()


@pytest.mark.parametrize("make", MAKES)
def test_a_make_is_recognised_whatever_its_device_is_called(make):
    inverter = MAKES[make]()
    assert recognise(list(inverter.entities())) == {make: {}}
    inverter.prefix = "garage_"
    assert set(recognise(list(inverter.entities()))[make].values()) <= inverter.entities().keys()
