"""A custom integration that shows the stand-in inverters as entities of a real Home Assistant.

It is copied into its configuration, beside `inverters.py`. As hardware does, the inverters outlive
a restart: they are kept in `inverters.pickle`, where the tests read the truth. `weather.json` has
the price, the sun, and whether the SoC can be read.
"""

import json
import math
import pickle
import time
from datetime import timedelta
from pathlib import Path

from homeassistant.components.number import NumberEntity
from homeassistant.components.select import SelectEntity
from homeassistant.components.sensor import SensorEntity
from homeassistant.components.switch import SwitchEntity
from homeassistant.const import EVENT_HOMEASSISTANT_STOP
from homeassistant.core import callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import device_registry
from homeassistant.helpers.event import async_track_time_interval

from .inverters import MAKES, Rejected, price_sensors, sensors

DOMAIN = "stand_in"


class Hardware:
    def __init__(self, folder):
        self.folder, self.entities, self.at = Path(folder), [], time.time()
        self.inverters, self.socs = {it: make() for it, make in MAKES.items()}, {}
        if (kept := self.folder / "inverters.pickle").exists():
            states, self.socs = pickle.loads(kept.read_bytes())
            for make, state in states.items():
                vars(self.inverters[make]).update(state)

    @callback
    def keep(self, inverter=None):
        states = {make: vars(inverter) for make, inverter in self.inverters.items()}
        (self.folder / "new.pickle").write_bytes(pickle.dumps((states, self.socs)))
        (self.folder / "new.pickle").replace(self.folder / "inverters.pickle")
        for entity in self.entities:
            if inverter in (None, entity.inverter):
                entity.async_write_ha_state()

    def readings(self):
        weather, now = json.loads((self.folder / "weather.json").read_text()), time.time()
        hours, self.at = (now - self.at) / 3600, now
        found, load_kw = price_sensors(now, weather["price"]), 1.2 + 0.02 * math.sin(now)
        for make, inverter in self.inverters.items():
            inverter.advance(now)
            low, high = inverter.band()
            sun_kw = weather["sun_kw"] * (1 + math.cos(now) / 99)
            kw = min(max(load_kw - sun_kw, low), high)
            solar_kw = min(sun_kw, max(load_kw - kw + inverter.export_limit_kw(), 0))
            self.socs[make] = self.socs.get(make, 50) - 100 * kw * hours / 13.5
            found |= sensors(make, self.socs[make], kw, load_kw, solar_kw, load_kw - solar_kw - kw)
            found |= {f"sensor.{make}_soc": ("unavailable", {})} if weather["is_blind"] else {}
        return found


class Control:
    _attr_should_poll = False

    def __init__(self, hardware, inverter, entity_id):
        self.hardware, self.inverter, self.key = hardware, inverter, entity_id
        self.entity_id = self._attr_unique_id = entity_id
        self._attr_device_info = {"identifiers": {(DOMAIN, entity_id)}, "name": entity_id}
        attributes = inverter.entities()[entity_id][1]
        self._attr_native_unit_of_measurement = attributes.get("unit_of_measurement")
        if "options" in attributes:
            self._attr_options = attributes["options"]
        if "min" in attributes:
            self._attr_native_min_value, self._attr_native_max_value = map(
                attributes.get, ("min", "max")
            )
            self._attr_native_step = attributes["step"]

    @property
    def shown(self):
        return self.inverter.entities()[self.key][0]

    available = property(lambda self: self.shown != "unavailable")
    native_value = current_option = shown
    is_on = property(lambda self: self.shown == "on")

    async def async_added_to_hass(self):
        self.hardware.entities.append(self)

    async def write(self, value):
        self.inverter.advance(time.time())
        self.inverter.write(self.key, value)
        self.hardware.keep(self.inverter)

    async_set_native_value = async_select_option = write

    async def async_turn_on(self):
        await self.write("on")

    async def async_turn_off(self):
        await self.write("off")


def platform(domain):
    base = {"number": NumberEntity, "select": SelectEntity, "switch": SwitchEntity}
    kind = type(domain, (Control, base.get(domain, SensorEntity)), {})

    async def set_up(hass, entry, add):
        hardware = hass.data[DOMAIN]
        add(
            kind(hardware, inverter, entity_id)
            for inverter in hardware.inverters.values()
            for entity_id in inverter.entities()
            if entity_id.startswith(domain)
        )

    return set_up


async def async_setup_entry(hass, entry):
    hass.data[DOMAIN] = hardware = Hardware(hass.config.config_dir)

    def serve(inverter, service):
        @callback
        def on_call(call):
            data = dict(call.data)
            device = device_registry.async_get(hass).async_get(data["device_id"])
            inverter.advance(time.time())
            try:
                inverter.call(service, device.name, data)
            except Rejected as error:
                raise HomeAssistantError(str(error)) from None
            hardware.keep(inverter)

        hass.services.async_register(*service.split("."), on_call)

    @callback
    def poll(_=None):
        for entity_id, (state, attributes) in hardware.readings().items():
            hass.states.async_set(entity_id, state, attributes)
        hardware.keep()

    @callback
    def stop(_):
        hardware.inverters["foxess"].lose_home_assistant()
        hardware.keep()

    for inverter in hardware.inverters.values():
        for service in inverter.services:
            serve(inverter, service)
    await hass.config_entries.async_forward_entry_setups(
        entry, ["number", "select", "switch", "sensor"]
    )
    poll()
    async_track_time_interval(hass, poll, timedelta(seconds=3), cancel_on_shutdown=True)
    hass.bus.async_listen_once(EVENT_HOMEASSISTANT_STOP, stop)
    return True
