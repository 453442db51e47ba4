"""What the battery reports, and what is believed of it."""

import math

from controller.policy.decide import Reading
from controller.policy.estimates.energy_count import RAMP_S, Count, EnergyCount
from controller.policy.estimates.obedience import Obedience, may_fall_short
from controller.policy.estimates.true_soc import SOC_TOLERANCE, Belief, Mark, weigh
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.site.books.notes import Notes
from controller.site.facts import (
    Available,
    Fact,
    MaxCharge,
    MaxDischarge,
    Power,
    Soc,
    SocFloor,
    Standing,
)

_STUCK_PERCENT = 5.0


class BatteryReadings:
    def __init__(self, settings: Settings, strategy: Strategy, notes: Notes) -> None:
        self._battery, self._notes = strategy.terms.battery, notes
        self._max_age_s = settings.control.soc_max_age_s
        self._standing: dict[type, Standing] = {}
        self._awaited = {
            kind: source.origin
            for kind, source in (
                (MaxCharge, settings.inputs.max_charge),
                (MaxDischarge, settings.inputs.max_discharge),
            )
            if source.origin not in (None, settings.inputs.soc.origin) and not settings.site.shadow
        }
        self._count, self._obedience = EnergyCount(), Obedience()
        self._belief: Belief | None = None
        self._free_at = -math.inf
        self._kept = notes.kept("soc_count")
        match self._kept:
            case [float(percent) | int(percent), float(net) | int(net), float(gross) | int(gross)]:
                self._belief = Belief(
                    Mark(percent, -math.inf, Count()), Mark(percent, -math.inf, Count(-net, -gross))
                )
        self._soc: Soc | None = None
        self._power: Power | None = None
        self._unjudged: dict[type, Soc | Power] = {}

    @property
    def is_available(self) -> bool:
        return self._standing.get(Available) != Available(False)

    @property
    def unheard_limit(self) -> str | None:
        """Where a power limit comes from that comes apart from the SoC, and has not come yet."""
        return next((it for kind, it in self._awaited.items() if kind not in self._standing), None)

    @property
    def reading(self) -> Reading | None:
        if not (belief := self._belief):
            return None
        floor = self._standing.get(SocFloor)
        is_at_floor = floor and belief.latest.percent <= floor[0]
        return Reading(
            belief.soc_percent(self._count.now),
            belief.latest.at,
            self._limit_kw(MaxCharge),
            0.0 if is_at_floor else self._limit_kw(MaxDischarge),
            min(belief.margin_percent, self._battery.usable_percent / 4),
        )

    def reported_kw(self, now: float) -> float | None:
        power = self._power
        return power.kw if power and 0 <= now - power.at < self._max_age_s else None

    def asked_kw(self, first: float, last: float) -> tuple[float, float]:
        return self._count.asked_kw(first, last)

    def complaint(self, now: float) -> str | None:
        return self._obedience.complaint(now) if self.is_available else None

    def stuck(self) -> tuple[float, float] | None:
        """The reading and the count, if the first should have followed the second by now."""
        belief, battery = self._belief, self._battery
        if not (belief and self.is_available and abs(belief.stuck_by) >= _STUCK_PERCENT):
            return None
        percent = belief.latest.percent
        # With no power reported, the energy may simply not have moved.
        if not self._power and may_fall_short(battery, percent, -belief.stuck_by):
            return None
        return percent, belief.soc_percent(self._count.now)

    def take(self, fact: Fact, now: float) -> None:
        match fact:
            case Soc():
                self._soc = self._unjudged[Soc] = fact
            case Power() if not (self._power and fact.at < self._power.at <= now):
                self._power = self._unjudged[Power] = fact
            case MaxCharge() | MaxDischarge() | SocFloor():
                self._standing[type(fact)] = fact
            case Available(is_so) if is_so != self.is_available:
                self._standing[Available], self._obedience = fact, Obedience()

    def believed(self) -> list[Fact]:
        """What the next site must be told, to go on from here."""
        facts: list[Fact] = [*self._standing.values()]
        if (belief := self._belief) and self._soc:
            is_stuck = abs(belief.stuck_by) > SOC_TOLERANCE
            percent = belief.latest.percent if is_stuck else belief.soc_percent(self._count.now)
            facts.append(self._soc._replace(percent=percent, at=belief.latest.at))
        return facts

    def without_outdated(self, facts: list[Fact], now: float) -> list[Fact]:
        """A message that a newer one has overtaken may still lower a limit, but never lift one."""
        latest = self._soc
        if not (latest and any(isinstance(it, Soc) and it.at < latest.at <= now for it in facts)):
            return facts
        return [
            fact
            for fact in facts
            if not isinstance(fact, Soc | SocFloor | Available)
            and not (
                isinstance(fact, MaxCharge | MaxDischarge) and fact.kw >= self._limit_kw(type(fact))
            )
        ]

    def run(self, start: float, end: float, asked_kw: float) -> float:
        """Counts a span under one setpoint, and returns the power that it probably had."""
        battery, max_age_s = self._battery, self._max_age_s
        kw = self._count.likely_kw(asked_kw, self._power, end, max_age_s, battery.rating_kw)
        soc = self._belief.soc_percent(self._count.now) if self._belief else 50.0
        # What an idle inverter reports is its own draw, or an offset, and would add up for ever.
        is_idle = asked_kw == 0 and abs(kw) < 0.02 * battery.rating_kw
        points = 0.0 if is_idle else battery.soc_after(soc, kw, (end - start) / 3600) - soc
        self._count.add(start, end, asked_kw, kw, points)
        self._count.forget_before(end - max_age_s - 2 * RAMP_S)
        return kw

    def judge(self, now: float, is_free: bool, following_kw: float | None) -> bool:
        """Weighs what has come since the last time. True if the SoC was not where it seemed.

        `following_kw` is the power of a battery that follows the load, where it may.
        """
        before, battery, seen_kw = self.reading, self._battery, self.reported_kw(now)
        if is_free:
            self._free_at = now
        if seen_kw is not None and following_kw is not None:
            self._obedience.note_following(battery, seen_kw - following_kw, now)
        soc, power = self._unjudged.pop(Soc, None), self._unjudged.pop(Power, None)
        if isinstance(soc, Soc):
            self._weigh(soc, by_soc=seen_kw is None)
        after = self.reading
        if isinstance(power, Power) and now - power.at < self._max_age_s:
            percent = self._belief.latest.percent if self._belief else None
            self._obedience.judge_power(battery, self._count, power.kw, power.at, percent)
        if now - self._free_at < RAMP_S:
            self._obedience = Obedience()
        return bool(
            before and after and abs(after.soc_percent - before.soc_percent) > SOC_TOLERANCE
        )

    def flush(self) -> None:
        """A restart must not make a stuck reading good again."""
        note, belief = None, self._belief
        if belief and (abs(belief.stuck_by) > SOC_TOLERANCE or belief.margin_percent):
            (net, gross), then = self._count.now, belief.anchor.counted
            note = [belief.anchor.percent, net - then.net, gross - then.gross]
        if note != self._kept:
            self._kept = note
            self._notes.keep("soc_count", note)

    def _limit_kw(self, kind: type) -> float:
        return self._standing[kind][0] if kind in self._standing else math.inf

    def _weigh(self, soc: Soc, by_soc: bool) -> None:
        battery, old = self._battery, self._belief
        new = Mark(soc.percent, soc.at, self._count.at(soc.at))
        # Through a silence, a battery may have done as it pleased.
        silence_s = soc.at - old.latest.at if old else 0.0
        is_unbroken = silence_s < self._max_age_s
        uncounted = 0 if is_unbroken else silence_s / 36 * battery.rating_kw / battery.energy_kwh
        self._belief = belief = weigh(old, new, uncounted)
        if by_soc and belief.latest is new:
            is_recalibrated = bool(
                old
                and abs(old.latest.carried_to(new.counted) - new.percent) > SOC_TOLERANCE
                and old.doubted
            )
            self._obedience.judge_soc(battery, new, is_unbroken and not is_recalibrated)
