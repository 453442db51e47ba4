"""What the meter reports, and the load and the sun that are believed to lie behind it."""

import math
from collections.abc import Mapping
from datetime import datetime

from controller.grid import Flows
from controller.policy.band import Meter
from controller.policy.decide import Decision, Reason
from controller.policy.estimates.hidden_sun import HiddenSun
from controller.policy.estimates.meter_doubt import BIG
from controller.policy.estimates.meter_pulse import Pulse
from controller.policy.estimates.meter_trust import MeterTrust
from controller.policy.estimates.oddities import Oddities, Oddity
from controller.policy.estimates.site_load import Look, Moves, SiteLoad
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.site.facts import Grid, Load, Power, Sample, Solar
from controller.site.seam import IN_COMMAND
from controller.timegrid import PER_DAY, interval_at

_MAYBE_DAY, _SURELY_DAY = range(4, 22), range(8, 16)
_CANNOT_TEST = (Reason.OFFLINE, Reason.UNAVAILABLE, Reason.NO_SOC)


class MeterReadings:
    def __init__(
        self, settings: Settings, strategy: Strategy, past_solar_kw: Mapping[int, float]
    ) -> None:
        battery, self._connection = strategy.terms.battery, strategy.terms.connection
        self._settings, self._past_solar_kw = settings, past_solar_kw
        self._rating_kw = rating_kw = battery.rating_kw
        self._moves, self._load = Moves(rating_kw), SiteLoad(rating_kw)
        self._pulse = Pulse(rating_kw)
        self._sun, self._oddities = HiddenSun(rating_kw), Oddities(rating_kw)
        self._trust = MeterTrust(battery, self._connection, strategy.hardware.min_power_kw)
        self._samples: dict[type[Sample], Sample] = {}
        self._has_news = False
        self._asked_kw: float | None = None
        self._meter: Meter | None = None
        self._flows: Flows | None = None
        self._lie: str | None = None

    @property
    def meter(self) -> Meter | None:
        """For `decide()`, which judges its age. None while a reading lies, but for its appeals."""
        return None if self._lie and self._trust.test_kw is None else self._meter

    @property
    def lie(self) -> str | None:
        return self._lie

    def flows(self, now: float) -> Flows | None:
        is_sound = self._meter and self._is_fresh(self._meter.at, now) and not self._lie
        return self._flows if is_sound else None

    def oddity(self, now: float) -> str | None:
        """What is wrong with a reading that the power does not rest on."""
        if self._lie or not self.flows(now):
            return None
        if self._solar_is_missing(now):
            return "the solar reading is silent by day, so the load is known only net of it"
        return next(iter(self._oddities.present(now)), None)

    def lack(self, now: float) -> str:
        """The input that is missing, when there is no fresh meter."""
        if self._fresh(Load, now):
            return "solar"
        return "power" if self._fresh(Grid, now) else "meter"

    def take(self, sample: Sample, now: float) -> None:
        latest = self._samples.get(type(sample))
        if not (latest and sample.at < latest.at <= now):
            self._samples[type(sample)], self._has_news = sample, True

    def note_nonsense(self) -> None:
        self._trust.doubt.note_nonsense()

    def believed(self) -> list[Sample]:
        return list(self._samples.values())

    def judge(self, now: float, decision: Decision, is_disobeyed: bool) -> None:
        """`decision` is the one in force."""
        self._note_setpoint(decision, now)
        if not self._has_news:
            return
        self._has_news = False
        if not (seen := self._look(now)):
            return
        before, grid = self.flows(now), self._fresh(Grid, now)
        has_solar = self._fresh(Solar, now) is not None
        slack_kw = self._slack_kw(seen, decision, now)
        # Solar that is not read, and holds the grid at its limit, makes up for every move.
        is_masked = (
            not has_solar and seen.grid_kw is not None and abs(slack_kw) < 0.02 * self._rating_kw
        )
        # An inverter may keep an export limit that the settings do not know of.
        export_kw = seen.solar_kw + seen.power_kw - seen.load_kw
        big_kw = BIG * self._rating_kw
        seen = seen._replace(may_be_held=slack_kw < big_kw or export_kw > big_kw or not grid)
        is_unbroken = bool(self._meter and self._is_fresh(self._meter.at, now))
        is_drawing_sun = is_masked and self._sun.is_reaching
        self._pulse.note(seen)
        believed = self._load.weigh(
            seen, self._moves, self._pulse.period_s, is_unbroken and not is_drawing_sun
        )
        guessed_kw, sun_kw = self._sun.guess(believed, slack_kw, has_solar, before, now)
        if is_masked and not self._lie:
            self._trust.excuse(now)
        elif self._settings.control.test_meter and not self._settings.site.shadow:
            self._trust.watch(
                seen._replace(at=now),
                believed._replace(at=now),
                # A load is held to the setpoints: a following inverter moves just as it changes.
                (self._asked_kw or 0.0) if seen.grid_kw is None else self._moves.sum_kw,
                self._pulse,
                is_odd=is_disobeyed or bool(self._oddities.present(now)),
                soc_percent=None if decision.reason in _CANNOT_TEST else decision.soc_percent,
            )
        grid = None if self._settings.site.shadow else grid
        self._lie = self._trust.lie or self._fatal_oddity(seen, now)
        self._flows = Flows(believed.load_kw, seen.solar_kw, sun_kw, grid.kw if grid else None)
        self._meter = Meter(believed.load_kw, guessed_kw, seen.at, test_kw=self._trust.test_kw)

    def _note_setpoint(self, decision: Decision, now: float) -> None:
        is_obeyed = decision.reason in IN_COMMAND and not self._settings.site.shadow
        asked_kw, power = decision.power_kw if is_obeyed else None, self._fresh(Power, now)
        self._asked_kw = asked_kw
        self._moves.ask(asked_kw, decision.at)
        self._moves.report(*power or (asked_kw or 0.0, decision.at))
        if decision.reason is not Reason.METER_TEST and self._trust.test_kw is not None:
            self._trust.interrupt(now)
            self._meter = self._meter and self._meter._replace(test_kw=None)

    def _look(self, now: float) -> Look | None:
        """By the load's own reading, which feeds nothing back, unless the grid's contradicts it."""
        load, grid, solar, power = (self._fresh(kind, now) for kind in (Load, Grid, Solar, Power))
        solar_kw = max(solar.kw, 0) if solar else 0.0
        power_kw = power.kw if power else self._asked_kw or 0.0
        by_grid = None
        if grid and power:
            by_grid = Look(grid.at, grid.kw + solar_kw + power_kw, solar_kw, power_kw, grid.kw)
        self._oddities.watch(
            now, load.kw if load else None, by_grid.load_kw if by_grid else None,
            solar_kw if solar else None, self._hour(now) not in _MAYBE_DAY,
        )  # fmt: skip
        if not load or self._solar_is_missing(now):
            return by_grid
        is_disputed = Oddity.MISMATCH in self._oddities.present(now) or self._trust.doubts_the_grid
        return (
            by_grid if by_grid and is_disputed else Look(load.at, load.kw, solar_kw, power_kw, None)
        )

    def _slack_kw(self, seen: Look, decision: Decision, now: float) -> float:
        """How far the grid is from the power at which solar is held back, by us or by itself."""
        if self._settings.site.shadow or self._hour(now) not in _MAYBE_DAY:
            return math.inf
        grid, connection = self._fresh(Grid, now), self._connection
        grid_kw = grid.kw if grid else seen.load_kw - seen.solar_kw - seen.power_kw
        least_kw = connection.curtail_to_kw(decision.band and decision.band.prices)
        return grid_kw - max(least_kw, -connection.export_limit_kw)

    def _fatal_oddity(self, seen: Look, now: float) -> str | None:
        """The grid's reading gives the net load whatever the others say. Without it, they count."""
        matters = seen.grid_kw is None and self._settings.control.test_meter
        fatal = (Oddity.NIGHT_SUN, Oddity.TINY_LOAD) if matters else ()
        return next((it for it in self._oddities.present(now) if it in fatal), None)

    def _solar_is_missing(self, now: float) -> bool:
        """A solar inverter sleeps at night, so one that last gave nothing has until sunrise."""
        last = self._samples.get(Solar)
        if self._fresh(Solar, now) or not (last or self._settings.inputs.solar.origin):
            return False
        if not last or last.kw > 0.02 * self._rating_kw:
            return self._hour(now) in _MAYBE_DAY
        past = self._past_week_kw(now)
        return max(past) > 0.1 * self._rating_kw if any(past) else self._hour(now) in _SURELY_DAY

    def _past_week_kw(self, now: float) -> list[float]:
        """The solar at this time of day."""
        return [
            self._past_solar_kw.get(interval_at(now) - days * PER_DAY, 0) for days in range(1, 8)
        ]

    def _hour(self, now: float) -> int:
        return datetime.fromtimestamp(now, self._settings.zone).hour

    def _fresh(self, kind: type[Sample], now: float) -> Sample | None:
        sample = self._samples.get(kind)
        return sample if sample and self._is_fresh(sample.at, now) else None

    def _is_fresh(self, at: float, now: float) -> bool:
        return 0 <= now - at < self._settings.control.meter_max_age_s
