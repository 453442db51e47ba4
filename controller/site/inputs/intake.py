"""Checks and counts what the sources say, and passes each fact to its owner."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controller.policy.override import Override
from controller.settings.site import Settings
from controller.site.books.ledger import Ledger
from controller.site.clock import Clock
from controller.site.facts import (
    INPUT_OF,
    Cause,
    DayAhead,
    ExcludedLoad,
    Fact,
    Forecast,
    Plausible,
    Power,
    PriceForecast,
    RealTime,
    Rejected,
    Sample,
    SimulatedSoc,
    Soc,
    Standing,
)
from controller.site.faults import Faults, Problem
from controller.site.inputs.battery_readings import BatteryReadings
from controller.site.inputs.load_and_solar import RecentLoadAndSolar
from controller.site.inputs.meter_readings import MeterReadings
from controller.site.inputs.override import StandingOverride
from controller.site.inputs.price_forecasts import RecentForecasts
from controller.site.inputs.prices import RecentPrices
from controller.site.tally import Tally
from controller.site.throttle import QuietLog
from controller.timegrid import INTERVAL_S, interval_at

log = logging.getLogger(__name__)

_BACKFILL_S = 3 * INTERVAL_S
_NO_DAY_AHEAD = (
    "[inputs.day_ahead_prices] is not planned on, since market.day_ahead is false: map a forecast "
    "of real-time prices, such as Amber's, as [inputs.price_forecast]"
)
_EARLY_S, _EARLY_RUN = -180, 6


class Destinations(NamedTuple):
    prices: RecentPrices
    forecasts: RecentForecasts
    battery: BatteryReadings
    meter: MeterReadings
    load_and_solar: RecentLoadAndSolar
    override: StandingOverride
    ledger: Ledger
    replan: Callable[[], None]
    wake: Callable[..., None]


class Intake:
    def __init__(
        self, settings: Settings, clock: Clock, faults: Faults, tally: Tally, to: Destinations
    ) -> None:
        self._settings, self._clock, self._faults = settings, clock, faults
        self._tally, self._to, self._plausible = tally, to, Plausible(settings)
        self._log = QuietLog(log, clock, 300)
        self._early_prices = 0

    def hear(self, facts: Sequence[Fact]) -> None:
        now = self._clock.now()
        sound = [fact for fact in facts if self._is_plausible(fact, now)]
        if sound and isinstance(sound[0], RealTime):
            self._note_delay(sound[0].interval, now)
        for fact in self._to.battery.without_outdated(sound, now):
            self.pass_on(fact, now)
            self._tally.heard_at[INPUT_OF[type(fact)]] = self._clock.steady()
        self._to.wake(can_wait=all(isinstance(fact, Sample) for fact in sound))

    def reject(self, name: str, error: Rejected, what: str) -> None:
        self._tally.rejected[name, error.cause] += 1
        if name in ("load", "grid") and error.cause is Cause.BAD_VALUE:
            self._to.meter.note_nonsense()
        self._log.write(logging.WARNING, (name, error.cause), f"rejected {what}: {error}")

    def pass_on(self, fact: Fact, now: float) -> None:
        to, is_real = self._to, not self._settings.site.shadow
        match fact:
            case RealTime(interval, price):
                is_news = to.prices.take_real_time(interval, price, interval_at(now))
                if is_news and self._settings.market.settles_on == "real_time":
                    to.ledger.settle(interval, price)
            case DayAhead(prices):
                if (
                    self._settings.inputs.day_ahead_prices.origin
                    and not self._settings.market.day_ahead
                ):
                    self._faults.mention(Problem.INPUT, _NO_DAY_AHEAD, for_s=3600)
                if to.prices.take_day_ahead(prices, interval_at(now)):
                    to.ledger.settle_unpriced()
                    to.replan()
            case PriceForecast() if self._settings.market.price_forecasts:
                if to.forecasts.take(fact, interval_at(now)):
                    to.replan()
            case Forecast():
                if to.load_and_solar.take_forecast(fact, interval_at(now)):
                    to.replan()
            case Override():
                to.override.set(fact)
                to.replan()
                to.wake(has_news=True)  # its sender may be waiting to see it in the status
            case ExcludedLoad():
                to.load_and_solar.excluded = fact
            case Sample():
                to.meter.take(fact, now)
        # In shadow mode a real battery shows in the grid's power, and nowhere else.
        if isinstance(fact, Soc | Power | Standing) if is_real else isinstance(fact, SimulatedSoc):
            to.battery.take(fact, now)

    def _is_plausible(self, fact: Fact, now: float) -> bool:
        try:
            self._plausible.check(fact, now)
        except Rejected as error:
            name = INPUT_OF[type(fact)]
            self.reject(name, error, name)
            self._faults.mention(Problem.INPUT, f"rejected {name}: {error}", for_s=300)
            return False
        return True

    def _note_delay(self, interval: int, now: float) -> None:
        delay_s = now - interval * INTERVAL_S
        if delay_s >= _BACKFILL_S or interval in self._to.prices.real_time:
            return
        self._tally.price_delay_s.observe(delay_s)
        is_early = delay_s < _EARLY_S and not self._settings.inputs.real_time_price.stamps
        self._early_prices = self._early_prices + 1 if is_early else 0
        warning = (
            "prices always come about an interval early, so their stamps may mark its end: set "
            'inputs.real_time_price.stamps to "end", or to "start" if they really are early'
        )
        self._faults.report(Problem.STAMPS, warning if self._early_prices >= _EARLY_RUN else None)
