"""What the sun offers while the solar is held back, which no meter shows.

An inverter that holds export at its limit and a battery that waits for a surplus would wait for
each other for ever. So the battery counts on a little more sun than it sees, and on more again
each time that the solar gives it.
"""

from typing import NamedTuple

from controller.grid import Flows
from controller.policy.estimates.site_load import Look

_STEP = 0.015  # of the battery's rating
_GROWTH, _MOST_STEP = 3.0, 0.25
_ANSWER_S = 15.0
"""How long the battery and the solar are given to answer a guess."""


class Guess(NamedTuple):
    solar_kw: float
    at: float
    step_kw: float = 0.0
    """How far it was above the solar that was seen then."""


class HiddenSun:
    def __init__(self, rating_kw: float) -> None:
        self._rating_kw = rating_kw
        self._guess: Guess | None = None

    @property
    def is_reaching(self) -> bool:
        """The battery is counting on more sun than has been seen."""
        return bool(self._guess and self._guess.step_kw)

    def guess(
        self, look: Look, slack_kw: float, has_solar: bool, before: Flows | None, now: float
    ) -> tuple[float, float]:
        """What the battery may count on, and the best guess of what the sun offers. `slack_kw` is
        how far the grid is from the power at which solar is held back."""
        seen_kw = look.solar_kw
        if has_solar:
            slack_kw = max(slack_kw, -seen_kw)
        # With no solar reading, more sun shows as less load.
        offset_kw, last = 0.0 if has_solar else -look.load_kw, self._guess if before else None
        is_overdue = last and now - last.at > 2 * _ANSWER_S
        if is_overdue and look.power_kw > 0 and slack_kw < _STEP * self._rating_kw / 2:
            last = None  # an inverter that holds a grid target has made up for the missing sun
        self._guess = guess = _next(last, seen_kw + offset_kw, slack_kw, self._rating_kw, now)
        if not guess:
            return seen_kw, seen_kw
        is_hidden = has_solar and slack_kw < _STEP * self._rating_kw / 2
        sun_kw = max(before.sun_kw, seen_kw) if is_hidden and before else seen_kw
        return max(guess.solar_kw - offset_kw, seen_kw), sun_kw


def _next(
    last: Guess | None, seen_kw: float, slack_kw: float, rating_kw: float, now: float
) -> Guess | None:
    """None: what is seen is all."""
    unit = _STEP * rating_kw
    step_kw = last.step_kw if last else 0.0
    is_waiting = last and now - last.at < _ANSWER_S
    if not -2 * unit - step_kw <= slack_kw <= 2 * unit + (step_kw if is_waiting else 0):
        return None  # the solar is short of its limit, or pays it no heed
    if last is None:
        return Guess(seen_kw, now)
    if is_waiting:
        return last
    if slack_kw > unit / 2:
        return Guess(seen_kw + unit, now, unit)
    if seen_kw < last.solar_kw - max(unit, step_kw) / 2:
        return last  # the battery can take no more, so nothing more can be learnt
    step_kw = min(max(unit, _GROWTH * step_kw), _MOST_STEP * rating_kw)
    return Guess(seen_kw + step_kw, now, step_kw)
