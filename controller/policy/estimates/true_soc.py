"""The true SoC, from what the battery says and from the energy that has moved.

The count of energy runs on from the last reading that showed the SoC move. A reading that stands
still against the count is stuck, and one that outruns it waits to be confirmed.
"""

from typing import NamedTuple

from controller.policy.estimates.energy_count import Count

SOC_TOLERANCE = 2.5
"""Points by which a sound reading may differ from the count: rounding, noise and lag."""
_JITTER = 1.0
_LEAST_PROGRESS, _MOST_PROGRESS = 0.1, 1.5
"""Shares of the count. Taper gives little, and a worn battery more than its settings say."""
_CONFIRM_S = 15.0
_CONFIRM_ZERO_S = 900.0
"""Gateways say 0 for "unknown" for as long as they have lost the battery."""
_COUNT_ERROR = 0.05


class Mark(NamedTuple):
    """A reading, and the count when it was taken."""

    percent: float
    at: float
    counted: Count

    def carried_to(self, count: Count) -> float:
        return self.percent + count.net - self.counted.net


class Belief(NamedTuple):
    latest: Mark
    """The latest reading that was believed."""
    anchor: Mark
    """The latest that showed the SoC move."""
    doubted: Mark | None = None
    """The first of a run of readings that agree with each other, and not with `latest`."""

    @property
    def stuck_by(self) -> float:
        """The count less the reading."""
        return self.anchor.carried_to(self.latest.counted) - self.latest.percent

    def soc_percent(self, count: Count) -> float:
        source = self.anchor if abs(self.stuck_by) > SOC_TOLERANCE else self.latest
        return min(max(source.carried_to(count), 0), 100)

    @property
    def margin_percent(self) -> float:
        """How wrong a count may have grown that no reading has checked."""
        unchecked = self.latest.counted.gross - self.anchor.counted.gross
        return _COUNT_ERROR * unchecked if unchecked > 2 * SOC_TOLERANCE else 0.0


def weigh(belief: Belief | None, new: Mark, uncounted: float) -> Belief:
    """`uncounted` is how far the SoC may have moved unseen since the latest reading."""
    if belief is None:
        return Belief(new, new)
    latest, anchor, doubted = belief
    if not _can_follow(latest, new, 0 if doubted or not new.percent else uncounted):
        if not (doubted and _can_follow(doubted, new, 0)):
            return Belief(latest, anchor, new)
        wait_s = _CONFIRM_S if new.percent else _CONFIRM_ZERO_S
        return Belief(new, new) if new.at - doubted.at >= wait_s else belief

    expected = min(max(anchor.carried_to(new.counted), 0), 100)
    seen, due = new.percent - anchor.percent, expected - anchor.percent
    if abs(seen) > _JITTER or (due and seen / due >= _LEAST_PROGRESS):
        return Belief(new, new)
    # Energy that goes into a full battery, or out of an empty one, moves no SoC.
    counted = anchor.counted._replace(net=new.counted.net - due)
    return Belief(new, anchor._replace(counted=counted))


def _can_follow(old: Mark, new: Mark, uncounted: float) -> bool:
    """In either direction, so that a battery that is wired backwards is believed, and caught."""
    moved = new.counted.gross - old.counted.gross + uncounted
    return abs(new.percent - old.percent) <= SOC_TOLERANCE + _MOST_PROGRESS * moved
