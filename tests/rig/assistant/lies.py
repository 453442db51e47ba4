"""`MeteredSite`, but with its sensors and its inverter in the stand-in Home Assistant."""

from collections import Counter, deque
from dataclasses import replace
from datetime import date

from controller.demo.synthetic import synthetic_prices
from tests.rig.assistant.home import AssistedHome
from tests.rig.assistant.inverters import price_sensors
from tests.rig.lies import Watched
from tests.rig.plant import Habits
from tests.rig.plant_site import PlantSite, settings_for

MAKE = "sungrow"


class AssistedSite(Watched, AssistedHome):
    price_at, booked, _meter = PlantSite.price_at, PlantSite.booked, PlantSite._meter

    def __init__(self, folder, home, sensors, every_s=5, at="10:00", soc=50, **changes):
        given = settings_for(Habits(), home)
        given |= {name: given.get(name, {}) | values for name, values in changes.items()}
        given["site"] = given["site"] | {"name": MAKE}
        given["inputs"] = {
            name: {"entity": f"sensor.{MAKE}_{name}"} if f"{name}_kw" in sensors.names else None
            for name in ("load", "grid", "solar")
        }
        self.history = synthetic_prices(date(2025, 3, 8), 3, 1)
        self.fixed_price = self.missed = self._prices_of = None
        # Real readings jitter, and Home Assistant's adapter takes those that do not for frozen.
        self.sensors, self.tick_s = replace(sensors, noise_kw=sensors.noise_kw or 0.004), every_s
        super().__init__(folder, MAKE, home, soc, f"2025-03-08T{at}:01", **given)
        self.metered, self._wear = Counter(), given["battery"]["discharge_cost_per_mwh"]
        self._steps = deque(maxlen=60)
        self.plant.on_energy, self.distort = self._meter, self._read_sensors

    def tick(self):
        return self.run(self.tick_s)

    def prices(self, now):
        return {}

    def _read_sensors(self, states):
        told, now = self.sensors.read(self.plant), self.clock.true_time()
        for name in ("grid", "load", "solar", "power"):
            kw, entity = told.get(f"{name}_kw"), f"sensor.{MAKE}_{name.replace('power', 'battery')}"
            states[entity] = ("unavailable" if kw is None else 1000 * kw, states[entity][1])
        if self.missed is None:
            states |= price_sensors(now, self.price_at(now))
        return states
