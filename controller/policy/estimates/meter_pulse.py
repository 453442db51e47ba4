"""How a grid reading has been changing. A live one jitters, and a dead one is suddenly quiet."""

from collections import deque
from itertools import pairwise
from statistics import median

from controller.policy.estimates.site_load import LONGEST_DELAY_S, Look

_KEPT = 12


class Pulse:
    def __init__(self, rating_kw: float) -> None:
        self._tiny_kw = 0.002 * rating_kw
        self._changes: deque[Look] = deque(maxlen=_KEPT)
        self._tiny: list[Look] = []
        """The first and the latest few of a run of values that are tiny, and of one sign."""
        self._was_too_tiny = self._may_be_tiny = False

    def accept(self) -> None:
        """The meter has passed a test, so if it stayed at a few watts, that is just how it is."""
        self._may_be_tiny |= self._was_too_tiny

    def note(self, look: Look) -> None:
        grid_kw = look.grid_kw or 0.0
        if self._changes and look.grid_kw == self._changes[-1].grid_kw:
            return
        self._changes.append(look)
        last = self._tiny[-1] if self._tiny else look
        goes_on = grid_kw * (last.grid_kw or 0) > 0
        # A step is a battery that holds the grid at zero. A creep is what tiny values cause.
        if not (goes_on and abs(look.power_kw - last.power_kw) < 10 * self._tiny_kw):
            self._tiny = []
        is_tiny = self._tiny_kw / 1000 < abs(grid_kw) < self._tiny_kw
        self._tiny = [*self._tiny[: _KEPT - 1], look] if is_tiny else []

    @property
    def changed_at(self) -> float:
        return self._changes[-1].at

    @property
    def period_s(self) -> float:
        """The least time between new values. A meter may repeat an old one for that long."""
        return min((b.at - a.at for a, b in pairwise(self._changes)), default=LONGEST_DELAY_S)

    def is_too_quiet(self, now: float, for_s: float) -> bool:
        """It has stopped jittering, or it stays at a few watts, as one in megawatts would."""
        still_s = now - self.changed_at
        if self._tiny and not self._may_be_tiny and now - self._tiny[0].at > for_s:
            *_, before, last = (abs(it.grid_kw or 0) for it in (self._tiny[0], *self._tiny))
            is_steady = still_s > LONGEST_DELAY_S or abs(last - before) < last / 5
            self._was_too_tiny = is_steady or len(self._tiny) == _KEPT
            return self._was_too_tiny
        if still_s <= for_s or len(self._changes) < _KEPT / 3:
            return False
        pairs = list(pairwise(self._changes))
        rises = [(b.grid_kw or 0) > (a.grid_kw or 0) for a, b in pairs]
        jittered = sum(one != other for one, other in pairwise(rises)) >= len(rises) / 3
        gaps = [b.at - a.at for a, b in pairs]
        return jittered and max(gaps) < 2.5 * median(gaps) and still_s > 2.5 * max(gaps)
