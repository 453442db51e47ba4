"""Stand-in sensors that are slow, noisy or wrong, at the stand-in plant."""

import random
from collections import deque
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from tests.rig.plant import Habits, Home
from tests.rig.plant_site import PlantSite

FLAT = {"import": {"factor": 0, "add_per_mwh": 300}, "export": {"factor": 0}}
"""On this tariff the best that a battery can do is to follow the load."""
UNCURTAILED = {"curtail_solar": False}


class Dial:
    """A load or a sun that a test sets."""

    def __init__(self, kw):
        self.kw = kw

    def __call__(self, now):
        return self.kw


def scaled(name, factor):
    return lambda true, first: {name: true[name] * factor}


def frozen(name, kw=None):
    return lambda true, first: {name: first[name] if kw is None else kw}


def swapped(one, other):
    return lambda true, first: {one: true[other], other: true[one]}


def with_battery(name, sign):
    return lambda true, first: {name: true[name] + sign * true["power_kw"]}


def silent(*names):
    return lambda true, first: dict.fromkeys(names)


@dataclass
class Sensors:
    """A lie takes the true readings, and those when it began, and gives the ones that differ."""

    names: tuple = ("grid_kw", "solar_kw")
    holds_s: float = 0
    """The meter is sampled this seldom, and its value repeated between."""
    late_s: float = 0
    noise_kw: float = 0
    lie: object = None
    seed: int = 1

    def __post_init__(self):
        self._random, self._first, self._sampled_at = random.Random(self.seed), None, None
        self._on_its_way = deque()

    def read(self, plant):
        """The battery's power, and the meter's readings."""
        if not self.holds_s or plant.now // self.holds_s != self._sampled_at:
            self._sampled_at = self.holds_s and plant.now // self.holds_s
            true = {it: getattr(plant, it) for it in ("grid_kw", "load_kw", "solar_kw", "power_kw")}
            true["grid_kw"] += self._random.gauss(0, self.noise_kw)
            true["load_kw"] = max(true["load_kw"] + self._random.gauss(0, self.noise_kw), 0)
            self._on_its_way.append((plant.now + self.late_s, true))
        while len(self._on_its_way) > 1 and self._on_its_way[1][0] <= plant.now:
            self._on_its_way.popleft()
        true = self._on_its_way[0][1]
        self._first = (self._first or true) if self.lie else None
        told = true | {"power_kw": plant.power_kw}
        if self.lie:
            told |= self.lie(true, self._first)
        names = [name for name in (*self.names, "power_kw") if told[name] is not None]
        return {name: round(told[name], 4) for name in names}


class Moment(NamedTuple):
    at: float
    power_kw: float
    grid_kw: float
    solar_kw: float
    reason: str
    mode: str
    problems: dict


class Watched:
    """What a test asks of a site that has a `plant`, a `view` and `problems`, and can `tick`."""

    def watch(self, minutes):
        moments = []
        for _ in range(round(minutes * 60 / self.tick_s)):
            self.tick()
            plant, setpoint = self.plant, self.view.setpoint
            flows = plant.now, plant.power_kw, plant.grid_kw, plant.solar_kw
            moments.append(Moment(*flows, setpoint.reason, setpoint.mode, self.problems))
        return moments


class MeteredSite(Watched, PlantSite):
    """A 13.5 kWh, 5 kW home battery, whose inverter self-consumes whenever it is let go."""

    def __init__(self, folder, home, sensors, every_s=5, lag_s=3, ramp_s=0, follows=False, **more):
        habits = Habits(lag_s, ramp_s, follows_band=follows, every_s=every_s, self_consumes=True)
        super().__init__(folder, habits, home, **{"at": "10:00"} | more)
        self.sensors, self.tick_s = sensors, every_s
        self.missed = None
        """While this is a list, real-time prices go into it and are not sent."""

    def send_missed_prices(self):
        missed, self.missed = self.missed, None
        super().deliver(missed)

    def deliver(self, outgoing):
        told, others = self.sensors.read(self.plant), []
        power = {"power_kw": told.pop("power_kw")} if "power_kw" in told else {}
        for topic, body in outgoing:
            if topic == "battery":
                others.append((topic, {"soc_percent": body["soc_percent"]} | power))
            elif topic == "price/real-time" and self.missed is not None:
                self.missed.append((topic, body))
            elif topic != "meter":
                others.append((topic, body))
        super().deliver(others + [("meter", told)] * bool(told))


def longest_s(moments, condition):
    """The longest unbroken time for which it holds."""
    longest, since = 0, None
    for moment in moments:
        since = (since or moment.at) if condition(moment) else None
        longest = max(longest, moment.at - (since or moment.at))
    return longest


def adds_to_a_breach(import_limit_kw, export_limit_kw, leeway_kw=0.25):
    def condition(moment):
        if moment.power_kw > leeway_kw:
            return -moment.grid_kw > export_limit_kw + leeway_kw
        return moment.power_kw < -leeway_kw and moment.grid_kw > import_limit_kw + leeway_kw

    return condition


LIES = {
    "sign": scaled("grid_kw", -1),
    "frozen": frozen("grid_kw"),
    "stuck": frozen("grid_kw", 1.0),
    "a phase": scaled("grid_kw", 1 / 3),
    "tenfold": scaled("grid_kw", 10),
    "MW": scaled("grid_kw", 0.001),
    "for the load": swapped("grid_kw", "load_kw"),
    "for the solar": swapped("grid_kw", "solar_kw"),
    "power's sign": scaled("power_kw", -1),
    "no power": frozen("power_kw", 0),
}
PLANTS = {
    "lie": list(LIES),
    "begins_min": [0, 4],
    "lag_s": list(range(16)),
    "ramp_s": [0, 10, 20],
    "every_s": [5, 10],
    "holds_s": [0, 20, 60],
    "noise_kw": [0.005, 0.02, 0.05],
    "follows": [False, True],
    "load_kw": [0.5, 2, 4],
    "sun_kw": [0, 3, 5],
    "price": [-500, 40, 5000],
}


def lie_to(folder, lie, begins_min, load_kw, sun_kw, price, holds_s, noise_kw, **plant):
    """The moments from when the lie begins, and those of a twin that is told the truth."""
    runs = []
    for name, told in (("lying", LIES[lie]), ("true", None)):
        load, sensors = Dial(load_kw), Sensors(holds_s=holds_s, noise_kw=noise_kw)
        grid = UNCURTAILED | {"import_limit_kw": 8}
        site = MeteredSite(folder / name, Home(load, Dial(sun_kw)), sensors, grid=grid, **plant)
        with closing(site):
            site.fixed_price = price
            site.start().watch(begins_min)
            sensors.lie = told
            moments = site.watch(1)
            load.kw += 1.5
            runs.append(moments + site.watch(13))
    return runs


def faults_of_the_response(lying, true):
    """A lie has changed the power once that is 1 kW from its twin's for 150 s in all."""
    pairs = zip(lying, true, strict=True)
    apart = [it.at for it, twin in pairs if abs(it.power_kw - twin.power_kw) > 1]
    has_changed = len(apart) * (true[1].at - true[0].at) > 150 and apart[0] + 600 <= true[-1].at
    alarms = [it.at for it in lying[3:] if "meter" in it.problems]
    faults = {
        "adds to a breach": longest_s(lying, adds_to_a_breach(8, 5)) > 120,
        "goes unnamed": has_changed and not any(at <= apart[0] + 600 for at in alarms),
        "accuses the twin": any("meter" in it.problems for it in true[3:]),
    }
    return [name for name, is_so in faults.items() if is_so]
