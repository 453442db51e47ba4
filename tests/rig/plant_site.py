"""The whole daemon on virtual time, trading the stand-in plant on synthetic prices."""

import json
import math
import random
import re
import tomllib
from collections import Counter, defaultdict, deque
from contextlib import closing, contextmanager
from datetime import date, datetime
from functools import lru_cache
from unittest.mock import patch
from zoneinfo import ZoneInfo

import yaml

from controller.demo.synthetic import ZONE, synthetic_prices
from controller.site.books.ledger import Ledger
from controller.storage.database import Database
from tests.rig import messages
from tests.rig.homes import IN_NEW_YORK
from tests.rig.plant import Gateway, Habits, Home, Orders, Plant
from tests.rig.programs import ROOT
from tests.rig.scripted import ScriptedSite

LIMITS = {"soc_min_percent": 10, "soc_max_percent": 90}
LARGE = {"energy_kwh": 1000, "power_kw": 500, "efficiency": 0.9, "discharge_cost_per_mwh": 10}
HOME_SECTIONS = tomllib.loads(IN_NEW_YORK)
_RULES = yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())["groups"][0]["rules"]
ALARMS = {
    check: 60 * int(rule["for"].removesuffix("m"))
    for rule in _RULES
    if rule["labels"]["severity"] == "critical"
    for check in re.findall(r'check="(\w+)"', rule["expr"])
}
"""How long each check may fail before a critical alert fires."""


@lru_cache(16)
def _dice(*key):
    return random.Random(str(key)).random()


def _hour(now):
    return (now / 3600 - 5) % 24


def synthetic_load_kw(now):
    """An evening peak, and now and then a kettle."""
    kettle_kw = 2.2 * (_dice("kettle", now // 150) < 0.04)
    return 0.4 + 1.2 * math.exp(-(((_hour(now) - 19) / 2) ** 2)) + kettle_kw


def synthetic_sun_kw(now):
    """Bright and dull days, with clouds that pass in a few minutes."""
    sky = 0.3 + 0.7 * _dice("day", now // 86_400)
    cloud = 0.3 if _dice("cloud", now // 200) < 0.15 else 1
    return 7 * sky * cloud * max(math.cos((_hour(now) - 12) / 12 * math.pi), 0) ** 2


SYNTHETIC_HOME = Home(synthetic_load_kw, synthetic_sun_kw, 5)


def billed(at, price):
    """The home's tariff, worked out apart from the controller's."""
    clock = datetime.fromtimestamp(at, ZoneInfo("America/Chicago"))
    is_peak = 15 <= clock.hour < 21 and clock.month not in (4, 5, 9, 10)
    reward = -12 if 10 <= clock.hour < 15 else 38 if 16 <= clock.hour < 21 else 0
    return 1.15 * price + (380 if is_peak else 80), 1.05 * price + reward


def settings_for(habits, home):
    """What the manual tells the owner of such a plant to set."""
    sections = dict(HOME_SECTIONS if home else {"battery": LARGE})
    sections["battery"] = sections["battery"] | LIMITS
    sections["control"] = {"soc_max_age_s": max(60, 3 * habits.every_s + habits.late_s)}
    if habits.soc_on_change:
        live = ["power"] if habits.reports_power else [habits.meter]
        sections["inputs"] = {"soc": {"vouched_by": live}}
    return sections | {"model": {"name": "trend"}}


class PlantSite(ScriptedSite):
    tick_s = 10

    def __init__(self, folder, habits, home=None, seed=1, days=1, at="00:00", soc=50, **changes):
        given = settings_for(habits, home)
        given |= {name: given.get(name, {}) | values for name, values in changes.items()}
        super().__init__(folder, f"2025-03-08T{at}:01", **given)
        self.history = synthetic_prices(date(2025, 3, 8), days + 3, seed)
        self.fixed_price = None
        self.plant = Plant(habits, given["battery"], self.clock.true_time(), soc, home)
        self.gateway = Gateway(self.plant, seed)
        self.plant.on_energy, self._wear = self._meter, given["battery"]["discharge_cost_per_mwh"]
        self.metered = Counter()
        """The plant's own meter, under the names of the daemon's books."""
        self._steps = deque(maxlen=60)
        self.alarm_s, self.longest_alarm_s = Counter(), Counter()
        self._priced = self._prices_of = None
        self._next_tick, self._alarms = 0, set()

    @property
    def alerts(self):
        return [
            check for check, seconds in self.longest_alarm_s.items() if seconds >= ALARMS[check]
        ]

    def price_at(self, at):
        series = self.history.real_time
        price = series.values.item(int(at // 300) - series.start)
        return price if self.fixed_price is None else self.fixed_price

    def hear(self, topic, payload):
        super().hear(topic, payload)
        if topic == messages.PREFIX + "setpoint":
            self.obey(json.loads(payload))
        elif topic == messages.PREFIX + "status":
            self._alarms = ALARMS.keys() & json.loads(payload).get("problems", {}).keys()

    def obey(self, body):
        lasts_s = messages.moment(body["valid_until"]) - self.clock.now()
        orders = Orders(*(body[name] for name in Orders._fields))
        self.plant.command(orders, self.clock.true_time(), lasts_s)

    def run(self, hours):
        for _ in range(round(hours * 3600 / self.tick_s)):
            self.tick()
        return self

    def tick(self):
        self.plant.advance(self.clock.true_time())
        self.deliver([*self._market(), *self.gateway.messages()])
        self._next_tick += self.tick_s
        self.wait(max(self._next_tick - self.loop.time(), 0))
        self.alarm_s = Counter({name: self.alarm_s[name] + self.tick_s for name in self._alarms})
        self.longest_alarm_s |= self.alarm_s
        return self

    def deliver(self, outgoing):
        for topic, body in outgoing:
            self.broker.publish(messages.PREFIX + topic, json.dumps(body), "price" in topic)

    def booked(self):
        days = self.view.days.values()
        return {name: sum(getattr(day, name) for day in days) for name in self.metered}

    @contextmanager
    def audited(self):
        """Gives the plant's meter, with its money for just the seconds that the books claim."""
        count, claimed = Ledger.count, defaultdict(Counter)

        def count_and_claim(ledger, start, end, power_kw, powers):
            count(ledger, start, end, power_kw, powers)
            self.plant.advance(self.clock.true_time())
            for first, last, money in self._steps if powers else ():
                if first < end and start < last:
                    share = (min(last, end) - max(first, start)) / (last - first or 1)
                    claimed[first // 300].update({name: share * it for name, it in money.items()})

        def metered():
            with Database(self.files.database, read_only=True) as database:
                records = database.latest_intervals(False, 10**9)
            priced = [claimed[it.interval] for it in records if it.import_price is not None]
            return {**self.metered, **{n: sum(it[n] for it in priced) for n in ("bill", "profit")}}

        with patch.object(Ledger, "count", count_and_claim):
            yield metered

    def _market(self):
        now = self.clock.true_time()
        if self._priced is None or now // 3600 > self._priced // 12:
            start = self.midnight
            hours = 48 if datetime.fromtimestamp(now, ZONE).hour >= 11 else 24
            values = self.history.day_ahead.window(start // 300, start // 300 + 12 * hours)[::12]
            yield "price/day-ahead", messages.day_ahead(start, hours, values.item)
        if now // 300 != self._priced:
            self._priced = now // 300
            yield "price/real-time", messages.price(now, self.price_at(now))

    def _meter(self, plant, hours):
        if self._prices_of != (interval := plant.now // 300):
            price = self.price_at(plant.now)
            self._prices_of = interval
            self._prices = billed(plant.now, price) if plant.home else (price, price)
        buying, selling = self._prices
        alone_kw = 0
        if plant.home:
            alone_kw = plant.load_kw - plant.solar_beside(0, 0 if selling < 0 else None)
        bill, alone = (
            kw * hours * (buying if kw > 0 else selling) / 1000 for kw in (plant.grid_kw, alone_kw)
        )
        discharged_kwh = max(plant.power_kw, 0) * hours
        money = {"bill": bill, "profit": alone - bill - self._wear * discharged_kwh / 1000}
        self._steps.append((plant.now, plant.now + 3600 * hours, money))
        charged_kwh = max(-plant.power_kw, 0) * hours
        self.metered.update(money, charged_kwh=charged_kwh, discharged_kwh=discharged_kwh)


def random_habits(seed, home):
    """A healthy plant: any mix that its owner could describe in the settings."""
    chance = random.Random(seed)
    reports_power, meter = chance.random() < 0.6, chance.choice(["load", "grid"])
    every_s = chance.choice([10, 10, 30] if home else [10, 30, 60, 300])
    late_s = 90 if every_s == 300 else chance.choice([0, 10])
    return Habits(
        lag_s=chance.choice([0, 5, 15]),
        ramp_s=chance.choice([0, 10, 30]),
        tapers=chance.random() < 0.5,
        drain_percent_a_day=chance.choice([0, 2]),
        capacity_share=chance.uniform(0.9, 1.05),
        follows_band=chance.random() < 0.5,
        reports_power=reports_power,
        whole_percents=chance.random() < 0.6,
        every_s=every_s,
        stamps=late_s > 0,
        late_s=late_s,
        soc_on_change=bool(reports_power or home) and chance.random() < 0.4,
        glitch_share=chance.choice([0, 0.01]),
        drift_percent=chance.choice([0, 3, -3]),
        meter=meter if reports_power else "load",
        meter_offset_s=chance.choice([0, 5]),
    )


def against_ideal(folder, seed, hours, at="00:00"):
    """A plant of random habits, and its share of what one with true readings earns.

    Odd seeds are at a home. The two have the same body: taper, lag, drain and capacity.
    """
    home = SYNTHETIC_HOME if seed % 2 else None
    habits = random_habits(seed, home)
    body = ("lag_s", "ramp_s", "tapers", "drain_percent_a_day", "capacity_share", "follows_band")
    ideal = Habits(**{name: getattr(habits, name) for name in body})
    sites = []
    for name, each in (("real", habits), ("ideal", ideal)):
        with closing(PlantSite(folder / name, each, home, seed, 1 + hours // 24, at)) as site:
            sites.append(site.start().run(hours))
    return sites[0], sites[0].metered["profit"] / sites[1].metered["profit"]
