"""Limits on how often something may happen."""

import logging
from collections import Counter
from collections.abc import Hashable

from controller.site.clock import Clock


class Allowance:
    """A token bucket that holds what is allowed in one period."""

    def __init__(self, period_s: float = 60) -> None:
        self._period_s, self._spent, self._at = period_s, 0.0, 0.0

    def has_room(self, allowed: float, steady: float, amount: float = 1) -> bool:
        self._spent = max(self._spent - (steady - self._at) * allowed / self._period_s, 0)
        self._at = steady
        return self._spent + amount <= allowed

    def take(self, allowed: float, steady: float, amount: float = 1) -> bool:
        if has_room := self.has_room(allowed, steady, amount):
            self._spent += amount
        return has_room


class QuietLog:
    """Logs one line for each key in a period, and says how many it left out."""

    def __init__(self, log: logging.Logger, clock: Clock, period_s: float) -> None:
        self._log, self._clock, self._period_s = log, clock, period_s
        self._logged_at: dict[Hashable, float] = {}
        self._left_out = Counter[Hashable]()

    def write(self, level: int, key: Hashable, message: str) -> bool:
        steady = self._clock.steady()
        if key in self._logged_at and steady - self._logged_at[key] < self._period_s:
            self._left_out[key] += 1
            return False
        self._logged_at[key] = steady
        more = self._left_out.pop(key, 0)
        self._log.log(level, "%s%s", message, f" (and {more:,} more like it)" if more else "")
        return True
