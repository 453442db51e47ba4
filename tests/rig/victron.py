"""A stand-in for a Victron GX that runs ESS, built from its documented behaviour. No real one
has been tried. Its battery is lossless and answers at once."""

import json

PORTAL_ID = "c0ffee123456"
TARGET = f"W/{PORTAL_ID}/hub4/0/Overrides/Setpoint"
KEEPALIVE = f"R/{PORTAL_ID}/keepalive"
_ALIVE_S, _TARGET_LASTS_S = 60, 300


class StandInVictron:
    def __init__(self, now, publish, energy_kwh=13.5, rating_w=5000):
        self.now, self.publish, self.energy_kwh, self.rating_w = now, publish, energy_kwh, rating_w
        self.soc, self.load_w, self.solar_w, self.target_w = 50.0, 1000, 0, None
        self.discharge_w = self.grid_w = 0
        self._at, self._alive_until, self._target_until, self._sent = now(), 0, 0, {}

    def hear(self, topic, payload):
        if topic == KEEPALIVE:
            self._alive_until = self.now() + _ALIVE_S
            if not payload:
                self._sent.clear()
        elif topic == TARGET:
            self.target_w = json.loads(payload)["value"]
            self._target_until = self.now() + _TARGET_LASTS_S

    def step(self):
        """Runs up to the present, and reports what has changed if it is being kept alive."""
        now = self.now()
        hours, self._at = (now - self._at) / 3600, now
        self.soc = min(max(self.soc - self.discharge_w * hours / self.energy_kwh / 10, 0), 100)
        if now >= self._target_until:
            self.target_w = None
        wanted_w = self.load_w - self.solar_w - (self.target_w or 0)
        least_w, most_w = -self.rating_w * (self.soc < 100), self.rating_w * (self.soc > 0)
        self.discharge_w = min(max(wanted_w, least_w), most_w)
        self.grid_w = self.load_w - self.solar_w - self.discharge_w
        values = {
            "Dc/Battery/Soc": round(self.soc, 1),
            "Dc/Battery/Power": -self.discharge_w,
            "Dc/Pv/Power": self.solar_w,
            "Ac/Consumption/L1/Power": self.load_w,
            "Ac/Grid/L1/Power": self.grid_w,
        }
        for path, value in values.items():
            if now < self._alive_until and self._sent.get(path) != value:
                self._sent[path] = value
                self.publish(f"N/{PORTAL_ID}/system/0/{path}", json.dumps({"value": value}))
