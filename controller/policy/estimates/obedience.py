"""Whether the battery does as it is told: by its power if it reports one, or else by its SoC."""

import math

from controller.battery import Battery
from controller.policy.estimates.energy_count import POWER_TOLERANCE, RAMP_S, EnergyCount
from controller.policy.estimates.true_soc import Mark

_SPAN_PERCENT = 4.9
_LAG_S = RAMP_S - 5
"""Both are a little short, so that the reading which comes at 5 points, or a minute, counts."""
_EVIDENCE_LASTS_S = 600.0
_TAPERS_WITHIN_PERCENT = 15.0


class Obedience:
    def __init__(self) -> None:
        self._finding: tuple[bool, float] | None = None
        """Whether it did the opposite, and when that was last seen."""
        self._obeyed_at = self._followed_at = -math.inf
        self._since: Mark | None = None
        self._due = 0.0

    def complaint(self, now: float) -> str | None:
        if not (self._finding and now - self._finding[1] < _EVIDENCE_LASTS_S):
            return None
        if self._finding[0]:
            return "the battery does the opposite of its setpoint: check the sign at the consumer"
        return "the battery is not following its setpoint: check that the consumer is running"

    def note_following(self, battery: Battery, off_by_kw: float, now: float) -> None:
        """An inverter that follows the load by itself moves before its setpoint does."""
        if abs(off_by_kw) <= POWER_TOLERANCE * battery.rating_kw:
            self._followed_at = now

    def judge_power(
        self, battery: Battery, count: EnergyCount, seen_kw: float, at: float, soc: float | None
    ) -> None:
        """Against every setpoint of the minute before the reading, since inverters lag."""
        self._since, tolerance = None, POWER_TOLERANCE * battery.rating_kw
        low, high = count.asked_kw(at - _LAG_S, at)
        asked_kw = min(max(seen_kw, low), high)
        if abs(seen_kw - asked_kw) <= tolerance:
            if abs(seen_kw - count.asked_kw(at, at)[0]) <= tolerance:
                self._obeyed_at = at
            if abs(asked_kw) > tolerance and abs(seen_kw) > tolerance:  # idling proves nothing
                self._finding = None
        # One wild reading proves nothing either.
        elif at - self._obeyed_at >= RAMP_S / 2 and at - self._followed_at >= _LAG_S:
            self._find(battery, seen_kw / asked_kw if asked_kw else math.inf, asked_kw, soc, at)

    def judge_soc(self, battery: Battery, new: Mark, is_continuous: bool) -> None:
        since = self._since
        due = new.counted.net - since.counted.net if since else 0.0
        if not (since and is_continuous) or abs(due) < abs(self._due):  # or the direction turned
            self._since, self._due = new, 0.0
            return
        self._due = due
        # An unstamped reading may be a minute old, so the move must be more than a minute's.
        lag = 2 * RAMP_S / 36 * battery.rating_kw / battery.energy_kwh
        if abs(due) >= max(_SPAN_PERCENT, lag):
            self._finding, self._since, self._due = None, new, 0.0
            if (share := (new.percent - since.percent) / due) < 0.25:
                self._find(battery, share, -due, new.percent, new.at)

    def _find(
        self, battery: Battery, share: float, asked_kw: float, soc: float | None, at: float
    ) -> None:
        is_opposite = share < -0.25
        if is_opposite or share > 1 or soc is None or not may_fall_short(battery, soc, asked_kw):
            self._finding = is_opposite, at


def may_fall_short(battery: Battery, soc_percent: float, power_kw: float) -> bool:
    """Batteries taper, or stop by themselves, near the end that the power leads to."""
    if power_kw < 0:
        return soc_percent >= min(100 - _TAPERS_WITHIN_PERCENT, battery.soc_max_percent - 2)
    return soc_percent <= max(_TAPERS_WITHIN_PERCENT, battery.soc_min_percent + 2)
