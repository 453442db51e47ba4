"""Stand-in sensors that are slow, noisy or wrong, at the stand-in plant."""

import random
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from tests.rig.plant import Habits
from tests.rig.plant_site import PlantSite

FLAT = {"import": {"factor": 0, "add_per_mwh": 300}, "export": {"factor": 0}}
"""On this tariff the best that a battery can do is to follow the load."""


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
