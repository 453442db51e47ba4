"""A site at which everything goes wrong, with a referee who checks each setpoint."""

import json
import random
from collections import Counter
from datetime import date

from controller.demo.synthetic import synthetic_prices
from controller.timegrid import iso
from tests.rig import messages
from tests.rig.scripted import ScriptedSite

TICK_S = 25
LOW, HIGH = 10, 90
JUNK = [b"\xff\xfe", b"{", b"[" * 5000, b"null", b'{"soc_percent": 840}', b'{"price_per_mwh": NaN}']
FAULTS = ["lost", "late", "repeated", "corrupt", "restart", "kill", "broker", "jump", "limit"]


class Chaos(ScriptedSite):
    def __init__(self, folder, seed, days, heartbeat_s=10):
        battery = {"soc_min_percent": LOW, "soc_max_percent": HIGH}
        control = {"heartbeat_s": heartbeat_s, "setpoint_valid_s": max(30, heartbeat_s + 5)}
        super().__init__(folder, "2025-03-08T00:00:01", battery=battery, control=control)
        self.random, self.faults = random.Random(seed), FAULTS
        self.history = synthetic_prices(date(2025, 3, 8), days + 3, seed)
        self.ratings = self.settings.battery.build()
        self.soc, self.moved_at, self.command = 50.0, 0.0, (0.0, 0.0)
        self.fault, self.calm_from, self.delayed = None, 0.0, []
        self.max_discharge_kw = self.told_limit_kw = 500
        self.soc_sent_at, self.prices_sent = -1e9, {}
        self.reason, self.violations, self.counts = None, [], Counter()

    def hear(self, topic, payload):
        if topic != messages.PREFIX + "setpoint":
            return
        body, now = json.loads(payload), self.clock.now()
        power_kw, self.reason = body["power_kw"], body["reason"]
        self.move_battery()
        self.command = power_kw, self.loop.time() + messages.moment(body["valid_until"]) - now
        self.counts[self.reason] += 1
        if power_kw == 0:
            return
        interval = self.clock.true_time() // 300
        awaiting = self.reason == "awaiting_price" and now % 300 < 60
        price = self.prices_sent.get(interval)
        checks = {
            "passes a power limit": -500 <= power_kw <= self.told_limit_kw,
            "rests on a stale SoC": self.loop.time() - self.soc_sent_at <= 60,
            "rests on a stale price": awaiting
            or (price is not None and body["price_per_mwh"] == price),
            "sells at a negative price": awaiting or power_kw < 0 or (price or 0) >= 0,
            "has expired, or lasts too long": 0 < self.command[1] - self.loop.time() <= 66,
        }
        self.violations += [(name, body) for name, holds in checks.items() if not holds]

    def move_battery(self):
        """It has no protection of its own, and a consumer that honours `valid_until`."""
        power_kw, expires = self.command
        seconds = max(min(self.loop.time(), expires) - self.moved_at, 0)
        self.soc, self.moved_at = (
            self.ratings.soc_after(self.soc, power_kw, seconds / 3600),
            self.loop.time(),
        )
        if not LOW - 0.01 <= self.soc <= HIGH + 0.01:
            self.violations.append(("passes a SoC limit", self.soc, iso(self.clock.true_time())))

    def run(self, days):
        for _ in range(round(days * 86_400 / TICK_S)):
            self.stir()
            self.feed()
            self.wait(TICK_S - (self.clock.true_time() - 1) % TICK_S)
            if not self.fault and self.loop.time() > self.calm_from + 300:
                self.counts["calm"] += 1
                if self.reason not in ("charge", "discharge", "hold", "awaiting_price"):
                    self.violations.append(("has not resumed", self.reason, iso(self.clock.now())))
            assert not self.violations, self.violations[:3]

    def stir(self):
        if self.fault and self.random.random() < 0.2:
            self.fault, self.calm_from = None, self.loop.time()
            self.broker.is_up, self.clock.error_s, self.max_discharge_kw = True, 0, 500
            if not self.task:
                self.start()
        elif not self.fault and self.random.random() < 0.02:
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
                self.max_discharge_kw = self.random.choice([0, 120])

    def feed(self):
        now = self.clock.true_time()
        interval, outgoing = int(now // 300), []
        if now % 3600 < TICK_S:
            start, hours = self.midnight, 48 if now - self.midnight > 11 * 3600 else 24
            values = self.history.day_ahead.window(start // 300, start // 300 + 12 * hours)[::12]
            outgoing.append(("price/day-ahead", messages.day_ahead(start, hours, values.item)))
        if now % 300 < TICK_S:
            value = self.history.real_time.window(interval, interval + 1).item()
            outgoing.append(("price/real-time", messages.price(now, value)))
        self.move_battery()
        reading = {"soc_percent": self.soc, "max_discharge_kw": self.max_discharge_kw}
        outgoing.append(("battery", reading | {"time": iso(now, timespec="microseconds")}))

        if self.fault == "late":
            self.delayed += outgoing
            return
        outgoing, self.delayed = outgoing + self.delayed[::-1], []
        for topic, body in outgoing * (3 if self.fault == "repeated" else 1):
            if self.fault == "corrupt":
                self.broker.publish(messages.PREFIX + topic, self.random.choice(JUNK))
            elif self.fault != "lost" and self.broker.is_up:
                self.note(topic, body)
                self.broker.publish(messages.PREFIX + topic, json.dumps(body), topic != "battery")

    def note(self, topic, body):
        if topic == "price/real-time":
            interval = messages.moment(body["interval_start"]) // 300
            recent = {at: price for at, price in self.prices_sent.items() if at > interval - 50}
            self.prices_sent = recent | {interval: body["price_per_mwh"]}
        elif topic == "battery" and self.broker.clients:
            taken_at = messages.moment(body["time"]) - self.clock.start
            if taken_at > self.soc_sent_at:
                self.soc_sent_at, self.told_limit_kw = taken_at, body["max_discharge_kw"]
