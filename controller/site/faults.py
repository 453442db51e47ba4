"""The names of what can be wrong, and the faults that the daemon's parts have met."""

from enum import StrEnum

from controller.site.clock import Clock


class Problem(StrEnum):
    BROKER = "broker"
    SETPOINT_LOST = "setpoint_lost"
    REFUSED = "refused"
    SOC = "soc"
    SOC_STUCK = "soc_stuck"
    SOC_LOW = "soc_low"
    UNAVAILABLE = "unavailable"
    METER = "meter"
    METER_HISTORY = "meter_history"
    INPUT = "input"
    PRICE = "price"
    STAMPS = "stamps"
    DAY_AHEAD = "day_ahead"
    UNITS = "units"
    PLAN = "plan"
    PLANNING = "planning"
    TRAINING = "training"
    NOT_FOLLOWING = "not_following"
    DISK = "disk"
    DAMAGED_FILE = "damaged_file"
    SETTINGS = "settings"
    CLOCK = "clock"
    HTTP = "http"


class Faults:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._standing: dict[Problem, str] = {}
        self._passing: dict[Problem, tuple[str, float]] = {}

    def report(self, problem: Problem, message: str | None) -> None:
        """Raises a fault, or with None clears it."""
        if message is None:
            self._standing.pop(problem, None)
        else:
            self._standing[problem] = message

    def mention(self, problem: Problem, message: str, for_s: float) -> None:
        """An event that is over, but is worth showing for a while."""
        self._passing[problem] = message, self._clock.steady() + for_s

    def withdraw(self, problem: Problem) -> None:
        self._passing.pop(problem, None)

    def present(self) -> dict[Problem, str]:
        steady = self._clock.steady()
        shown = {problem: text for problem, (text, end) in self._passing.items() if steady < end}
        return shown | self._standing
