"""Stand-ins for nine makes of inverter as their integrations show them, each with its traps.

They share nothing with the recipes. The real Home Assistant loads this file too, so it imports only
the standard library. Each is rated at 5 kW, and its owner has set an export limit of 5 kW.
"""

import math
from datetime import UTC, datetime

RATING_KW = 5.0
FREE = -RATING_KW, RATING_KW


class Rejected(Exception):
    pass


def number(value, high, unit="W", step=1, low=0):
    return value, {"min": low, "max": high, "step": step, "unit_of_measurement": unit}


def select(*options):
    return options[0], {"options": list(options)}


def switch(state):
    return state, {}


class Inverter:
    prefix = ""
    controls = {}  # noqa: RUF012
    """Each entity's first state and its attributes, with its id less the prefix."""
    limits = ()
    """What must be as the owner had it, once the inverter is handed back."""
    services = ()

    def __init__(self):
        self.values = {key: value for key, (value, _) in self.controls.items()}
        self.now, self.expires, self.writes = 0.0, math.inf, 0
        self.deaf_to = set()
        """Entities whose writes succeed, and change nothing."""
        self.is_reachable = True

    def entity_id(self, key):
        return key.replace(".", f".{self.prefix}")

    def entities(self):
        return {
            self.entity_id(key): (
                self.shown(key) if self.is_reachable and self.exists(key) else "unavailable",
                attributes,
            )
            for key, (_, attributes) in self.controls.items()
        }

    def write(self, entity_id, value):
        [key] = [key for key in self.controls if self.entity_id(key) == entity_id]
        self.writes += 1
        if entity_id not in self.deaf_to:
            self.values[key] = value
            self.after_write(key)

    def advance(self, now):
        self.now = now
        if now >= self.expires:
            self.expires = math.inf
            self.expire()

    @property
    def is_handed_back(self):
        is_restored = all(self.values[key] == self.controls[key][0] for key in self.limits)
        return is_restored and self.band() == FREE and self.export_limit_kw() == 5

    def exists(self, key):
        return True

    def shown(self, key):
        return self.values[key]

    def after_write(self, key):
        pass

    def expire(self):
        pass

    def export_limit_kw(self):
        return 5

    def band(self):
        """It follows the load between these powers. Discharge is positive."""
        low, high = self.wanted()
        return min(max(low, -RATING_KW), RATING_KW), min(max(high, -RATING_KW), RATING_KW)


class Sungrow(Inverter):
    """Forced with Stop is idle. The limits bind in every mode, and go no lower than 10 W."""

    controls = {  # noqa: RUF012
        "select.ems_mode": select("Self-consumption mode (default)", "Forced mode", "VPP"),
        "select.battery_forced_charge_discharge": select(
            "Stop (default)", "Forced charge", "Forced discharge"
        ),
        "number.battery_forced_charge_discharge_power": number(0, 6600, step=100),
        "number.battery_max_charge_power": number(6600, 6600, step=100, low=10),
        "number.battery_max_discharge_power": number(6000, 6600, step=100, low=10),
        "number.export_power_limit": number(5000, 10_000, step=100),
        "switch.export_power_limit": switch("on"),
    }
    limits = tuple(controls)[3:]

    def wanted(self):
        mode, direction, power, most_in, most_out, *_ = self.values.values()
        if mode != "Forced mode":
            return -most_in / 1000, most_out / 1000
        sign = {"Forced charge": -1, "Forced discharge": 1}.get(direction, 0)
        return (min(max(sign * power, -most_in), most_out) / 1000,) * 2

    def export_limit_kw(self):
        is_on = self.values["switch.export_power_limit"] == "on"
        return self.values["number.export_power_limit"] / 1000 if is_on else math.inf


class Sigenergy(Inverter):
    """The mode exists only under remote control. The limits run to 100 kW, and always bind."""

    prefix = "sigen_plant_"
    controls = {  # noqa: RUF012
        "switch.remote_ems_controlled_by_home_assistant": switch("off"),
        "select.remote_ems_control_mode": select(
            "PCS Remote Control",
            "Standby",
            "Maximum Self Consumption",
            *(f"Command Charging ({first} First)" for first in ("Grid", "PV")),
            *(f"Command Discharging ({first} First)" for first in ("PV", "ESS")),
        ),
        "number.ess_max_charging_limit": number(100, 100, "kW", 0.001),
        "number.ess_max_discharging_limit": number(100, 100, "kW", 0.001),
        "number.grid_export_limitation": number(5, 100, "kW", 0.001),
    }
    limits = tuple(controls)[2:]

    def exists(self, key):
        return not key.startswith("select") or next(iter(self.values.values())) == "on"

    def wanted(self):
        remote, mode, most_in, most_out, _ = self.values.values()
        if remote == "off" or mode == "Maximum Self Consumption":
            return -most_in, most_out
        return (-most_in if " Charging" in mode else most_out if "Discharging" in mode else 0,) * 2

    def export_limit_kw(self):
        return self.values["number.grid_export_limitation"]


class SolarEdge(Inverter):
    """The limits bind in self-consumption too. A command lapses to the default mode, which its
    owner has at Off, and the grid charges it only if the policy allows."""

    prefix = "solaredge_i1_"
    _modes = (
        "Solar Power Only (Off)",
        "Charge from Solar Power and Grid",
        "Discharge to Maximize Export",
        "Discharge to Minimize Import",
        "Maximize Self Consumption",
    )
    controls = {  # noqa: RUF012
        "select.storage_control_mode": select(
            "Maximize Self Consumption", "Time of Use", "Backup Only", "Remote Control"
        ),
        "select.storage_command_mode": select(*_modes),
        "select.storage_default_mode": select(*_modes),
        "number.storage_command_timeout": number(600, 86_400, "s"),
        "number.storage_charge_limit": number(11_400, 1_000_000),
        "number.storage_discharge_limit": number(11_400, 1_000_000),
        "select.ac_charge_policy": select("Disabled", "Always Allowed"),
        "number.site_limit": number(5000, 1_000_000),
    }
    limits = tuple(controls)[4:]

    def exists(self, key):
        is_remote = self.values["select.storage_control_mode"] == "Remote Control"
        return is_remote or key not in tuple(self.controls)[1:6]

    def after_write(self, key):
        if key == "select.storage_command_mode":
            self.expires = self.now + self.values["number.storage_command_timeout"]

    def expire(self):
        self.values["select.storage_command_mode"] = self.values["select.storage_default_mode"]

    def wanted(self):
        control, mode, _, _, most_in, most_out, policy, _ = self.values.values()
        low, high = -most_in / 1000, most_out / 1000
        if control != "Remote Control":
            return (low, high) if control == "Maximize Self Consumption" else (low, 0)
        charging = (low, low) if policy == "Always Allowed" else (low, 0)
        bands = (0, 0), charging, (high, high), (0, high), (low, high)
        return bands[self._modes.index(mode)]

    def export_limit_kw(self):
        return self.values["number.site_limit"] / 1000


class Huawei(Inverter):
    """Services on two devices, in whole watts and minutes. Its state shows each 30 s."""

    controls = {  # noqa: RUF012
        "sensor.batteries_forcible_charge": ("Stopped", {}),
        "number.batteries_maximum_charging_power": number(5000, 5000),
        "number.batteries_maximum_discharging_power": number(5000, 5000),
        "sensor.inverter_active_power": (0, {"unit_of_measurement": "W"}),
    }
    limits = tuple(controls)[1:3]
    services = tuple(
        f"huawei_solar.{name}"
        for name in (
            "forcible_charge", "forcible_discharge", "stop_forcible_charge",
            "set_maximum_feed_grid_power",
        )
    )  # fmt: skip

    def __init__(self):
        super().__init__()
        self.forced_w, self.feed_w, self._state, self._polled = None, 5000, "Stopped", 0

    def call(self, service, device_of, data):
        self.writes += 1
        name, power = service.partition(".")[2], data.get("power", 0)
        if device_of.startswith("sensor.inverter") != ("feed" in name):
            raise Rejected("Not a valid device")
        if type(power) is not int or not 0 <= power <= 5000:
            raise Rejected("Power must be between 0 and 5000")
        if "feed" in name:
            self.feed_w = power
        elif name.startswith("stop"):
            self.expire()
        else:
            verb = "Charging" if name == "forcible_charge" else "Discharging"
            self.forced_w = -power if verb == "Charging" else power
            self.expires = self.now + 60 * data["duration"]
            self._state = f"{verb} at {power}W for {data['duration']} minutes"

    def advance(self, now):
        super().advance(now)
        if now // 30 != self._polled:
            self._polled, self.values["sensor.batteries_forcible_charge"] = now // 30, self._state

    def expire(self):
        self.forced_w, self._state = None, "Stopped"

    def wanted(self):
        _, most_in, most_out, _ = self.values.values()
        if self.forced_w is None:
            return -most_in / 1000, most_out / 1000
        return (min(max(self.forced_w, -most_in), most_out) / 1000,) * 2

    def export_limit_kw(self):
        return self.feed_w / 1000


class Fronius(Inverter):
    """A change of mode zeroes the power, and each number exists only in its mode. A power that is
    not a multiple of 10 W gives 500 W."""

    prefix = "fronius_"
    controls = {  # noqa: RUF012
        "select.storage_control_mode": select(
            "Auto", "Charge from Grid", "Discharge to Grid", "Block discharging", "Block charging"
        ),
        "number.grid_charge_power": number(0, 5000, step=10),
        "number.grid_discharge_power": number(0, 5000, step=10),
    }

    def exists(self, key):
        mode = self.values["select.storage_control_mode"]
        needs = {"number.grid_charge_power": "Charge", "number.grid_discharge_power": "Discharge"}
        return mode.startswith(needs.get(key, ""))

    def after_write(self, key):
        if key.startswith("select"):
            self.values |= dict.fromkeys(tuple(self.controls)[1:], 0)

    def wanted(self):
        mode, *powers = self.values.values()
        charge, discharge = (0.5 if watts % 10 else watts / 1000 for watts in powers)
        return {
            "Charge from Grid": (-charge, -charge),
            "Discharge to Grid": (discharge, discharge),
            "Block discharging": (-RATING_KW, 0),
            "Block charging": (0, RATING_KW),
        }.get(mode, FREE)


class GoodWe(Inverter):
    """This model's export limit is a percentage."""

    prefix = "goodwe_"
    controls = {  # noqa: RUF012
        "select.ems_mode": select("auto", "charge_battery", "discharge_battery", "battery_standby"),
        "number.ems_power_limit": number(0, 10_000, step=100),
        "number.grid_export_limit": number(100, 200, "%"),
    }
    limits = tuple(controls)[1:]

    def wanted(self):
        mode, watts, _ = self.values.values()
        sign = {"charge_battery": -1, "discharge_battery": 1, "battery_standby": 0}.get(mode)
        return FREE if sign is None else (sign * watts / 1000,) * 2

    def export_limit_kw(self):
        return self.values["number.grid_export_limit"] / 100 * RATING_KW


class FoxEss(Inverter):
    """It cannot stand idle. With Home Assistant gone, a forced mode falls to a stored one that is
    not Self Use."""

    controls = {  # noqa: RUF012
        "select.work_mode": select(
            "Self Use", "Feed-in First", "Back-up", "Force Charge", "Force Discharge"
        ),
        "number.force_charge_power": number(5, 5, "kW", 0.001),
        "number.force_discharge_power": number(5, 5, "kW", 0.001),
    }
    limits = tuple(controls)[1:]

    def lose_home_assistant(self):
        mode = self.values["select.work_mode"]
        stored = {"Force Charge": "Back-up", "Force Discharge": "Feed-in First"}
        self.values["select.work_mode"] = stored.get(mode, mode)

    def wanted(self):
        mode, charge, discharge = self.values.values()
        return {
            "Feed-in First": (0, RATING_KW),
            "Back-up": (-RATING_KW, 0),
            "Force Charge": (-charge, -charge),
            "Force Discharge": (discharge, discharge),
        }.get(mode, FREE)


class Tesla(Inverter):
    """Nothing shows a command, and it expires by itself."""

    prefix = "energy_site_"
    controls = {"sensor.battery_power": (0, {"unit_of_measurement": "kW"})}  # noqa: RUF012
    services = ("teslemetry.dispatch_battery_power", "teslemetry.resume_battery_operation")
    forced_w = None

    def call(self, service, device_of, data):
        self.writes += 1
        self.forced_w = data.get("power")
        self.expires = self.now + data.get("duration", math.inf)

    def expire(self):
        self.forced_w = None

    def wanted(self):
        return FREE if self.forced_w is None else (self.forced_w / 1000,) * 2


class Deye(Inverter):
    """No forced power: only the slot of the hour counts, and currents are in amps."""

    prefix = "ss_"
    controls = {  # noqa: RUF012
        "select.load_limit": select("Zero Export", "Allow Export", "Essentials"),
        "number.battery_max_charge_current": number(110, 185, "A"),
        "number.battery_max_discharge_current": number(110, 185, "A"),
        "switch.grid_charge_enabled": switch("off"),
        "switch.solar_export": switch("on"),
        **{f"select.prog{n}_charge": select("No Grid or Gen", "Allow Grid") for n in range(1, 7)},
        **{f"number.prog{n}_capacity": number(5, 100, "%") for n in range(1, 7)},
        "sensor.battery_voltage": (52.0, {"unit_of_measurement": "V"}),
    }
    limits = tuple(controls)[1:-1]

    def wanted(self):
        limit, amps_in, amps_out, from_grid, *_ = self.values.values()
        low, high, slot = -0.052 * amps_in, 0.052 * amps_out, int(self.now // 14_400 % 6) + 1
        if self.values[f"number.prog{slot}_capacity"] == 100:
            may = from_grid == "on" and self.values[f"select.prog{slot}_charge"] == "Allow Grid"
            return low, low if may else 0
        return high if limit == "Allow Export" else low, high

    def export_limit_kw(self):
        return 5 if self.values["switch.solar_export"] == "on" else 0


MAKES = {
    "sungrow": Sungrow, "sigenergy": Sigenergy, "solaredge": SolarEdge, "huawei": Huawei,
    "fronius": Fronius, "goodwe": GoodWe, "foxess": FoxEss, "tesla": Tesla, "deye": Deye,
}  # fmt: skip


def sensors(make, soc, power_kw, load_kw, solar_kw, grid_kw):
    """The readings of a home with that make, in watts as most integrations give them."""
    watts = {"battery": power_kw, "load": load_kw, "solar": solar_kw, "grid": grid_kw}
    found = {f"sensor.{make}_soc": (round(soc, 1), {"unit_of_measurement": "%"})}
    return found | {
        f"sensor.{make}_{name}": (round(1000 * kw), {"unit_of_measurement": "W"})
        for name, kw in watts.items()
    }


def price_sensors(now, per_mwh):
    """A plain real-time price, and day-ahead ones in ENTSO-E's shape: $30 and $60 in turn."""
    hours = range(int(now // 86_400 - 1) * 24, int(now // 86_400 + 3) * 24)
    prices = [{"time": stamp(3600 * it), "price": 0.03 + 0.03 * (it % 4 > 1)} for it in hours]
    unit = {"unit_of_measurement": "$/kWh"}
    return {
        "sensor.price": (per_mwh / 1000, unit | {"since": stamp(now // 300 * 300)}),
        "sensor.average_price": (0.045, unit | {"prices": prices}),
    }


def stamp(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat()
