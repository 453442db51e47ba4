"""The names of what can be wrong, and the faults that the daemon's parts have met."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterator
from enum import StrEnum

from controller.site.clock import Clock

log = logging.getLogger(__name__)

_RESTART_S = 5.0
_LONGEST = 2000


class Problem(StrEnum):
    BROKER = "broker"
    SETPOINT_LOST = "setpoint_lost"
    REFUSED = "refused"
    HOME_ASSISTANT = "home_assistant"
    ENTITY = "entity"
    INVERTER = "inverter"
    WATCHDOG = "watchdog"
    WRITES = "writes"
    STEPPED_ASIDE = "stepped_aside"
    SOC = "soc"
    SOC_STUCK = "soc_stuck"
    SOC_LOW = "soc_low"
    UNAVAILABLE = "unavailable"
    METER = "meter"
    READINGS = "readings"
    GRID_LIMIT = "grid_limit"
    METER_HISTORY = "meter_history"
    INPUT = "input"
    FEED = "feed"
    HISTORY = "history"
    PRICE = "price"
    STAMPS = "stamps"
    DAY_AHEAD = "day_ahead"
    UNITS = "units"
    RESERVE = "reserve"
    PLAN = "plan"
    PLANNING = "planning"
    TRAINING = "training"
    NOT_FOLLOWING = "not_following"
    DISK = "disk"
    DAMAGED_FILE = "damaged_file"
    SETTINGS = "settings"
    CLOCK = "clock"
    HTTP = "http"
    INTERNAL = "internal"


class Faults:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._standing: dict[Problem, dict[str, str]] = {}
        self._passing: dict[Problem, tuple[str, float]] = {}
        self._traced: set[tuple[str, type]] = set()

    def report(self, problem: Problem, message: str | None, subject: str = "") -> None:
        """Raises a fault, or with None clears it. Those of several subjects show side by side."""
        if message:
            self._standing.setdefault(problem, {})[subject] = message
        elif self._standing.get(problem, {}).pop(subject, None) and not self._standing[problem]:
            del self._standing[problem]

    def clear(self) -> None:
        self._standing.clear()

    def mention(self, problem: Problem, message: str, for_s: float) -> None:
        """An event that is over, but is worth showing for a while."""
        self._passing[problem] = message, self._clock.steady() + for_s

    def withdraw(self, problem: Problem) -> None:
        self._passing.pop(problem, None)

    def present(self) -> dict[Problem, str]:
        steady = self._clock.steady()
        shown = {problem: text for problem, (text, end) in self._passing.items() if steady < end}
        for problem, by_subject in self._standing.items():
            shown[problem] = "; ".join(dict.fromkeys(by_subject.values()))[:_LONGEST]
        return shown

    @contextlib.contextmanager
    def guard(self, what: str, but: type[Exception] | tuple[()] = ()) -> Iterator[None]:
        """A bug in there is shown, and traced in the log once, while control goes on."""
        try:
            yield
        except but:
            raise
        except Exception as error:
            if (what, type(error)) not in self._traced:
                self._traced.add((what, type(error)))
                log.exception("%s failed", what)
            self.mention(Problem.INTERNAL, bug_in(what, error), for_s=600)

    async def keep_running(self, what: str, work: Callable[[], Awaitable[None]]) -> None:
        task = asyncio.current_task()
        while task and not task.cancelling():
            with self.guard(what):
                await work()
                return
            if not task.cancelling():
                await asyncio.sleep(_RESTART_S)


def bug_in(what: str, error: Exception) -> str:
    return f"{what} failed with {type(error).__name__}, which is a bug; trading goes on"
