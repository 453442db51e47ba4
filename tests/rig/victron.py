"""A stand-in for a Victron GX that runs ESS, built from its documented behaviour. No real one
has been tried. Its battery and solar are on the DC side of an inverter that answers at once."""

import json

PORTAL_ID = "c0ffee123456"
TARGET = f"W/{PORTAL_ID}/hub4/0/Overrides/Setpoint"
FORCE_CHARGE = f"W/{PORTAL_ID}/hub4/0/Overrides/ForceCharge"
KEEPALIVE = f"R/{PORTAL_ID}/keepalive"
EFFICIENCY = 0.95
_ALIVE_S, _OVERRIDE_LASTS_S = 60, 300
_UNFORCED_W = 1000  # all that a target alone drew from the grid, in one owner's report


class StandInVictron:
    def __init__(self, now, publish, energy_kwh=13.5, rating_w=5000):
        self.now, self.publish, self.energy_kwh, self.rating_w = now, publish, energy_kwh, rating_w
        self.soc, self.floor, self.load_w, self.solar_w, self.ac_solar_w = 50.0, 10, 1000, 0, None
        self.phases, self.is_scheduled = 3, False
        self.dc_discharge_w = self.grid_w = 0
        self._at, self._alive_until, self._overrides, self._sent = now(), 0, {}, {}

    def hear(self, topic, payload):
        if topic == KEEPALIVE:
            self._alive_until = self.now() + _ALIVE_S
            if not payload:
                self._sent.clear()
        elif topic in (TARGET, FORCE_CHARGE):
            self._overrides[topic] = json.loads(payload)["value"], self.now() + _OVERRIDE_LASTS_S

    def override(self, topic):
        value, until = self._overrides.get(topic, (None, 0))
        return value if self.now() < until else None

    def start_scheduled_charge(self):
        """Its own schedule writes the same override as the controller does."""
        self.is_scheduled = True
        self.hear(FORCE_CHARGE, '{"value": 1}')

    def step(self):
        """Runs up to the present, and reports what has changed if it is being kept alive."""
        now = self.now()
        hours, self._at = (now - self._at) / 3600, now
        self.soc = min(max(self.soc - self.dc_discharge_w * hours / self.energy_kwh / 10, 0), 100)
        net_w = self.load_w - (self.ac_solar_w or 0)
        ac_w = max(net_w - (self.override(TARGET) or 0), min(net_w, 0) - _UNFORCED_W)
        wanted_w = (ac_w / EFFICIENCY if ac_w > 0 else ac_w * EFFICIENCY) - self.solar_w
        least_w = -self.rating_w * EFFICIENCY * (self.soc < 100)
        most_w = self.rating_w / EFFICIENCY * (self.soc > self.floor)
        is_forced = self.override(FORCE_CHARGE)
        self.dc_discharge_w = least_w if is_forced else min(max(wanted_w, least_w), most_w)
        dc_w = self.dc_discharge_w + self.solar_w
        self.grid_w = round(net_w - (dc_w * EFFICIENCY if dc_w > 0 else dc_w / EFFICIENCY))
        for path, value in self._values().items():
            if now < self._alive_until and self._sent.get(path, "") != value:
                self._sent[path] = value
                self.publish(f"N/{PORTAL_ID}/system/0/{path}", json.dumps({"value": value}))

    def _values(self):
        values = {
            "Dc/Battery/Soc": round(self.soc, 1),
            "Dc/Battery/Power": -round(self.dc_discharge_w),
            "Dc/Pv/Power": self.solar_w,
            "Control/ActiveSocLimit": self.floor,
            "Control/ScheduledCharge": int(self.is_scheduled),
        }
        shares = (0.2, 0.3, 0.5) if self.phases == 3 else (1, None, None)
        totals_w = {"Consumption": self.load_w, "PvOnGrid": self.ac_solar_w, "PvOnOutput": None}
        for name, total_w in totals_w.items():
            for phase, share in enumerate(shares, 1):
                is_there = share and total_w is not None
                values[f"Ac/{name}/L{phase}/Power"] = total_w * share if is_there else None
        return values
