"""Checks and counts each incoming message, and passes what it says to the owner of that."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

from prometheus_client import Histogram

from controller.daemon.books.energy_and_profit import Accounts
from controller.daemon.clock import Clock
from controller.daemon.current_settings import Current
from controller.daemon.inputs.battery_readings import BatteryReadings
from controller.daemon.inputs.override import StandingOverride
from controller.daemon.inputs.prices import RecentPrices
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
from controller.timegrid import INTERVAL_S, interval_at

log = logging.getLogger(__name__)

_BACKFILL_S = 3 * INTERVAL_S
_INPUT_OF = {
    RealTime: "real_time_price",
    DayAhead: "day_ahead_prices",
    Soc: "soc",
    Power: "power",
    MaxCharge: "max_charge",
    MaxDischarge: "max_discharge",
    Override: "override",
}


class Destinations(NamedTuple):
    """The owners that messages are passed to."""

    prices: RecentPrices
    battery: BatteryReadings
    override: StandingOverride
    accounts: Accounts
    replan: Callable[[], None]
    confirm: Callable[[], None]
    """Has the status sent at once, for whoever waits to see an override arrive."""


class Intake:
    def __init__(self, current: Current, clock: Clock, to: Destinations) -> None:
        self._current, self._clock, self._to = current, clock, to
        self._log = QuietLog(log, clock, 300)
        self._allowances: dict[str, Allowance] = defaultdict(Allowance)
        self._interpreter = Interpreter(current.settings)
        self._heard_at: dict[str, float] = {}
        self._rejected = Counter[tuple[str, Cause]]()
        self.delays = Histogram(
            "bess_price_delay_seconds",
            "When each interval's first price came, from the interval's start. Negative is early.",
            buckets=[-300, -60, -10, 0, 2, 10, 30, 60, 120, 300, 600],
            registry=None,
        )

    @property
    def heard_at(self) -> Mapping[str, float]:
        """When each input last brought something usable, on the steady clock."""
        return self._heard_at

    @property
    def rejected(self) -> Mapping[tuple[str, Cause], int]:
        return self._rejected

    def apply_new_settings(self) -> None:
        self._interpreter = Interpreter(self._current.settings)

    def unheard_limit(self) -> str | None:
        """The topic of a power limit that comes apart from the SoC, and has not come yet."""
        settings = self._current.settings
        for name in () if settings.site.shadow else ("max_charge", "max_discharge"):
            topic: str | None = getattr(settings.inputs, name).topic
            if topic and topic != settings.inputs.soc.topic and name not in self._heard_at:
                return topic
        return None

    def take(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Whether the message was of use."""
        now = self._clock.now()
        if not payload or not (names := self._interpreter.inputs.get(topic)):
            return False  # an empty message only clears a retained one
        try:
            facts = self._interpreter.read(topic, payload, retained, now)
            self._check_rate(topic, facts[0], now)
        except Rejected as error:
            key = names[0], error.cause
            self._rejected[key] += 1
            self._log.write(logging.WARNING, key, f"rejected a message on {topic}: {error}")
            return False
        for fact in self._to.battery.without_outdated(facts, now):
            self._pass_on(fact, now)
            self._heard_at[_INPUT_OF[type(fact)]] = self._clock.steady()
        return True

    def _check_rate(self, topic: str, fact: Fact, now: float) -> None:
        """Junk is not counted, and the present price always passes, so no flood can shut it out."""
        is_present = isinstance(fact, RealTime) and fact.interval >= interval_at(now) - 1
        if is_present and fact[0] not in self._to.prices.live:
            return
        allowed = self._current.settings.limits.messages_per_minute
        if not self._allowances[topic].take(allowed, self._clock.steady()):
            raise Rejected(Cause.TOO_FAST, "messages come faster than limits.messages_per_minute")

    def _pass_on(self, fact: Fact, now: float) -> None:
        to = self._to
        match fact:
            case RealTime(interval, price):
                delay_s = now - interval * INTERVAL_S
                if interval not in to.prices.real_time and delay_s < _BACKFILL_S:
                    self.delays.observe(delay_s)
                if to.prices.take_real_time(interval, price, interval_at(now)):
                    to.accounts.settle(interval, price)
            case DayAhead(prices):
                if to.prices.take_day_ahead(prices, interval_at(now)):
                    to.replan()
            case Override():
                to.override.set(fact)
                to.confirm()
            case _:
                to.battery.take(fact)
