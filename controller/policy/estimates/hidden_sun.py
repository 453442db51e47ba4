"""What the sun offers while the solar is held back, which no meter shows.

An inverter that holds export at its limit and a battery that waits for a surplus would wait for
each other for ever. So the battery counts on a little more sun than it sees, and on more again
each time that the solar gives it.
"""

from typing import NamedTuple

STEP = 0.015  # of the battery's rating
_GROWTH, _MOST_STEP = 3.0, 0.25
_ANSWER_S = 15.0
"""How long the battery and the solar are given to answer a guess."""


class Guess(NamedTuple):
    solar_kw: float
    at: float
    step_kw: float = 0.0
    """How far it was above the solar that was seen then."""


def guess_sun(
    last: Guess | None, seen_kw: float, slack_kw: float, rating_kw: float, now: float
) -> Guess | None:
    """`slack_kw` is how much more the solar is allowed to give. None: what is seen is all."""
    unit = STEP * rating_kw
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
