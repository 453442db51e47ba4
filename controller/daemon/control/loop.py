"""The control loop: freeze the inputs, decide, publish."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from controller.daemon.books.decision_log import Journal, describe
from controller.daemon.control.shadow_battery import SimulatedBattery
from controller.daemon.inputs.battery_readings import Telemetry
from controller.daemon.site import Problem, Site
from controller.models.chain import MEMORY
from controller.mqtt.incoming import Soc
from controller.mqtt.outgoing import offline, setpoints
from controller.policy.decide import Decision, Snapshot, Timing, decide
from controller.policy.offers import offers
from controller.storage.tables import DecisionRecord
from controller.timegrid import INTERVAL_S, interval_at

JUMP_S = 5.0
STALL_S = 10.0


class Hooks(NamedTuple):
    publish: Callable[[str, str], None]
    on_cycle: Callable[[bool], None]
    """After each cycle, with whether it made a new decision."""
    on_interval: Callable[[], None]
    on_lapse: Callable[[], None]
    """Time has jumped or stood still, so messages on their way cannot be trusted."""


class Control:
    def __init__(
        self, site: Site, shadow: SimulatedBattery | None, hooks: Hooks, longest_sleep_s: float
    ) -> None:
        self._longest_sleep_s = longest_sleep_s
        self._site, self._shadow, self._hooks = site, shadow, hooks
        self._journal = Journal(site, shadow)
        self._wake = asyncio.Event()
        self._offset = site.clock.now() - site.clock.steady()
        self._awake_by = math.inf
        self._sent: Decision | None = None
        self._interval: int | None = None

    def wake(self) -> None:
        self._wake.set()

    async def run(self) -> None:
        site, clock = self._site, self._site.clock
        site.keep("clock", self._offset)
        try:
            while True:
                self.keep_time()
                sent, due = self._sent, self._cycle(clock.now())
                self._awake_by = clock.lived() + max(due - clock.now(), 0) + STALL_S
                record = describe(site, site.decision)
                # A publish takes three turns of the loop to reach the wire. The books can wait.
                for _ in range(0 if sent is self._sent else 3):
                    await asyncio.sleep(0)
                self._keep_books(record)
                await clock.wait(self._wake, due - clock.now())
        finally:
            self._journal.count_energy(clock.now())
            site.decision = offline(site.settings, clock.now())
            self._journal.enter(describe(site, site.decision))
            self._journal.flush()

    def keep_time(self) -> bool:
        """False if the clock has jumped or the process was frozen. What it knew is then stale."""
        site, clock = self._site, self._site.clock
        now = clock.now()
        offset = now - clock.steady()
        jump_s, self._offset = offset - self._offset, offset
        if abs(jump_s) > JUMP_S:
            message = f"the clock jumped by {jump_s:+,.0f} s"
            self._journal.count_energy(now - jump_s)
            self._journal.flush()
            self._journal = Journal(site, self._shadow)
            site.decision, site.offer = offline(site.settings, now), None
            site.prices.live.clear()
            site.keep("clock", offset)
            # In doubt, a stop lasts too long, and an override that moves power ends too soon.
            if site.override and (jump_s < 0 or site.override.power_kw == 0):
                site.set_override(site.override._replace(until=site.override.until + jump_s))
        elif clock.lived() > self._awake_by:
            message = "the process was frozen or starved"
        else:
            return True
        self._awake_by = math.inf
        limits = site.telemetry.max_charge_kw, site.telemetry.max_discharge_kw
        site.telemetry = Telemetry(None, None, *limits)
        site.mention(Problem.CLOCK, f"{message}; its inputs were taken afresh", for_s=600)
        self._hooks.on_lapse()
        self.wake()
        return False

    def _cycle(self, now: float) -> float:
        """Returns when the next one is due, if no message comes first."""
        site, began = self._site, time.perf_counter()
        self._journal.count_energy(now)
        if site.connected:
            decision = decide(self._snapshot(now), now)
        else:
            decision = offline(site.settings, now)._replace(choice=site.decision.choice)
            self._sent = None
        if site.connected and self._is_due(decision):
            for topic, payload in setpoints(decision, site.settings).items():
                self._hooks.publish(topic, payload)
            self._sent = decision
            site.timings.decision.observe(time.perf_counter() - began)
        # The battery acts on what was sent, so that is the expiry that counts.
        site.decision = decision._replace(valid_until=(self._sent or decision).valid_until)
        return self._next_due(now)

    def _keep_books(self, record: DecisionRecord) -> None:
        is_news = self._journal.enter(record)
        if (interval := interval_at(record.at)) != self._interval:
            self._interval = interval
            self._hooks.on_interval()
        self._hooks.on_cycle(is_news)

    def _snapshot(self, now: float) -> Snapshot:
        site, interval, control = self._site, interval_at(now), self._site.settings.control
        if self._shadow:
            site.telemetry.soc = Soc(self._shadow.soc_percent, now)
        if site.override and now >= site.override.until:
            site.set_override(None)
        plan, late = site.plan_for(interval), site.strategy.terms.late_prices
        if site.offer and site.offer.interval != interval:
            site.offer = None
        if plan and not site.offer and interval - late in site.prices.live:
            prices = site.prices.recent(interval - MEMORY - 1, interval, late)
            [site.offer] = offers(plan, prices, interval, interval + 1)
        return Snapshot(
            site.strategy.terms.battery,
            None if site.unheard_limit() else site.telemetry.reading,
            plan is not None,
            site.offer,
            site.budget_kwh(interval),
            site.override,
            site.decision,
            Timing(control.setpoint_valid_s, control.price_wait_s, control.soc_max_age_s),
        )

    def _is_due(self, decision: Decision) -> bool:
        sent = self._sent
        return (
            sent is None
            or not 0 <= decision.at - sent.at < self._site.settings.control.heartbeat_s
            or decision.at >= sent.valid_until
            or decision.valid_until < sent.valid_until
            or _gist(decision) != _gist(sent)
        )

    def _next_due(self, now: float) -> float:
        site, control = self._site, self._site.settings.control
        start = interval_at(now) * INTERVAL_S
        moments = [
            (self._sent.at if self._sent else now) + control.heartbeat_s,
            site.decision.valid_until,
            start + INTERVAL_S,
            now + self._longest_sleep_s,
        ]
        if site.telemetry.soc:
            moments.append(site.telemetry.soc.at + control.soc_max_age_s)
        return min(moment for moment in moments if moment > now)


def _gist(decision: Decision) -> tuple[object, ...]:
    price = decision.choice and decision.choice.price
    return interval_at(decision.at), decision.power_kw, decision.reason, price
