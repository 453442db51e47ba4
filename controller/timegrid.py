"""Five-minute intervals and the operating days that hold them.

A moment is UTC seconds since 1970, and an interval is numbered by its start ÷ 300. An operating
day is a calendar day in the site's zone, so it has 276, 288 or 300 intervals.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

INTERVAL_S = 300
INTERVAL_H = INTERVAL_S / 3600
PER_HOUR = 12
PER_DAY = 288
DAY = timedelta(days=1)


def interval_at(moment: float) -> int:
    return int(moment // INTERVAL_S)


def iso(moment: float, zone: tzinfo = UTC, timespec: str = "seconds") -> str:
    return datetime.fromtimestamp(moment, zone).isoformat(timespec=timespec)


def spoken(moment: float, clock: tzinfo) -> str:
    """For a moment within days of now, in a message to the owner."""
    return f"{datetime.fromtimestamp(moment, clock):%H:%M on %a %-d %b}"


def day_of(interval: int, zone: tzinfo) -> date:
    return datetime.fromtimestamp(interval * INTERVAL_S, zone).date()


def interval_on(day: date, zone: tzinfo, hour: int = 0) -> int:
    """The interval that begins when the site's clocks first show `hour` on `day`."""
    return interval_at(datetime.combine(day, time(hour), zone).timestamp())


def days_between(first: date, last: date) -> list[date]:
    """The days from `first` to `last`, both included."""
    return [first + n * DAY for n in range((last - first).days + 1)]


@dataclass(frozen=True)
class OperatingDay:
    date: date
    start: int
    slots: NDArray[np.int64]
    """Each interval's wall-clock time, 0 to 287. A clock change skips or repeats twelve."""

    @property
    def end(self) -> int:
        return self.start + len(self.slots)


_PLAIN_SLOTS = np.arange(PER_DAY)


@lru_cache(maxsize=256)
def operating_day(day: date, zone: tzinfo) -> OperatingDay:
    start, end = interval_on(day, zone), interval_on(day + DAY, zone)
    if end - start == PER_DAY:
        return OperatingDay(day, start, _PLAIN_SLOTS)
    clocks = (datetime.fromtimestamp(i * INTERVAL_S, zone) for i in range(start, end))
    slots = np.array([c.hour * PER_HOUR + c.minute // 5 for c in clocks], dtype=np.int64)
    return OperatingDay(day, start, slots)


def wall_clock(start: int, end: int, zone: tzinfo) -> NDArray[np.int64]:
    """The month, the weekday and the slot of each of those intervals, all counted from zero."""
    dates = days_between(day_of(start, zone), day_of(max(start, end - 1), zone))
    days = [operating_day(day, zone) for day in dates]
    lengths = [len(day.slots) for day in days]
    calendar = np.repeat([(day.month - 1, day.weekday()) for day in dates], lengths, axis=0)
    slots = np.concatenate([day.slots for day in days])
    return np.vstack([calendar.T, slots])[:, start - days[0].start : end - days[0].start]
