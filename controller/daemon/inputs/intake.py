"""Takes each incoming message into what the site knows."""

import logging
from collections import defaultdict
from collections.abc import Callable

from controller.daemon.site import Site
from controller.daemon.throttle import Allowance, QuietLog
from controller.mqtt.incoming import (
    DayAhead,
    Fact,
    Interpreter,
    MaxCharge,
    MaxDischarge,
    Power,
    RealTime,
    Soc,
)
from controller.mqtt.payload_fields import Cause, Rejected
from controller.policy.decide import Override
from controller.storage.tables import DayAheadPrice, RealTimePrice
from controller.timegrid import INTERVAL_S, interval_at

log = logging.getLogger(__name__)

_INPUT_OF = {
    RealTime: "real_time_price",
    DayAhead: "day_ahead_prices",
    Soc: "soc",
    Power: "power",
    MaxCharge: "max_charge",
    MaxDischarge: "max_discharge",
    Override: "override",
}


class Intake:
    def __init__(self, site: Site, replan: Callable[[], None], confirm: Callable[[], None]) -> None:
        self._site, self._replan, self._confirm = site, replan, confirm
        self._log = QuietLog(log, site.clock, 300)
        self._allowances: dict[str, Allowance] = defaultdict(Allowance)
        self.interpreter = Interpreter(site.settings)

    def take(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Whether the message was of use."""
        site, now = self._site, self._site.clock.now()
        if not payload or not (names := self.interpreter.inputs.get(topic)):
            return False  # an empty message only clears a retained one
        try:
            facts = self.interpreter.read(topic, payload, retained, now)
            self._check_rate(topic, facts[0], now)
        except Rejected as error:
            key = names[0], error.cause
            site.rejected[key] += 1
            self._log.write(logging.WARNING, key, f"rejected a message on {topic}: {error}")
            return False
        if any(isinstance(fact, Soc) and self._is_outdated(fact, now) for fact in facts):
            facts = list(filter(self._holds_though_old, facts))
        for fact in facts:
            self._apply(fact, now)
            if name := _INPUT_OF.get(type(fact)):
                site.heard_at[name] = site.clock.steady()
        return True

    def _is_outdated(self, soc: Soc, now: float) -> bool:
        latest = self._site.telemetry.soc
        return latest is not None and soc.at < latest.at <= now

    def _holds_though_old(self, fact: Fact) -> bool:
        """A reading that a newer one has overtaken may still lower a limit, but never lift one."""
        match fact:
            case MaxCharge(kw):
                return kw < self._site.telemetry.max_charge_kw
            case MaxDischarge(kw):
                return kw < self._site.telemetry.max_discharge_kw
        return not isinstance(fact, Soc)

    def _check_rate(self, topic: str, fact: Fact, now: float) -> None:
        """Junk is not counted, and the present price always passes, so no flood can shut it out."""
        site = self._site
        is_present = isinstance(fact, RealTime) and fact.interval >= interval_at(now) - 1
        if is_present and fact[0] not in site.prices.live:
            return
        allowed = site.settings.limits.messages_per_minute
        if not self._allowances[topic].take(allowed, site.clock.steady()):
            raise Rejected(Cause.TOO_FAST, "messages come faster than limits.messages_per_minute")

    def _apply(self, fact: Fact, now: float) -> None:
        site, telemetry = self._site, self._site.telemetry
        match fact:
            case RealTime(interval, price):
                self._take_price(interval, price, now)
            case DayAhead(prices):
                self._take_day_ahead(prices, now)
            case Soc():
                telemetry.soc = fact
            case Power() if not telemetry.power or fact.at >= telemetry.power.at:
                telemetry.power = fact
            case MaxCharge(kw):
                telemetry.max_charge_kw = kw
            case MaxDischarge(kw):
                telemetry.max_discharge_kw = kw
            case Override():
                site.set_override(fact if fact.until > now else None)
                self._confirm()

    def _take_price(self, interval: int, price: float, now: float) -> None:
        site, book = self._site, self._site.prices
        if book.real_time.get(interval) == price and interval in book.live:
            return
        delay_s = now - interval * INTERVAL_S
        if interval not in book.real_time and delay_s < 3 * INTERVAL_S:  # older is a backfill
            site.timings.price_delay.observe(delay_s)
        book.real_time[interval] = price
        book.live.add(interval)
        book.trim(interval_at(now))
        site.write(RealTimePrice(interval, price, heard=True))
        site.ledger.settle(interval, price)
        # An old price goes into the history. It does not reopen what has been decided.
        if interval == interval_at(now) - site.settings.market.late_prices:
            site.offer = None

    def _take_day_ahead(self, prices: dict[int, float], now: float) -> None:
        book = self._site.prices
        changed = {at: price for at, price in prices.items() if book.day_ahead.get(at) != price}
        for row in changed.items():
            self._site.write(DayAheadPrice(*row))
        book.day_ahead |= changed
        book.trim(interval_at(now))
        if changed:
            self._replan()
