"""Watches whether the readings answer to the battery's own moves, and says when to test them.

A load can change just as the battery moves, so nothing here convicts a reading.
"""

import math
from collections import deque
from typing import NamedTuple

from controller.policy.estimates.meter_pulse import Pulse
from controller.policy.estimates.site_load import LONGEST_DELAY_S, Look

BIG = 0.15
"""Of the rating: a move that a meter cannot miss."""
_MEMORY_S = 300.0
_STRIKES = 3
_STANDS_S, _STANDS_AT_STAKE_S = 150.0, 30.0
_CALM_S = 3600.0


class _Point(NamedTuple):
    believed: Look
    moved_kw: float
    """The sum of the moves until then."""


class Doubt:
    def __init__(self, rating_kw: float) -> None:
        self._rating_kw, self._big_kw = rating_kw, BIG * rating_kw
        self._trail: deque[_Point] = deque()
        self._is_calm, self._calm_until = False, -math.inf
        self.clear()

    def clear(self) -> None:
        self._trail.clear()
        self._question: _Point | None = None
        """How things stood before a move that the readings have yet to answer."""
        self._opened_at = self._widest_kw = 0.0
        self._strikes = 0.0
        self._struck_at = math.inf
        self._has_leapt = False

    def allay(self, now: float) -> None:
        """After a test, only strong signs call for another within the hour."""
        self.clear()
        self._calm_until = now + _CALM_S

    def _strike(self, is_weak: bool = False) -> None:
        """Weak ones count only in a run."""
        self._strikes += 0.5 if is_weak else 1
        self._struck_at = self._struck_at if is_weak else min(self._struck_at, self._opened_at)
        self._trail.clear()
        self._question = None

    def note_nonsense(self) -> None:
        """A reading that turns impossible as the battery moves has answered wrongly."""
        if self._trail and self._question:
            self._strike()

    def watch(self, seen: Look, believed: Look, moved_kw: float, is_at_stake: bool) -> None:
        """`is_at_stake`: the battery could be passing a grid limit unseen."""
        trail, now, has_grid = self._trail, seen.at, seen.grid_kw is not None
        self._is_calm = now < self._calm_until
        memory_s = _MEMORY_S if has_grid and not self._is_calm else LONGEST_DELAY_S + 20
        while trail and trail[0].believed.at < now - memory_s:
            trail.popleft()
        if trail and has_grid and is_at_stake and not self._is_calm:
            self._has_leapt |= abs(believed.shift_kw(trail[-1].believed)) > 0.8 * self._rating_kw
        if not self._question:
            far = (it for it in reversed(trail) if abs(moved_kw - it.moved_kw) >= self._big_kw)
            self._question, self._opened_at, self._widest_kw = next(far, None), now, 0.0
        if self._question:
            self._answer(self._question, seen, believed, moved_kw)
        trail.append(_Point(believed, moved_kw))

    def calls_for_a_test(self, seen: Look, pulse: Pulse, is_at_stake: bool, is_odd: bool) -> bool:
        now, has_grid = seen.at, seen.grid_kw is not None
        stands_s = _STANDS_AT_STAKE_S if is_at_stake and has_grid else _STANDS_S
        is_struck = self._strikes >= _STRIKES or now - self._struck_at >= stands_s
        if not has_grid:
            return is_struck and not self._is_calm
        if is_struck or self._has_ignored_a_change(seen, pulse.changed_at):
            return True
        is_quiet = pulse.is_too_quiet(now, 1.5 * stands_s)
        return not self._is_calm and (is_odd or is_quiet or self._has_leapt)

    def _answer(self, question: _Point, seen: Look, believed: Look, moved_kw: float) -> None:
        move_kw, then = moved_kw - question.moved_kw, question.believed
        self._widest_kw = widest_kw = max(self._widest_kw, abs(move_kw))
        is_overdue = seen.at - self._opened_at > LONGEST_DELAY_S + 20
        if seen.grid_kw is None:
            # A load's answer is to stay as it was, and one that holds the battery shifts by the
            # move. Against the move, that is also what a kettle does as it switches off.
            share = seen.shift_kw(then) / math.copysign(widest_kw, move_kw)
            if 0.7 < abs(share) < 1.3:
                self._strike(is_weak=share < 0 or not self._strikes)
            elif is_overdue or abs(share) > 0.3:
                self.clear()
        elif abs(move_kw) >= self._big_kw and seen.agrees_with(then, move_kw):
            self.clear()
        elif not believed.agrees_with(then, widest_kw):
            self._strike()
        elif is_overdue:
            self.clear()

    def _has_ignored_a_change(self, seen: Look, changed_at: float) -> bool:
        """The grid's reading is the same to the last digit, through a move or a change of sun."""
        if seen.at - changed_at <= LONGEST_DELAY_S or not self._trail:
            return False
        first = next(it for it in self._trail if it.believed.at >= changed_at)
        last = self._trail[-1]
        then, moved_kw = first.believed, abs(last.moved_kw - first.moved_kw)
        if moved_kw >= self._big_kw / 5:
            return not last.believed.agrees_with(then, max(moved_kw, self._big_kw / 2))
        is_held = abs(seen.power_kw - then.power_kw) < self._big_kw / 3 and seen.power_kw > 0
        return is_held and abs(seen.solar_kw - then.solar_kw) > self._big_kw
