"""Checks and counts each incoming message, and passes what it says to the owner of that."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import Histogram

from controller.daemon.books.energy_and_profit import Accounts
from controller.daemon.current_settings import Current
from controller.daemon.inputs.battery_readings import BatteryReadings
from controller.daemon.inputs.load_and_solar import RecentLoadAndSolar
from controller.daemon.inputs.meter_readings import MeterReadings
from controller.daemon.inputs.override import StandingOverride
from controller.daemon.inputs.prices import RecentPrices
from controller.mqtt.incoming import NEVER_VOUCHED, Interpreter
from controller.policy.decide import Override
from controller.site.clock import Clock
from controller.site.facts import (
    Available,
    Cause,
    DayAhead,
    Fact,
    Forecast,
    Grid,
    Load,
    MaxCharge,
    MaxDischarge,
    Power,
    RealTime,
    Rejected,
    Sample,
    Soc,
    Solar,
)
from controller.site.faults import Faults, Problem
from controller.site.throttle import Allowance, QuietLog
from controller.timegrid import INTERVAL_S, interval_at

log = logging.getLogger(__name__)

_BACKFILL_S = 3 * INTERVAL_S
_EARLY_S, _EARLY_RUN = -180, 6
_INPUT_OF = {
    RealTime: "real_time_price",
    DayAhead: "day_ahead_prices",
    Soc: "soc",
    Power: "power",
    MaxCharge: "max_charge",
    MaxDischarge: "max_discharge",
    Available: "available",
    Load: "load",
    Grid: "grid",
    Solar: "solar",
    Forecast: "forecast",
    Override: "override",
}


class Destinations(NamedTuple):
    """The owners that messages are passed to."""

    prices: RecentPrices
    battery: BatteryReadings
    meter: MeterReadings
    load_and_solar: RecentLoadAndSolar
    override: StandingOverride
    accounts: Accounts
    replan: Callable[[], None]
    confirm: Callable[[], None]
    """Has the status sent at once, for whoever waits to see an override arrive."""


class Intake:
    def __init__(self, current: Current, clock: Clock, faults: Faults, to: Destinations) -> None:
        self._current, self._clock, self._faults, self._to = current, clock, faults, to
        self._log = QuietLog(log, clock, 300)
        self._allowances: dict[str, Allowance] = defaultdict(Allowance)
        self._interpreter = Interpreter(current.settings)
        self._heard_at: dict[str, float] = {}
        self._rejected = Counter[tuple[str, Cause]]()
        self._unchanged: dict[str, Soc | Sample] = {}
        """The latest of each input that is sent only on change."""
        self._early_prices = 0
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
        self._faults.report(Problem.STAMPS, None)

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
        faults: dict[str, Rejected] = {}
        try:
            facts = self._interpreter.read(topic, payload, retained, now, faults.__setitem__)
            self._check_rate(topic, facts[0], now)
        except Rejected as error:
            self._reject(names[0], error, f"a message on {topic}")
            if error.cause is not Cause.TOO_FAST:
                self._doubt(faults or names)
            return False
        self._doubt(faults)
        for name, fault in faults.items():
            self._reject(names[0], fault, what := f"{name} on {topic}, and kept the rest")
            if fault.cause is not Cause.RETAINED:
                self._faults.mention(Problem.INPUT, f"rejected {what}: {fault}", for_s=300)
        facts = self._to.battery.without_outdated(facts, now)
        for fact in [*facts, *self._vouched_for(facts)]:
            self._pass_on(fact, now, is_first=fact is facts[0])
            self._heard_at[_INPUT_OF[type(fact)]] = self._clock.steady()
        return True

    def _reject(self, name: str, error: Rejected, what: str) -> None:
        self._rejected[name, error.cause] += 1
        self._log.write(logging.WARNING, (name, error.cause), f"rejected {what}: {error}")

    def _doubt(self, names: Iterable[str]) -> None:
        """A value that has turned to nonsense has not stayed unchanged."""
        for name in names:
            self._unchanged.pop(name, None)

    def _vouched_for(self, facts: list[Fact]) -> Iterator[Fact]:
        """A gateway that sends on change shows by its other readings that it is still there."""
        inputs = self._current.settings.inputs
        said = {_INPUT_OF[type(fact)]: fact for fact in facts if isinstance(fact, Soc | Sample)}
        self._unchanged |= {n: fact for n, fact in said.items() if getattr(inputs, n).vouched_by}
        for name, fact in self._unchanged.items():
            live = [said[other].at for other in getattr(inputs, name).vouched_by if other in said]
            if name not in said and (at := max(live, default=NEVER_VOUCHED)) != NEVER_VOUCHED:
                yield fact._replace(at=at)

    def _check_rate(self, topic: str, fact: Fact, now: float) -> None:
        """Junk is not counted, and the present price always passes, so no flood can shut it out."""
        is_present = isinstance(fact, RealTime) and fact.interval >= interval_at(now) - 1
        if is_present and fact[0] not in self._to.prices.live:
            return
        allowed = self._current.settings.limits.messages_per_minute
        if not self._allowances[topic].take(allowed, self._clock.steady()):
            raise Rejected(Cause.TOO_FAST, "messages come faster than limits.messages_per_minute")

    def _pass_on(self, fact: Fact, now: float, is_first: bool) -> None:
        to = self._to
        match fact:
            case RealTime(interval, price):
                if is_first and interval not in to.prices.real_time:
                    self._note_delay(now - interval * INTERVAL_S)
                if to.prices.take_real_time(interval, price, interval_at(now)):
                    to.accounts.settle(interval, price)
            case DayAhead(prices):
                if to.prices.take_day_ahead(prices, interval_at(now)):
                    to.replan()
            case Forecast():
                if to.load_and_solar.take_forecast(fact, interval_at(now)):
                    to.replan()
            case Override():
                to.override.set(fact)
                to.confirm()
            case Load() | Grid() | Solar():
                to.meter.take(fact, now)
            case _:
                to.battery.take(fact, now)

    def _note_delay(self, delay_s: float) -> None:
        if delay_s >= _BACKFILL_S:
            return
        self.delays.observe(delay_s)
        is_early = delay_s < _EARLY_S and not self._current.settings.inputs.real_time_price.stamps
        self._early_prices = self._early_prices + 1 if is_early else 0
        warning = (
            "prices always come about an interval early, so their stamps may mark its end: set "
            'inputs.real_time_price.stamps to "end", or to "start" if they really are early'
        )
        self._faults.report(Problem.STAMPS, warning if self._early_prices >= _EARLY_RUN else None)
