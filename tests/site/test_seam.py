"""A whole site, driven through connections that know nothing of MQTT."""

import asyncio
import math

from controller.site.facts import DayAhead, RealTime, Soc
from controller.site.seam import Actuator, Source


class Market(Source):
    async def run(self, site):
        now = int(site.clock.now() // 300)
        site.hear([DayAhead({at: 30 + at % 48 for at in range(now - 288, now + 288)})])
        site.hear([RealTime(now, 500)])
        while True:
            site.hear([Soc(50, site.clock.now())])
            await asyncio.sleep(10)


class Inverter(Actuator):
    is_ready, power_kw = True, None

    def command(self, decision):
        self.power_kw = decision.power_kw

    async def run(self, site):
        try:
            await asyncio.Future()
        finally:
            self.power_kw = "released"


def started(scripted, *connections):
    site = scripted()
    site.connections = lambda settings: connections
    site.start().wait(1)
    return site


def test_a_source_and_an_actuator_are_all_that_a_site_needs(scripted):
    site = started(scripted, Market(), inverter := Inverter())
    assert inverter.power_kw == 500
    assert not site.problems
    site.wait(600)
    assert inverter.power_kw == 0  # no price has come since
    site.stop()
    assert inverter.power_kw == "released"
    assert "discharge" in [record.reason for record in site.decisions()]


def test_a_source_that_raises_or_talks_nonsense_is_named_and_run_again(scripted):
    class Broken(Source):
        runs = 0

        async def run(self, site):
            self.runs += 1
            site.hear([Soc(math.nan, site.clock.now())])
            raise KeyError("price")

    site = started(scripted, Market(), broken := Broken(), inverter := Inverter())
    site.wait(12)
    assert (inverter.power_kw, broken.runs) == (500, 3)
    assert "Broken failed with KeyError" in site.problems["internal"]
    assert "rejected soc" in site.problems["input"]


def test_only_the_first_actuator_must_be_ready(scripted):
    first, second = Inverter(), Inverter()
    second.is_ready = False
    site = started(scripted, Market(), first, second)
    assert (first.power_kw, second.power_kw) == (500, None)
    first.is_ready, second.is_ready = False, True
    site.wait(10)
    assert (site.view.decision.reason, second.power_kw) == ("offline", 0)
