"""What the battery reports, and whether it is doing as it is told."""

import math
from dataclasses import dataclass

from controller.battery import Battery
from controller.mqtt.incoming import Fact, MaxCharge, MaxDischarge, Power, Soc
from controller.policy.decide import Reading

_POWER_TOLERANCE = 0.1  # of the rating
_RAMP_S = 60.0
_SOC_SPAN_PERCENT = 5.0


class BatteryReadings:
    def __init__(self) -> None:
        self._soc: Soc | None = None
        self._power: Power | None = None
        self._max_charge_kw = self._max_discharge_kw = math.inf

    @property
    def reading(self) -> Reading | None:
        return self._soc and Reading(*self._soc, self._max_charge_kw, self._max_discharge_kw)

    def power_kw(self, now: float, max_age_s: float) -> float | None:
        return self._power.kw if self._power and 0 <= now - self._power.at < max_age_s else None

    def take(self, fact: Soc | Power | MaxCharge | MaxDischarge) -> None:
        match fact:
            case Soc():
                self._soc = fact
            case Power() if not self._power or fact.at >= self._power.at:
                self._power = fact
            case MaxCharge(kw):
                self._max_charge_kw = kw
            case MaxDischarge(kw):
                self._max_discharge_kw = kw

    def without_outdated(self, facts: list[Fact], now: float) -> list[Fact]:
        """A message that a newer one has overtaken may still lower a limit, but never lift one."""
        latest = self._soc
        if not (latest and any(isinstance(it, Soc) and it.at < latest.at <= now for it in facts)):
            return facts
        return [
            fact
            for fact in facts
            if not isinstance(fact, Soc)
            and not (isinstance(fact, MaxCharge) and fact.kw >= self._max_charge_kw)
            and not (isinstance(fact, MaxDischarge) and fact.kw >= self._max_discharge_kw)
        ]

    def forget(self) -> None:
        """All but the limits, which a gateway may not send again."""
        self._soc = self._power = None


@dataclass
class Obedience:
    """Judges by the reported power where there is one, and otherwise by how the SoC moves."""

    complaint: str | None = None
    _astray_s: float = 0.0
    _soc_from: float | None = None
    _soc_asked: float = 0.0

    def observe(
        self,
        battery: Battery,
        asked_kw: float,
        seconds: float,
        seen_kw: float | None,
        soc: float | None,
    ) -> None:
        if seen_kw is not None:
            self._soc_from = None
            self._by_power(battery, asked_kw, seconds, seen_kw)
        elif soc is None:
            self._soc_from = None
        else:
            self._by_soc(battery, asked_kw, seconds, soc)

    def _by_power(self, battery: Battery, asked_kw: float, seconds: float, seen_kw: float) -> None:
        tolerance = _POWER_TOLERANCE * battery.rating_kw
        if abs(seen_kw - asked_kw) > tolerance:
            self._astray_s += seconds
            if self._astray_s > _RAMP_S:
                self._complain(seen_kw * asked_kw < 0 and abs(seen_kw) > tolerance)
        else:
            self._astray_s = 0.0
            if abs(asked_kw) > tolerance:  # standing still proves nothing
                self.complaint = None

    def _by_soc(self, battery: Battery, asked_kw: float, seconds: float, soc: float) -> None:
        if self._soc_from is None or self._soc_asked * asked_kw > 0:  # or the direction turned
            self._soc_from, self._soc_asked = soc, 0.0
            return
        self._soc_asked += battery.soc_after(soc, asked_kw, seconds / 3600) - soc
        # A reading may be a minute old, so the move asked for must be more than a minute's.
        lag = abs(battery.soc_after(soc, asked_kw, 2 * _RAMP_S / 3600) - soc)
        if abs(self._soc_asked) >= max(_SOC_SPAN_PERCENT, lag):
            share = (soc - self._soc_from) / self._soc_asked
            self.complaint, self._soc_from = None, None
            if share < 0.25:
                self._complain(share < -0.25)

    def _complain(self, opposite: bool) -> None:
        self.complaint = (
            "the battery does the opposite of its setpoint: check the sign at the consumer"
            if opposite
            else "the battery is not following its setpoint: check that the consumer is running"
        )
