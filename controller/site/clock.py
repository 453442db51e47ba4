"""The daemon's only source of time."""

import asyncio
import math
import time

JUMP_S = 5.0
"""A change of the gap between the two clocks beyond this is a jump."""
_STALL_S = 10.0


class Clock:
    def now(self) -> float:
        return time.time()

    def steady(self) -> float:
        """Seconds on a clock that nobody sets. Its gap to `now` changes when the time jumps."""
        return time.monotonic()

    def offset(self) -> float:
        return self.now() - self.steady()

    def lived(self) -> float:
        """Real seconds, however fast the time is made to run."""
        return self.steady()

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        """Until the event is set or the time has passed. Clears the event."""
        timer = asyncio.get_running_loop().call_later(seconds, event.set)
        try:
            await event.wait()
        finally:
            timer.cancel()
        event.clear()


class Timekeeper:
    """Notices that the clock has jumped, or that the process has not run when it meant to."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._offset, self._awake_by = clock, clock.offset(), math.inf

    def expect(self, seconds: float) -> None:
        self._awake_by = self._clock.lived() + max(seconds, 0) + _STALL_S

    def lapse(self) -> tuple[str, float] | None:
        """The cause and the jump, once."""
        offset = self._clock.offset()
        jump_s, self._offset = offset - self._offset, offset
        if abs(jump_s) <= JUMP_S and self._clock.lived() <= self._awake_by:
            return None
        self._awake_by = math.inf
        if abs(jump_s) > JUMP_S:
            return f"the clock jumped by {jump_s:+,.0f} s", jump_s
        return "the process was frozen or starved", 0.0


class SteppedClock(Clock):
    """Stands still until it is moved, so a replay runs as fast as its parts can answer."""

    def __init__(self, now: float) -> None:
        self._now = now
        self._alarms: dict[asyncio.Event, float] = {}

    def now(self) -> float:
        return self._now

    def steady(self) -> float:
        return self._now

    def lived(self) -> float:
        return 0.0

    def move_to(self, now: float) -> None:
        self._now = now
        for event, due in self._alarms.items():
            if due <= now:
                event.set()

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        self._alarms[event] = self._now + seconds
        self.move_to(self._now)
        try:
            await event.wait()
        finally:
            del self._alarms[event]
        event.clear()
