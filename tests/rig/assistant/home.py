"""A whole site on virtual time, which reaches a stand-in plant through a stand-in Home Assistant.

    home = assisted_home("sungrow")          # the fixture: started, and reporting
    home.price = 5000                        # per MWh; or None for `price_at`
    home.run(60)                             # seconds
    home.plant.power_kw, home.inverter.is_handed_back, home.problems, home.assistant["sensor.x"]

`home.distort` may change the sensors' states before they are set.
"""

import asyncio
import math
from unittest.mock import patch

from controller.home_assistant import client
from tests.rig.assistant.inverters import MAKES, price_sensors, sensors, stamp
from tests.rig.assistant.stand_in import TOKEN, StandIn
from tests.rig.plant import Habits, Home, Orders, Plant
from tests.rig.scripted import ScriptedSite

BATTERY = {
    "energy_kwh": 13.5, "power_kw": 5, "efficiency": 0.95, "discharge_cost_per_mwh": 30,
    "soc_min_percent": 10, "soc_max_percent": 100,
}  # fmt: skip
EVENING = Home(lambda now: 1.2 + 0.02 * math.sin(now), lambda now: 0.0, 5)
NOON = Home(EVENING.load_kw, lambda now: 4.2 + 0.02 * math.cos(now), 5)
FOLLOW_PRICE, CHARGE_PRICE, DISCHARGE_PRICE = 45, -900, 9000
"""With the tariff below, and the day-ahead prices of `price_sensors`."""


def sections(folder, make, url="http://127.0.0.1:1", **changes):
    """A home with that make. A change of None takes a section or a key away."""
    (folder / "token").write_text(TOKEN + "\n")
    readings = {"soc": "soc", "power": "battery", "load": "load", "solar": "solar"}
    base = {
        "site": {"name": make},
        "battery": BATTERY,
        "planning": {"soc_segments": 20},
        "grid": {"behind_meter": True, "export_limit_kw": 5},
        "tariff": {"import": {"add_per_mwh": 300}, "export": {"add_per_mwh": -30}},
        "home_assistant": {"url": url, "token_file": str(folder / "token")},
        "inverter": {"recipe": make},
        "inputs": {
            **{name: {"entity": f"sensor.{make}_{key}"} for name, key in readings.items()},
            "real_time_price": {"entity": "sensor.price", "time_field": "since"},
            "day_ahead_prices": {"entity": "sensor.average_price"},
        },
    }
    merged = {name: base.get(name, {}) | (changes.get(name) or {}) for name in base | changes}
    return {
        name: {key: value for key, value in keys.items() if value is not None}
        for name, keys in merged.items()
        if changes.get(name, {}) is not None
    }


class AssistedHome(ScriptedSite):
    tick_s = 5

    def __init__(self, folder, make, home=EVENING, soc=50, at="2025-06-02T10:00:01", **changes):
        given = sections(folder, make, **changes)
        super().__init__(folder, at, **given)
        self.make, self.inverter = make, MAKES[make]()
        self.assistant = StandIn(self.clock.true_time, [self.inverter])
        habits, now = Habits(follows_band=True), self.clock.true_time()
        self.plant = Plant(habits, given["battery"], now, soc, home)
        self.plant.load_kw = home.load_kw(now) if home else 0
        self.price, self._priced, self.distort = FOLLOW_PRICE, None, lambda states: states
        self._patch = patch.object(client, "open_link", self.assistant.open_link)
        self._patch.start()
        self._ticking = self.loop.create_task(self.assistant.keep_time())
        self._report()

    def close(self):
        self.stop()
        self._ticking.cancel()
        self.loop.run_until_complete(asyncio.sleep(30))
        self._patch.stop()
        super().close()

    def run(self, seconds):
        for _ in range(math.ceil(seconds / self.tick_s)):
            self.inverter.advance(now := self.clock.true_time())
            self.plant.command(self.orders(), now, math.inf)
            self.loop.run_until_complete(asyncio.sleep(self.tick_s - 0.5))
            self.plant.advance(self.clock.true_time())
            self._report()
            self.wait(0.49)
        return self

    def until(self, condition, within_s=60):
        """The seconds that it took."""
        began = self.clock.steady()
        while not condition():
            assert self.clock.steady() - began < within_s, (self.inverter.band(), self.problems)
            self.run(self.tick_s)
        return self.clock.steady() - began

    def orders(self):
        return Orders(0, *self.inverter.band(), self.inverter.export_limit_kw())

    def prices(self, now):
        return {} if self.price is None else price_sensors(now, self.price)

    def override(self, power_kw, seconds=3600):
        until = stamp(self.clock.true_time() + seconds)
        self.assistant.fire(f"bess_{self.make}_override", {"power_kw": power_kw, "until": until})
        self.wait(0.1)
        return self

    def cut_off(self):
        """Home Assistant hears no more of the daemon, which is how a freeze looks from there."""
        for session in self.assistant.sessions:
            session.is_cut = True
        self._patch.stop()
        self._patch = patch.object(client, "open_link", _never_opens)
        self._patch.start()

    def kill(self):
        self.cut_off()
        self.stop()

    def mend(self):
        for session in list(self.assistant.sessions):
            session.close()
        self._patch.stop()
        self._patch = patch.object(client, "open_link", self.assistant.open_link)
        self._patch.start()

    def _report(self):
        plant, now = self.plant, self.clock.true_time()
        states = sensors(
            self.make, plant.soc, plant.power_kw, plant.load_kw, plant.solar_kw, plant.grid_kw
        )
        if self._priced != (now // 300, self.price):
            self._priced = now // 300, self.price
            states |= self.prices(now)
        for entity_id, (state, attributes) in self.distort(states).items():
            self.assistant.set(entity_id, state, attributes)


def _never_opens(section, token):
    raise client.Unreachable("cut off")
