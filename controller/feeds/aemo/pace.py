"""When to ask AEMO: often while a price is due, and within an allowance for each interval."""

import math

from controller.feeds.aemo.addresses import AEMO
from controller.timegrid import INTERVAL_S, interval_at

REQUESTS = 29  # in an interval, at the default time between polls
DUE_AFTER_S = 10  # a report is made 11 to 21 s into its interval, and posted by about 25 s
_CLOSE_SHARE = 0.7  # of the allowance; the rest is spread out, for a price that is very late


class Pace:
    def __init__(self, poll_s: float) -> None:
        self._poll_s = poll_s
        self._allowed = int(REQUESTS * max(1, AEMO.poll_s / poll_s))
        self._interval: int | None = None
        self._asked = 0
        self._polled_at = -math.inf

    def begin_poll(self, now: float, has_price: bool, has_gaps: bool) -> bool:
        """Whether it is time for a poll. If so, it counts as begun."""
        left = self._left(now) - 1  # a poll may need a second request, for the report
        if left <= 0 or (has_price and not has_gaps):
            return False
        if now % INTERVAL_S < DUE_AFTER_S and self._polled_at > -math.inf:
            return False
        wait_s = self._poll_s
        if has_price or self._asked >= _CLOSE_SHARE * self._allowed:
            wait_s = max(wait_s, (-self._polled_at % INTERVAL_S) / (left + 1))
        if interval_at(now) * INTERVAL_S <= self._polled_at <= now < self._polled_at + wait_s:
            return False
        self._polled_at = now
        return True

    def may_ask(self, now: float) -> bool:
        """Whether the allowance has a request left. If so, it counts as made."""
        if allowed := self._left(now) > 0:
            self._asked += 1
        return allowed

    def _left(self, now: float) -> int:
        if interval_at(now) != self._interval:
            self._interval, self._asked = interval_at(now), 0
        return self._allowed - self._asked
