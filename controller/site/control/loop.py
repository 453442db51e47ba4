"""The control loop: freeze the inputs, decide, publish."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.history import NOTHING, Series
from controller.models.chain import MEMORY
from controller.models.features import LOOK_BACK
from controller.policy.band import NO_LOAD
from controller.policy.decide import Decision, Reason, Snapshot, Timing, charging_kw, decide
from controller.policy.offers import Offer, offer_at, offers
from controller.policy.strategy import Strategy
from controller.policy.thresholds import thresholds_at
from controller.settings.site import Settings
from controller.site.books.decision_log import DecisionLog
from controller.site.books.demand_book import DemandBook
from controller.site.books.ledger import Ledger
from controller.site.clock import Clock
from controller.site.control.energy_flow import EnergyFlow
from controller.site.control.hourly_bids import HourlyBids
from controller.site.faults import Faults
from controller.site.inputs.load_and_solar import RecentLoadAndSolar
from controller.site.inputs.override import StandingOverride
from controller.site.inputs.prices import RecentPrices
from controller.site.jobs.planner import Planner
from controller.site.seam import Actuator, offline
from controller.site.tally import Tally
from controller.site.throttle import Allowance
from controller.storage.tables import DecisionRecord
from controller.timegrid import INTERVAL_S, interval_at
from controller.valuation.plan import Plan, Terms

_BURST, _REST_S = 10, 0.5
"""Past a burst of this many, the meter's readings are acted on only this often."""


class Parts(NamedTuple):
    prices: RecentPrices
    energy: EnergyFlow
    override: StandingOverride
    planner: Planner
    bids: HourlyBids
    ledger: Ledger
    decisions: DecisionLog
    tally: Tally
    faults: Faults
    demand: DemandBook
    load_and_solar: RecentLoadAndSolar


class Hooks(NamedTuple):
    actuators: Sequence[Actuator]
    keeps_time: Callable[[], bool]
    """False if time has jumped or stood still, in which case this site has been replaced."""
    expect: Callable[[float], None]
    """Is told in how many seconds the next cycle is due."""
    on_cycle: Callable[[bool], None]
    """After each cycle, with whether there is news."""


class Control:
    def __init__(
        self,
        settings: Settings,
        strategy: Strategy,
        clock: Clock,
        parts: Parts,
        hooks: Hooks,
        previous: Decision | None,
    ) -> None:
        self._settings, self._strategy, self._clock = settings, strategy, clock
        self._parts, self._hooks, control = parts, hooks, settings.control
        self._timing = Timing(
            control.setpoint_valid_s,
            control.price_wait_s,
            control.soc_max_age_s,
            control.meter_max_age_s,
        )
        self._decision = previous or Decision(clock.now(), 0.0, Reason.OFFLINE, clock.now())
        self._sent: Decision | None = None
        self._offer: Offer | None = None
        self._offer_key: tuple[object, ...] = ()
        self._own_terms: Terms | None = None
        """Those of the last plan that was found to be for this site."""
        self._interval: int | None = None
        self._wake, self._has_news = asyncio.Event(), True
        self._readings, self._is_resting = Allowance(_BURST * _REST_S), False

    @property
    def decision(self) -> Decision:
        return self._decision

    @property
    def offer(self) -> Offer | None:
        return self._offer

    @property
    def record(self) -> DecisionRecord:
        """The decision, with the price and the thresholds that it was made on."""
        decision, offer, terms = self._decision, self._offer, self._strategy.terms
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
            self._settings.site.shadow, decision.at, decision.power_kw, decision.reason,
            decision.limited_by, price, soc, below, above, moved, *billed, *band,
        )  # fmt: skip

    def _advance(self, now: float) -> bool:
        actuators = self._hooks.actuators
        band_kw = actuators[0].band_kw if actuators else None
        return self._parts.energy.advance(self._decision, band_kw, now)

    @property
    def reserve_reach_percent(self) -> float | None:
        override, reading = self._parts.override.current, self._decision.reading
        if not (override and override.reserve and reading):
            return None
        terms, hours = self._strategy.terms, max(override.by - self._decision.at, 0) / 3600
        rate_kw = charging_kw(
            terms.battery, terms.connection, reading, self._parts.energy.meter or NO_LOAD
        )
        return terms.battery.within_limits(
            terms.battery.soc_after(reading.soc_percent, -rate_kw, hours)
        )

    def wake(self, has_news: bool = False, can_wait: bool = False) -> None:
        self._has_news |= has_news
        if can_wait and not self._readings.take(_BURST, self._clock.steady()):
            if self._is_resting:
                return
            self._is_resting = True
        self._wake.set()

    def send_again(self) -> None:
        self._sent = None
        self.wake(has_news=True)

    async def run(self, longest_sleep_s: float) -> None:
        clock = self._clock
        while self._hooks.keeps_time():
            sent, now = self._sent, clock.now()
            due = min(self._cycle(now), now + longest_sleep_s)
            self._hooks.expect(due - clock.now())
            record = self.record
            try:
                # A publish takes three turns of the loop to reach the wire. The books can wait.
                for _ in range(0 if sent is self._sent else 3):
                    await asyncio.sleep(0)
            finally:
                self._has_news |= self._enter(record)
            self._report(now)
            self._is_resting &= not self._readings.has_room(_BURST, clock.steady(), 2)
            await clock.wait(
                self._wake, min(due - clock.now(), _REST_S if self._is_resting else math.inf)
            )

    def close(self, now: float) -> None:
        self._advance(now)
        self._parts.energy.close()
        self.flush()

    def record_offline(self) -> None:
        self._decision = offline(self._settings, self._clock.now())
        self._enter(self.record)

    def flush(self) -> None:
        self._parts.decisions.flush()
        self._parts.energy.flush()

    def _cycle(self, now: float) -> float:
        """Returns when the next one is due, if no message comes first."""
        began, actuators = time.perf_counter(), self._hooks.actuators
        if self._advance(now):
            self._decision = self._decision._replace(choice=None)
        self._parts.demand.advance(interval_at(now))
        if actuators and actuators[0].is_ready:
            decision = decide(self._snapshot(now), now)
        else:
            decision = offline(self._settings, now)._replace(choice=self._decision.choice)
        if self._is_due(decision):
            for actuator in actuators:
                if actuator.is_ready:
                    actuator.command(decision)
            self._sent = decision
            self._parts.tally.decision_s.observe(time.perf_counter() - began)
        # The battery acts on what was sent, so that is the expiry that counts.
        self._decision = decision._replace(valid_until=(self._sent or decision).valid_until)
        return self._next_due(now)

    def _snapshot(self, now: float) -> Snapshot:
        parts, strategy, interval = self._parts, self._strategy, interval_at(now)
        parts.override.expire()
        plan = parts.planner.plan_for(interval)
        self._update_offer(plan, interval)
        return Snapshot(
            strategy.terms.battery,
            parts.energy.reading,
            plan is not None,
            self._offer,
            parts.ledger.budget_kwh(interval),
            parts.override.current,
            self._decision,
            self._timing,
            strategy.terms.connection,
            parts.energy.meter,
            strategy.hardware,
            parts.energy.is_available,
            parts.demand.ceiling(plan),
        )

    def _update_offer(self, plan: Plan | None, interval: int) -> None:
        """An interval is reopened by its own price, or by the first plan for the present terms
        or reserve. Where prices are known nothing waits for a plan, so any new one does."""
        prices, terms = self._parts.prices, self._strategy.terms
        priced = interval - terms.late_prices
        paid = prices.paid(terms)
        if not (plan and priced in (paid if terms.knows_prices else prices.live)):
            self._offer = self._offer if self._offer_key[:1] == (interval,) else None
            return
        its = plan.request.terms
        is_own = its is self._own_terms or replace(its, surcharge_per_mwh=0) == terms
        self._own_terms = its if is_own else None
        news = id(plan) if terms.knows_prices else plan.request.reserve
        key = interval, paid.get(priced), is_own, news
        if self._offer and key == self._offer_key:
            return
        if self._offer_key[:2] == key[:2]:
            self._decision = self._decision._replace(choice=None)
        recent = prices.recent(interval - LOOK_BACK, interval, terms.late_prices)
        if terms.knows_prices:
            recent = Series(interval, np.array([paid[interval]]))
        net_kw = NOTHING
        if plan.request.loads:
            net_kw = self._parts.load_and_solar.net_kw(interval - MEMORY, interval)
        [offer] = offers(plan, recent, interval, interval + 1, net_kw)
        if offer and not is_own:  # whatever the plan was made for, the bill is the present one
            offer = offer_at(terms, interval, offer.price, offer.thresholds)
        self._offer, self._offer_key = offer, key

    def _is_due(self, decision: Decision) -> bool:
        sent = self._sent
        return (
            sent is None
            or not 0 <= decision.at - sent.at < self._settings.control.heartbeat_s
            or decision.at >= sent.valid_until
            or decision.valid_until < sent.valid_until
            or _gist(decision) != _gist(sent)
        )

    def _next_due(self, now: float) -> float:
        control = self._settings.control
        moments = [
            (self._sent.at if self._sent else now) + control.heartbeat_s,
            self._decision.valid_until,
            (interval_at(now) + 1) * INTERVAL_S,
        ]
        if reading := self._decision.reading:
            moments.append(reading.at + control.soc_max_age_s)
        if meter := self._parts.energy.meter:
            moments.append(meter.at + control.meter_max_age_s)
        return min(moment for moment in moments if moment > now)

    def _enter(self, record: DecisionRecord) -> bool:
        if is_news := self._parts.decisions.enter(record, self._parts.override.current):
            self.flush()
        return is_news

    def _report(self, now: float) -> None:
        parts, interval = self._parts, interval_at(now)
        has_news, self._has_news = self._has_news or interval != self._interval, False
        if interval != self._interval:
            self._interval = interval
            parts.planner.catch_up()
        if has_news and self._decision.reason is not Reason.OFFLINE:
            with parts.faults.guard("the bids"):
                parts.bids.update(parts.planner.plan_for(interval), now)
        self._hooks.on_cycle(has_news)


def _gist(decision: Decision) -> tuple[object, ...]:
    price = decision.choice and decision.choice.price
    # A band that the SoC limits narrows all the time, which the heartbeat can carry.
    band = [f"{kw:.1e}" for kw in decision.follows_kw or ()]
    orders = decision.mode, decision.grid_kw, decision.export_limit_kw, decision.solar_limit_kw
    return interval_at(decision.at), decision.power_kw, decision.reason, price, band, orders
