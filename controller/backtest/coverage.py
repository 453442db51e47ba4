"""How much of a trial's period its files cover."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from controller.backtest.trial import Trial, metered_kw
from controller.history import History
from controller.timegrid import DAY, PER_DAY, day_of


@dataclass(frozen=True)
class Coverage:
    """Of the intervals that count: behind a meter those with readings, and otherwise all."""

    first_day: date
    last_day: date
    days: float
    unmetered_days: float
    unpriced_intervals: int
    issues: int
    """Of price forecasts."""

    @classmethod
    def of(cls, history: History, trial: Trial) -> "Coverage":
        (start, end), zone = trial.span, trial.strategy.zone
        history = trial.strategy.usable(history)
        counts = ~np.isnan(np.add(*metered_kw(history, start, end)))
        first, last = (day_of(start + int(at), zone) for at in np.flatnonzero(counts)[[0, -1]])
        unpriced = int((counts & np.isnan(history.real_time.window(start, end))).sum())
        metered = int(counts.sum())
        days = metered / PER_DAY, (len(counts) - metered) / PER_DAY
        issues = sum(start <= issue.known_from < end for issue in history.issues)
        return cls(first, last, *days, unpriced, issues)

    @property
    def period(self) -> str:
        return f"{self.first_day} to {self.last_day}, {duration(self.days)}"

    def lacks(self, trial: Trial) -> list[str]:
        """What is missing, in sentences."""
        lacks = []
        if self.unmetered_days:
            lacks.append(
                f"The meter has no readings for {duration(self.unmetered_days)} of the "
                f"{duration(len(trial.days))} from {trial.first_day} to {trial.until - DAY}. "
                "There the battery rests, and nothing is billed."
            )
        if self.unpriced_intervals:
            does = "follows the load" if trial.strategy.terms.connection.behind_meter else "rests"
            missing = duration(self.unpriced_intervals / PER_DAY)
            lacks.append(f"There is no price for {missing}. There the battery {does}.")
        return lacks


def duration(days: float) -> str:
    count, unit = (days, "day") if days > 0.95 else (24 * days, "hour")
    count, unit = (count, unit) if count > 0.95 else (60 * count, "minute")
    shown = f"{round(count, 1 if count < 10 else 0):,g}"
    return f"{shown} {unit}{'' if shown == '1' else 's'}"
