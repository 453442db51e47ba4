"""The control loop: freeze the inputs, decide, publish."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from prometheus_client import Histogram

from controller.daemon.books.decision_log import DecisionLog
from controller.daemon.books.energy_and_profit import Accounts
from controller.daemon.books.notes import Notes
from controller.daemon.control.energy_flow import EnergyFlow
from controller.daemon.current_settings import Current
from controller.daemon.inputs.override import StandingOverride
from controller.daemon.inputs.prices import RecentPrices
from controller.models.features import LOOK_BACK
from controller.policy.decide import Choice, Decision, Reason, Snapshot, Timing, decide
from controller.policy.offers import Offer, offers
from controller.policy.thresholds import thresholds_at
from controller.site.clock import JUMP_S, Clock
from controller.site.seam import offline
from controller.storage.tables import DecisionRecord
from controller.timegrid import INTERVAL_S, interval_at
from controller.valuation.plan import Plan

STALL_S = 10.0


class Inputs(NamedTuple):
    prices: RecentPrices
    energy: EnergyFlow
    override: StandingOverride
    plan_for: Callable[[int], Plan | None]
    unheard_limit: Callable[[], str | None]


class Books(NamedTuple):
    accounts: Accounts
    decisions: DecisionLog
    notes: Notes


class Hooks(NamedTuple):
    is_connected: Callable[[], bool]
    publish: Callable[[Decision], None]
    on_cycle: Callable[[bool], None]
    """After each cycle, with whether it made a new decision."""
    on_interval: Callable[[], None]
    on_lapse: Callable[[str], None]
    """Time has jumped or stood still, so messages on their way cannot be trusted."""


class Control:
    def __init__(
        self,
        current: Current,
        clock: Clock,
        inputs: Inputs,
        books: Books,
        hooks: Hooks,
        choice: Choice | None,
    ) -> None:
        self._current, self._clock = current, clock
        self._inputs, self._books, self._hooks = inputs, books, hooks
        now = clock.now()
        self._decision = Decision(now, 0.0, Reason.OFFLINE, now, choice=choice)
        self._offer: Offer | None = None
        self._offer_price: float | None = None
        self._wake = asyncio.Event()
        self._offset = clock.offset()
        self._awake_by = math.inf
        self._sent: Decision | None = None
        self._interval: int | None = None
        self.durations = Histogram(
            "bess_decision_duration_seconds",
            "Time to make a decision and hand it to the broker's client.",
            buckets=[5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.1, 1],
            registry=None,
        )

    @property
    def decision(self) -> Decision:
        return self._decision

    @property
    def offer(self) -> Offer | None:
        return self._offer

    @property
    def record(self) -> DecisionRecord:
        """The decision, with the price and the thresholds that it was made on."""
        decision, offer, terms = self._decision, self._offer, self._current.strategy.terms
        soc, price, below, above, moved = decision.soc_percent, None, None, None, None
        billed: tuple[float | None, float | None] = None, None
        band = billed
        if offer and offer.interval == interval_at(decision.at):
            price = offer.price
            if soc is not None:
                floor = terms.lowest_sale_per_mwh
                below, above = thresholds_at(offer.thresholds, terms.battery, soc, floor)
                moved = offer.correction_at(terms.battery, soc)
            if not terms.tariff.is_market:
                billed = offer.prices
        if decision.band:
            band = decision.min_power_kw, decision.max_power_kw
        return DecisionRecord(
            self._current.settings.site.shadow, decision.at, decision.power_kw, decision.reason,
            decision.limited_by, price, soc, below, above, moved, *billed, *band,
        )  # fmt: skip

    def wake(self) -> None:
        self._wake.set()

    def choose_again(self) -> None:
        self._decision, self._offer = self._decision._replace(choice=None), None

    async def run(self, longest_sleep_s: float) -> None:
        clock = self._clock
        self._books.notes.keep("clock", self._offset)
        try:
            while True:
                self.keep_time()
                sent, now = self._sent, clock.now()
                due = min(self._cycle(now), now + longest_sleep_s)
                self._awake_by = clock.lived() + max(due - clock.now(), 0) + STALL_S
                record = self.record
                # A publish takes three turns of the loop to reach the wire. The books can wait.
                for _ in range(0 if sent is self._sent else 3):
                    await asyncio.sleep(0)
                self._keep_books(record)
                await clock.wait(self._wake, due - clock.now())
        finally:
            self._inputs.energy.advance(self._decision, clock.now())
            self._inputs.energy.close()
            self._decision = offline(self._current.settings, clock.now())
            self._books.decisions.enter(self.record, self._inputs.override.current)
            self._flush()

    def keep_time(self) -> bool:
        """False if the clock has jumped or the process was frozen. What it knew is then stale."""
        now, offset = self._clock.now(), self._clock.offset()
        jump_s, self._offset = offset - self._offset, offset
        if abs(jump_s) > JUMP_S:
            cause = f"the clock jumped by {jump_s:+,.0f} s"
            self._inputs.energy.advance(self._decision, now - jump_s)
            self._flush()
            self._books.decisions.start_afresh()
            self._books.notes.keep("clock", offset)
            self._decision, self._offer = offline(self._current.settings, now), None
            self._inputs.prices.doubt_all()
            self._inputs.override.follow_jump(jump_s)
        elif self._clock.lived() > self._awake_by:
            cause = "the process was frozen or starved"
            self._inputs.energy.advance(self._decision, now)
        else:
            return True
        self._awake_by = math.inf
        self._inputs.energy.start_afresh(now)
        self._hooks.on_lapse(cause)
        self.wake()
        return False

    def _cycle(self, now: float) -> float:
        """Returns when the next one is due, if no message comes first."""
        began = time.perf_counter()
        if self._inputs.energy.advance(self._decision, now):
            self._decision = self._decision._replace(choice=None)
        if self._hooks.is_connected():
            decision = decide(self._snapshot(now), now)
            if self._is_due(decision):
                self._hooks.publish(decision)
                self._sent = decision
                self.durations.observe(time.perf_counter() - began)
        else:
            decision = offline(self._current.settings, now)._replace(choice=self._decision.choice)
            self._sent = None
        # The battery acts on what was sent, so that is the expiry that counts.
        self._decision = decision._replace(valid_until=(self._sent or decision).valid_until)
        return self._next_due(now)

    def _snapshot(self, now: float) -> Snapshot:
        inputs, interval, control = self._inputs, interval_at(now), self._current.settings.control
        inputs.override.expire()
        plan, strategy = inputs.plan_for(interval), self._current.strategy
        self._update_offer(plan, interval)
        return Snapshot(
            strategy.terms.battery,
            None if inputs.unheard_limit() else inputs.energy.reading(now),
            plan is not None,
            self._offer,
            self._books.accounts.budget_kwh(interval),
            inputs.override.current,
            self._decision,
            Timing(
                control.setpoint_valid_s,
                control.price_wait_s,
                control.soc_max_age_s,
                control.meter_max_age_s,
            ),
            strategy.terms.connection,
            inputs.energy.meter,
            strategy.hardware,
            inputs.energy.is_available,
        )

    def _update_offer(self, plan: Plan | None, interval: int) -> None:
        """Only its own price reopens an interval: an old price or a new plan does not."""
        prices, late = self._inputs.prices, self._current.strategy.terms.late_prices
        price = prices.real_time.get(interval - late)
        if self._offer and (self._offer.interval, self._offer_price) != (interval, price):
            self._offer = None
        if plan and not self._offer and interval - late in prices.live:
            recent = prices.recent(interval - LOOK_BACK, interval, late)
            [self._offer], self._offer_price = offers(plan, recent, interval, interval + 1), price

    def _is_due(self, decision: Decision) -> bool:
        sent = self._sent
        return (
            sent is None
            or not 0 <= decision.at - sent.at < self._current.settings.control.heartbeat_s
            or decision.at >= sent.valid_until
            or decision.valid_until < sent.valid_until
            or _gist(decision) != _gist(sent)
        )

    def _next_due(self, now: float) -> float:
        control = self._current.settings.control
        moments = [
            (self._sent.at if self._sent else now) + control.heartbeat_s,
            self._decision.valid_until,
            (interval_at(now) + 1) * INTERVAL_S,
        ]
        if reading := self._decision.reading:
            moments.append(reading.at + control.soc_max_age_s)
        if meter := self._inputs.energy.meter:
            moments.append(meter.at + control.meter_max_age_s)
        return min(moment for moment in moments if moment > now)

    def _keep_books(self, record: DecisionRecord) -> None:
        is_news = self._books.decisions.enter(record, self._inputs.override.current)
        if is_news:
            self._flush()
        if (interval := interval_at(record.at)) != self._interval:
            self._interval = interval
            self._hooks.on_interval()
        self._hooks.on_cycle(is_news)

    def _flush(self) -> None:
        self._books.decisions.flush()
        self._inputs.energy.flush()


def _gist(decision: Decision) -> tuple[object, ...]:
    price = decision.choice and decision.choice.price
    # A band that the SoC limits narrows all the time, which the heartbeat can carry.
    band = [f"{kw:.1e}" for kw in decision.follows_kw or ()]
    orders = decision.mode, decision.grid_kw, decision.export_limit_kw, decision.solar_limit_kw
    return interval_at(decision.at), decision.power_kw, decision.reason, price, band, orders
