"""The site's load, from the powers of the grid, the solar and the battery.

A sample of the grid may be from before the battery's last move, so their sum can be wrong by that
move, and fed straight back it would ring. So a sample gives a range of loads, one for each power
that the battery may have had when it was taken, and the belief shifts only as far as it must.
"""

import math
from collections import deque
from typing import NamedTuple

LONGEST_DELAY_S = 70.0
"""How long a meter may take to show a move, until it has been seen to be quicker."""
_LEAST_DELAY_S = 15.0
_ANSWERED = 0.3
"""Of a move: how near a reading must come to what the move should have made it."""


class Look(NamedTuple):
    """The readings at one moment, in kW."""

    at: float
    load_kw: float
    """As read, or else the sum of the other three."""
    solar_kw: float
    power_kw: float
    grid_kw: float | None
    """Only where the load comes of it."""
    may_be_held: bool = False
    """The solar may be being held back, to keep the grid where it is."""

    def shift_kw(self, earlier: "Look") -> float:
        """The part of its change since then that the battery may have caused. A move leaves the
        load alone, and the net load too, unless the sun changes or solar that is held makes way."""
        load_kw, solar_kw = self.load_kw - earlier.load_kw, self.solar_kw - earlier.solar_kw
        shows_at_grid = abs((self.grid_kw or 0) - (earlier.grid_kw or 0)) > abs(solar_kw) / 20
        makes_way = self.may_be_held and solar_kw * (self.power_kw - earlier.power_kw) < 0
        if makes_way or shows_at_grid:
            return min(load_kw, load_kw - solar_kw, key=abs)
        return load_kw - solar_kw

    def agrees_with(self, earlier: "Look", moved_kw: float) -> bool:
        return abs(self.shift_kw(earlier)) < _ANSWERED * abs(moved_kw)


class Moves:
    """The changes of the battery's power that came of setpoints. The rest came of an inverter that
    follows the load by itself, and leaves the grid's power as it was."""

    def __init__(self, rating_kw: float) -> None:
        self._close_kw = 0.02 * rating_kw
        self._power_kw: float | None = None
        self._pending: deque[tuple[float, float]] = deque()
        """The setpoints that the battery may still be on its way to, each with its time."""
        self._sums: deque[tuple[float, float]] = deque([(-math.inf, 0.0)])
        self._asked_kw: float | None = None
        self._from_kw = 0.0
        """The setpoint before those, or the power if the battery was under none."""

    @property
    def sum_kw(self) -> float:
        return self._sums[-1][1]

    @property
    def latest_at(self) -> float:
        return self._sums[-1][0]

    def ask(self, kw: float | None, at: float) -> None:
        if self._asked_kw is None and not self._pending:
            self._from_kw = self._power_kw or 0.0
        if kw is not None and kw != self._asked_kw:
            self._pending.append((at, kw))
        self._asked_kw = kw

    def report(self, kw: float, at: float) -> None:
        if self._power_kw is not None:
            least, most = self._still_to_go_kw(self._power_kw)
            if moved_kw := min(max(kw - self._power_kw, least), most):
                self._sums.append((at, self.sum_kw + moved_kw))
        self._power_kw, pending = kw, self._pending
        reached = [
            when for when, asked in pending if when <= at and abs(kw - asked) < self._close_kw
        ]
        while pending and pending[0][0] <= max([*reached, at - LONGEST_DELAY_S]):
            _, self._from_kw = pending.popleft()
        while len(self._sums) > 1 and self._sums[1][0] < at - 3 * LONGEST_DELAY_S:
            self._sums.popleft()

    def range_kw(self, since: float) -> tuple[float, float]:
        """Where the power may have stood since then, from where it was last reported."""
        # It has no further to go than the setpoints have moved. An inverter that has left them to
        # follow the load is not on its way back, and to wait for it would hold the belief for ever.
        way = [self._from_kw, *(asked for _, asked in self._pending)]
        offsets = list(self._still_to_go_kw(min(max(self._power_kw or 0.0, min(way)), max(way))))
        for at, sum_kw in reversed(self._sums):
            offsets.append(sum_kw - self.sum_kw)
            if at <= since:
                break
        return min(offsets), max(offsets)

    def _still_to_go_kw(self, power_kw: float) -> tuple[float, float]:
        gaps = [0.0, *(asked - power_kw for _, asked in self._pending)]
        return min(gaps), max(gaps)


class SiteLoad:
    def __init__(self, rating_kw: float) -> None:
        self._least_move_kw = 0.05 * rating_kw
        self._believed: Look | None = None
        self._seen_until = -math.inf
        """The meter is known to have shown every move up to this."""
        self._answer_s = LONGEST_DELAY_S

    def weigh(self, look: Look, moves: Moves, period_s: float, is_unbroken: bool) -> Look:
        """`period_s` is the time for which the meter may repeat an old value."""
        before = self._believed
        delay_s = min(max(self._answer_s, 1.2 * period_s, _LEAST_DELAY_S), LONGEST_DELAY_S)
        if before and is_unbroken and look.grid_kw is not None:
            low, high = moves.range_kw(max(self._seen_until, look.at - delay_s))
            is_after = self._seen_until < moves.latest_at <= look.at + 1
            if is_after and look.agrees_with(before, (high - low) / 3):
                if high - low > self._least_move_kw:
                    took_s = look.at - moves.latest_at
                    self._answer_s = max(0.8 * self._answer_s, 1.5 * took_s + 10)
                self._seen_until = moves.latest_at
                low, high = moves.range_kw(self._seen_until)
            load_kw = min(max(before.load_kw, look.load_kw + low), look.load_kw + high)
            look = look._replace(load_kw=load_kw)
        self._believed = look
        return look
