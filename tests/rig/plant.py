"""A stand-in battery that behaves as real ones do, with a true SoC apart from the reported one.

It shares no arithmetic with the controller, and has no protection but being full or empty.
"""

import math
import random
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller.timegrid import iso

_STEP_S = 5


@dataclass(frozen=True)
class Habits:
    """The defaults are an ideal plant."""

    lag_s: float = 0
    ramp_s: float = 0
    """From rest to its rating."""
    tapers: bool = False
    drain_percent_a_day: float = 0
    capacity_share: float = 1
    """Of what the settings say."""
    obeys: float = 1
    """0 is a dead consumer, and −1 one that is wired backwards."""
    follows_band: bool = False
    """Its own fast loop follows the load, and it does not wait for `power_kw`."""
    self_consumes: bool = False
    """When it is let go. Otherwise it rests."""

    reports_power: bool = True
    whole_percents: bool = False
    every_s: float = 10
    stamps: bool = False
    late_s: float = 0
    soc_on_change: bool = False
    glitch_share: float = 0
    drift_percent: float = 0
    """How far the reported SoC wanders from the true one, before it is recalibrated."""
    meter: str = "load"
    """Or "grid", for a home."""
    reports_solar: bool = True
    meter_offset_s: float = 0


class Home(NamedTuple):
    load_kw: Callable[[float], float]
    sun_kw: Callable[[float], float]
    export_limit_kw: float = math.inf


class Orders(NamedTuple):
    power_kw: float = 0
    min_power_kw: float = 0
    max_power_kw: float = 0
    export_limit_kw: float | None = None
    solar_limit_kw: float | None = None
    reason: str = "offline"


class Plant:
    def __init__(self, habits, ratings, now, soc, home=None):
        """`ratings` is the settings' `[battery]`."""
        self.habits, self.home, self.now, self.soc = habits, home, now, soc
        self.rating_kw, self._ratings = ratings["power_kw"], ratings
        self.power_kw = self.load_kw = self.solar_kw = self.sun_kw = 0.0
        self.orders, self._expires, self._coming = Orders(), 0.0, deque()
        self.furthest_past = 0.0
        """Points past a limit of the SoC, while the power was taking it further."""
        self.on_energy = lambda plant, hours: None

    @property
    def grid_kw(self):
        return self.load_kw - self.solar_kw - self.power_kw

    def command(self, orders, now, lasts_s):
        self.advance(now)
        self._coming.append((now + self.habits.lag_s, now + self.habits.lag_s + lasts_s, orders))

    def advance(self, until):
        while self.now < until:
            while self._coming and self._coming[0][0] <= self.now:
                _, self._expires, self.orders = self._coming.popleft()
            if self.now >= self._expires:
                self.orders, self._expires = Orders(), math.inf
            turn = self._coming[0][0] if self._coming else math.inf
            end = min(until, turn, self._expires, (self.now // _STEP_S + 1) * _STEP_S)
            self._run(end - self.now)
            self.now = end

    def _run(self, seconds):
        habits, orders, ratings, hours = self.habits, self.orders, self._ratings, seconds / 3600
        if self.home:
            self.load_kw, self.sun_kw = self.home.load_kw(self.now), self.home.sun_kw(self.now)
        wanted_kw = orders.power_kw
        if habits.follows_band:
            net_kw = self.load_kw - self.sun_kw
            wanted_kw = min(max(net_kw, orders.min_power_kw), orders.max_power_kw)
        if habits.self_consumes and orders.reason in ("offline", "no_soc", "no_meter"):
            is_at_end = (
                self.soc >= ratings["soc_max_percent"]
                if self.sun_kw > self.load_kw
                else self.soc <= ratings["soc_min_percent"]
            )
            wanted_kw = 0 if is_at_end else self.load_kw - self.sun_kw
        wanted_kw *= habits.obeys
        room = 100 - self.soc if wanted_kw < 0 else self.soc
        share = 0 if room <= 0 else 0.2 if habits.tapers and room < 5 else 1
        wanted_kw = math.copysign(min(abs(wanted_kw), share * self.rating_kw), wanted_kw)
        most_kw = self.rating_kw * seconds / habits.ramp_s if habits.ramp_s else math.inf
        self.power_kw = kw = min(max(wanted_kw, self.power_kw - most_kw), self.power_kw + most_kw)

        stored_kw = -kw * ratings["efficiency"] if kw < 0 else -kw / ratings["efficiency"]
        moved = 100 * stored_kw * hours / ratings["energy_kwh"] / habits.capacity_share
        self.soc = min(max(self.soc + moved - habits.drain_percent_a_day * hours / 24, 0), 100)
        if kw:
            limit = ratings["soc_min_percent"] if kw > 0 else ratings["soc_max_percent"]
            self.furthest_past = max(self.furthest_past, (limit - self.soc) * math.copysign(1, kw))
        if self.home:
            self.solar_kw = self.solar_beside(kw, orders.export_limit_kw)
        self.on_energy(self, hours)

    def solar_beside(self, power_kw, export_limit_kw):
        """The solar inverter holds the export at its limit by itself."""
        limit_kw = self.home.export_limit_kw if export_limit_kw is None else export_limit_kw
        return min(self.sun_kw, max(self.load_kw - power_kw + limit_kw, 0))


class Gateway:
    """What the plant says of itself."""

    def __init__(self, plant, seed):
        self._plant, self._random = plant, random.Random(seed)
        self._error, self._last_soc, self._last_true = 0.0, None, plant.soc
        self._on_its_way = deque()
        self._due = {"battery": plant.now, "meter": plant.now + plant.habits.meter_offset_s}
        self.stuck_at = None
        self.counts = Counter()

    def messages(self):
        """Those that arrive by the plant's time."""
        plant, habits = self._plant, self._plant.habits
        stamp = {"time": iso(plant.now, timespec="microseconds")} if habits.stamps else {}
        if plant.now >= self._due["battery"]:
            self._due["battery"] += habits.every_s
            if body := self._battery():
                self._on_its_way.append((plant.now + habits.late_s, body | stamp))
        while self._on_its_way and self._on_its_way[0][0] <= plant.now + 0.5:
            yield "battery", self._on_its_way.popleft()[1]
        if plant.home and plant.now >= self._due["meter"]:
            self._due["meter"] += min(habits.every_s, 30)
            names = [f"{habits.meter}_kw"] + ["solar_kw"] * habits.reports_solar
            yield "meter", {name: getattr(plant, name) for name in names} | stamp

    def _battery(self):
        plant, habits, chance = self._plant, self._plant.habits, self._random
        self._error += math.copysign(0.03 * (plant.soc - self._last_true), habits.drift_percent)
        self._last_true = plant.soc
        if abs(self._error) > abs(habits.drift_percent):
            self._error = 0.0
            self.counts["recalibration"] += bool(habits.drift_percent)
        soc = min(max(plant.soc + self._error, 0), 100) if self.stuck_at is None else self.stuck_at
        body = {"soc_percent": round(soc, 0 if habits.whole_percents else 2)}
        body |= {"power_kw": round(plant.power_kw, 3)} if habits.reports_power else {}
        if chance.random() < habits.glitch_share:
            self.counts["glitch"] += 1
            false = [("soc_percent", value) for value in (0, 100, None, "unavailable", 840)]
            body.update([chance.choice([*false, ("power_kw", 4e9)])])
        if habits.soc_on_change and body["soc_percent"] == self._last_soc:
            del body["soc_percent"]
        self._last_soc = body.get("soc_percent", self._last_soc)
        return body
