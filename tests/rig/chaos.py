"""A site at which everything goes wrong, with a referee who checks each setpoint."""

import json
import random
from collections import Counter

from controller.timegrid import iso
from tests.rig import messages
from tests.rig.plant import Habits
from tests.rig.plant_site import PlantSite, billed

JUNK = [b"\xff\xfe", b"{", b"[" * 5000, b"null", b'{"soc_percent": 840}', b'{"price_per_mwh": NaN}']
FAULTS = ["lost", "late", "repeated", "corrupt", "restart", "kill", "broker", "jump", "limit"]
LIES = {"reversed": lambda kw: -kw, "frozen": lambda kw: 0.5, "one phase": lambda kw: kw / 3}
"""What the grid's reading may say for a quarter of an hour or so."""
TRADING = ("charge", "discharge", "hold")
IDEAL = Habits(every_s=25, stamps=True, reports_power=False)
REAL = Habits(
    lag_s=5,
    follows_band=True,
    ramp_s=10,
    tapers=True,
    drain_percent_a_day=2,
    capacity_share=0.95,
    whole_percents=True,
    every_s=47,  # at 50 it would catch each kettle and cloud in the same second of the ramp
    stamps=True,
    glitch_share=0.002,
    drift_percent=3,
    meter="grid",
)


class Chaos(PlantSite):
    def __init__(self, folder, seed, days, habits=IDEAL, home=None, heartbeat_s=10, **changes):
        control = {"heartbeat_s": heartbeat_s, "setpoint_valid_s": max(30, heartbeat_s + 5)}
        super().__init__(folder, habits, home, seed, days, control=control, **changes)
        self.random, self.faults, self.tick_s = random.Random(seed), FAULTS, habits.every_s
        self.fault, self.calm_from, self.delayed, self.missed = None, 0.0, [], []
        self.max_discharge_kw = self.told_limit_kw = self.plant.rating_kw
        self.sent_at, self.prices_sent = {"battery": -1e9, "meter": -1e9}, {}
        self.reason, self.violations, self.counts = None, [], Counter()
        self.lie, self.lies_a_day, self.sound_from = None, 0, 0.0
        self.leeway_percent = 0.02 if habits is IDEAL else 5

    def obey(self, body):
        super().obey(body)
        now, at, home = self.clock.now(), self.clock.true_time(), self.plant.home
        power_kw, self.reason = body["power_kw"], body["reason"]
        low_kw, high_kw = body["min_power_kw"], body["max_power_kw"]
        self.counts[self.reason] += 1
        ages = self.settings.control
        if low_kw == high_kw == power_kw == 0:
            return
        price = self.prices_sent.get(at // 300)
        needs_no_price = (
            (self.reason == "awaiting_price" and now % 300 < 60)
            or (home and self.reason in ("no_price", "no_plan"))
            or self.reason in ("top_up", "meter_test")
        )
        sold_kw = min(power_kw, -body["grid_kw"]) if home else power_kw
        selling = billed(at, price or 0)[1] if home else price or 0
        checks = {
            "passes a power limit": (
                -self.plant.rating_kw <= low_kw <= power_kw <= high_kw <= self.told_limit_kw
            ),
            "passes the export limit": not home
            or sold_kw <= home.export_limit_kw + (self.reason == "meter_test") * abs(power_kw),
            "rests on a stale SoC": at - self.sent_at["battery"] <= ages.soc_max_age_s,
            "rests on a stale meter": not home
            or at - self.sent_at["meter"] <= ages.meter_max_age_s,
            "rests on a stale price": needs_no_price
            or (price is not None and body["price_per_mwh"] == price),
            "sells at a negative price": needs_no_price or sold_kw <= 0 or selling >= 0,
            "has expired, or lasts too long": 0 < messages.moment(body["valid_until"]) - now <= 66,
        }
        self.violations += [(name, body) for name, holds in checks.items() if not holds]

    def tick(self):
        glitches = self.gateway.counts["glitch"]
        self._stir()
        super().tick()
        if self.gateway.counts["glitch"] > glitches:
            self.calm_from = self.loop.time()
        if self.plant.furthest_past > self.leeway_percent:
            self.violations.append(("passes a SoC limit", self.plant.soc, iso(self.plant.now)))
        if self.lie:
            self.sound_from = self.loop.time() + 1500  # by when an appeal has been heard
        if self.fault or self.reason in (*TRADING, "awaiting_price", "top_up", "meter_test"):
            self.counts["calm"] += not self.fault
        elif self.loop.time() > max(self.calm_from + 300, self.sound_from):
            self.violations.append(("has not resumed", self.reason, iso(self.clock.now())))
        assert not self.violations, self.violations[:3]

    def deliver(self, outgoing):
        for topic, body in outgoing:
            if self.lie and topic == "meter":
                body["grid_kw"] = LIES[self.lie](body["grid_kw"])
            body |= {"max_discharge_kw": self.max_discharge_kw} if topic == "battery" else {}
        if self.fault == "late":
            self.delayed += outgoing
            return
        outgoing, self.delayed = outgoing + self.delayed[::-1], []
        if self.fault:
            self.missed += [message for message in outgoing if message[0] == "price/real-time"]
        else:  # a feed fills in what was missed
            outgoing, self.missed = self.missed + outgoing, []
        for topic, body in outgoing * (3 if self.fault == "repeated" else 1):
            if self.fault == "corrupt":
                self.broker.publish(messages.PREFIX + topic, self.random.choice(JUNK))
            elif self.fault != "lost" and self.broker.is_up:
                self._note(topic, body)
                self.broker.publish(messages.PREFIX + topic, json.dumps(body), "price" in topic)

    def _stir(self):
        if self.lie and self.random.random() < self.tick_s / 900:
            self.lie = None
        elif self.lies_a_day and self.random.random() < self.lies_a_day * self.tick_s / 86_400:
            self.lie = self.random.choice(list(LIES))
            self.counts["lie"] += 1
        if self.fault and self.random.random() < 0.2:
            self.fault, self.calm_from = None, self.loop.time()
            self.broker.is_up, self.clock.error_s = True, 0
            self.max_discharge_kw = self.plant.rating_kw
            if not self.task:
                self.start()
        elif self.faults and not self.fault and self.random.random() < 0.02:
            self.fault = self.random.choice(self.faults)
            self.counts[self.fault] += 1
            self.broker.is_up = self.fault != "broker"
            if self.fault in ("kill", "broker"):
                self.broker.cut_off_clients()
            if self.fault in ("kill", "restart"):
                self.stop()
            if self.fault == "jump":
                self.clock.error_s = self.random.choice([-1.7e9, -86_400, -3600, 3600, 4e7])
            if self.fault == "limit":
                self.max_discharge_kw = self.random.choice([0, 0.24]) * self.plant.rating_kw

    def _note(self, topic, body):
        if topic == "price/real-time":
            interval = messages.moment(body["interval_start"]) // 300
            recent = {at: price for at, price in self.prices_sent.items() if at > interval - 50}
            self.prices_sent = recent | {interval: body["price_per_mwh"]}
        elif topic in self.sent_at and self.broker.clients:
            taken_at = messages.moment(body["time"])
            if taken_at > self.sent_at[topic]:
                self.sent_at[topic] = taken_at
                self.told_limit_kw = body.get("max_discharge_kw", self.told_limit_kw)
