"""The recent past of the battery's power, so that a reading is judged at the time it was taken."""

from collections import deque
from typing import NamedTuple

RAMP_S = 60.0
"""How long an inverter may take to reach a setpoint."""
POWER_TOLERANCE = 0.1
"""Of the rating: how far from its setpoint an inverter may be, and still be following it."""
_CURRENT_S = 15.0


class Count(NamedTuple):
    """Points of SoC that the energy moved should have made, since any fixed moment."""

    net: float = 0.0
    gross: float = 0.0


class _Span(NamedTuple):
    start: float
    end: float
    asked_kw: float
    power_kw: float
    first: Count
    last: Count


class EnergyCount:
    def __init__(self) -> None:
        self._spans: deque[_Span] = deque()
        self.now = Count()

    def add(
        self, start: float, end: float, asked_kw: float, power_kw: float, points: float
    ) -> None:
        first, spans = self.now, self._spans
        self.now = Count(first.net + points, first.gross + abs(points))
        if spans and spans[-1][1:4] == (start, asked_kw, power_kw):
            spans[-1] = spans[-1]._replace(end=end, last=self.now)
        else:
            spans.append(_Span(start, end, asked_kw, power_kw, first, self.now))

    def forget_before(self, moment: float) -> None:
        while self._spans and self._spans[0].end < moment:
            self._spans.popleft()

    def at(self, moment: float) -> Count:
        count = self.now
        for start, end, _, _, first, last in reversed(self._spans):
            if moment >= end:
                break
            share, count = (moment - start) / (end - start), first
            if share > 0:
                return Count(*(a + share * (b - a) for a, b in zip(first, last, strict=True)))
        return count

    def likely_kw(
        self,
        asked_kw: float,
        report: tuple[float, float] | None,
        now: float,
        max_age_s: float,
        rating_kw: float,
    ) -> float:
        """The power now, given the latest that was reported and its time.

        An older report speaks only of the setpoint that held when it was taken.
        """
        if not (report and 0 <= now - report[1] < max_age_s):
            return asked_kw
        (seen_kw, at), tolerance = report, POWER_TOLERANCE * rating_kw
        if now - at <= _CURRENT_S:
            return seen_kw
        low, high = self.asked_kw(at - RAMP_S, at)
        if low == high == asked_kw:
            return seen_kw
        if low - tolerance <= seen_kw <= high + tolerance:
            return asked_kw
        was_the_same_way = asked_kw * low > 0 and asked_kw * high > 0
        return seen_kw if was_the_same_way and abs(seen_kw) < abs(asked_kw) else asked_kw

    def asked_kw(self, first: float, last: float) -> tuple[float, float]:
        """The lowest and the highest setpoint in force after `first`, and up to `last`."""
        spans = self._spans
        asked = [] if spans and spans[0].start <= first else [0.0]
        for span in reversed(spans):
            if span.start < last and (span.end > first or not asked):
                asked.append(span.asked_kw)
            if span.start <= first:
                break
        return min(asked, default=0.0), max(asked, default=0.0)
