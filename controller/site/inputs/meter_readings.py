"""What the meter reports, and the load and the sun that are believed to lie behind it."""

import math
from collections import deque
from datetime import datetime
from itertools import takewhile

from controller.grid import Flows
from controller.policy.band import Meter
from controller.policy.decide import Decision
from controller.policy.estimates.hidden_sun import STEP, Guess, guess_sun
from controller.policy.estimates.site_load import SETTLE_S, site_load_kw
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.site.facts import Grid, Load, Power, Sample, Solar
from controller.site.inputs.battery_readings import BatteryReadings

_DAYLIGHT_HOURS = range(4, 22)
_NEXT_TO_NOTHING = 0.02  # of the rating


class MeterReadings:
    def __init__(self, settings: Settings, strategy: Strategy, battery: BatteryReadings) -> None:
        self._settings, self._strategy, self._battery = settings, strategy, battery
        self._samples: dict[type[Sample], Sample] = {}
        self._has_news = False
        self._meter: Meter | None = None
        self._flows: Flows | None = None
        self._guess: Guess | None = None
        self._sum = self._sum_before = Sample(0.0, -math.inf)
        """The load, where it comes of the grid's power."""
        self._battery_kw: deque[Sample] = deque(maxlen=300)

    @property
    def meter(self) -> Meter | None:
        """For `decide()`, which judges its age."""
        return self._meter

    def flows(self, now: float) -> Flows | None:
        return self._flows if self._meter and self._is_fresh(self._meter.at, now) else None

    def lack(self, now: float) -> str:
        """The input that is missing, when there is no fresh meter."""
        if self._fresh(Load, now):
            return "solar"
        return "power" if self._fresh(Grid, now) else "meter"

    def take(self, sample: Sample, now: float) -> None:
        latest = self._samples.get(type(sample))
        if not (latest and sample.at < latest.at <= now):
            self._samples[type(sample)] = sample
            self._has_news |= not isinstance(sample, Power)

    def believed(self) -> list[Sample]:
        return list(self._samples.values())

    def judge(self, now: float, decision: Decision) -> None:
        """`decision` is the one in force, which may have been holding the solar back."""
        load, grid, solar = (self._fresh(kind, now) for kind in (Load, Grid, Solar))
        solar_kw = max(solar.kw, 0) if solar else 0.0
        if not load and grid:
            self._add_up(grid, solar_kw, now)
        if not self._has_news:
            return
        self._has_news = False
        if load and (solar or self._sun_is_down(now)):
            load_kw, at = load
        elif grid and self._is_fresh(self._sum.at, now):
            load_kw, at = self._sum
        else:
            return
        guessed_kw, sun_kw = self._sun(now, decision, load_kw, solar_kw if solar else None)
        is_real = grid and not self._settings.site.shadow
        self._flows = Flows(load_kw, solar_kw, sun_kw, grid.kw if grid and is_real else None)
        self._meter = Meter(load_kw, guessed_kw, at)

    def _add_up(self, grid: Sample, solar_kw: float, now: float) -> None:
        """Joins a sample of the grid to the battery's power that is nearest to it in time."""
        power, powers = self._samples.get(Power), self._battery_kw
        if not (power and self._is_fresh(power.at, now)):
            return
        if not powers or power is not powers[-1]:
            powers.append(power)
        elif not self._has_news:
            return
        if grid.at != self._sum.at:
            self._sum_before = self._sum
        since = min(power.at, grid.at) - SETTLE_S
        recent = list(takewhile(lambda sample: sample.at > since, reversed(powers)))
        nearest = min(recent, key=lambda sample: abs(sample.at - grid.at))
        before, kw = self._sum_before, grid.kw + solar_kw + nearest.kw
        if self._is_fresh(before.at, now):
            seen = [sample.kw for sample in recent]
            low, high = self._battery.asked_kw(since, now)
            swing_kw = max(max(seen) - min(seen), high - low)
            kw = site_load_kw(before.kw, kw, swing_kw, grid.at - before.at)
        self._has_news |= self._sum != (kw, grid.at)
        self._sum = Sample(kw, grid.at)

    def _sun(
        self, now: float, decision: Decision, load_kw: float, solar_kw: float | None
    ) -> tuple[float, float]:
        """What the battery may count on, and the best guess of what the sun offers."""
        terms, before = self._strategy.terms, self.flows(now)
        least_kw = terms.connection.curtail_to_kw(decision.band and decision.band.prices)
        if least_kw == -math.inf or self._settings.site.shadow or not self._is_day(now):
            self._guess = None
            return solar_kw or 0.0, solar_kw or 0.0
        power_kw, seen_kw = self._battery.reported_kw(now), solar_kw or 0.0
        allowed_kw = load_kw - (decision.power_kw if power_kw is None else power_kw) - least_kw
        if grid := self._fresh(Grid, now):
            allowed_kw = seen_kw + grid.kw - least_kw
        slack_kw = (allowed_kw if solar_kw is None else max(allowed_kw, 0)) - seen_kw
        last, rating_kw = self._guess if before else None, terms.battery.rating_kw
        # With no solar reading, more sun shows as less load.
        offset_kw = -load_kw if solar_kw is None else 0.0
        self._guess = guess = guess_sun(last, seen_kw + offset_kw, slack_kw, rating_kw, now)
        guessed_kw = max(guess.solar_kw - offset_kw, seen_kw) if guess else seen_kw
        is_hidden = guess and slack_kw < STEP * rating_kw / 2
        if is_hidden and before and solar_kw is not None:
            return guessed_kw, max(before.sun_kw, seen_kw)
        return guessed_kw, seen_kw

    def _sun_is_down(self, now: float) -> bool:
        """A solar inverter sleeps at night. By day, a silent one leaves the net load unknown."""
        last, rating_kw = self._samples.get(Solar), self._strategy.terms.battery.rating_kw
        is_expected = self._settings.inputs.solar.origin and self._is_day(now)
        return not is_expected or bool(last and last.kw < _NEXT_TO_NOTHING * rating_kw)

    def _is_day(self, now: float) -> bool:
        return datetime.fromtimestamp(now, self._settings.zone).hour in _DAYLIGHT_HOURS

    def _fresh(self, kind: type[Sample], now: float) -> Sample | None:
        sample = self._samples.get(kind)
        return sample if sample and self._is_fresh(sample.at, now) else None

    def _is_fresh(self, at: float, now: float) -> bool:
        return 0 <= now - at < self._settings.control.meter_max_age_s
