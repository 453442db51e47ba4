"""Demand charges: the month's peaks, what they cost, and the import that keeps to them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from controller.history import History, Series
from controller.tariff import Demand, Tariff
from controller.timegrid import INTERVAL_S, PER_HOUR, day_of, interval_on

_FINED_HOURS = 2.0


class Ceiling(NamedTuple):
    """Import above it would raise a demand charge."""

    kw: float
    fine_per_mwh: float


def fine_per_mwh(demand: Demand, day: date) -> float:
    """A peak is paid for once, however long it lasts. A plan takes it to last two hours."""
    return 1000 * demand.per_kw(day) / _FINED_HOURS


def month_start(tariff: Tariff, interval: int) -> int:
    return interval_on(day_of(interval, tariff.zone).replace(day=1), tariff.zone)


def imports_before(tariff: Tariff, history: History, end: int) -> Series:
    """What the load and solar say was imported earlier in the month, with no battery."""
    start = month_start(tariff, end)
    load, solar = (np.nan_to_num(kw.window(start, end)) for kw in (history.load, history.solar))
    return Series(start, (load - solar).clip(0))


class Peaks:
    """Takes each interval's import, in order, and keeps the peak of each charge."""

    def __init__(self, tariff: Tariff, *past: Series) -> None:
        self._tariff = tariff
        self._peaks_kw: dict[tuple[int, int, int], float] = {}
        self._open: dict[int, tuple[int, float]] = {}
        """By charge: the first interval of the mean in hand, and its sum so far."""
        for series in past:
            for interval, import_kw in enumerate(series.values.tolist(), series.start):
                self.add(interval, import_kw)

    def in_month(self, day: date) -> list[float]:
        count = len(self._tariff.on(day).demands)
        return [self._peaks_kw.get((day.year, day.month, number), 0.0) for number in range(count)]

    def defended(self, day: date, levels_kw: Mapping[date, Sequence[float]]) -> list[float]:
        """The higher of each peak and a plan's level, if it has one for these charges."""
        peaks_kw, planned_kw = self.in_month(day), levels_kw.get(day, ())
        return (
            list(map(max, peaks_kw, planned_kw)) if len(planned_kw) == len(peaks_kw) else peaks_kw
        )

    def charge(self, day: date) -> float:
        """For that day's month, if its peaks rise no further."""
        peaks = zip(self._tariff.on(day).demands, self.in_month(day), strict=True)
        return sum(demand.per_kw(day) * kw for demand, kw in peaks)

    def add(self, interval: int, import_kw: float) -> float:
        """Returns what it adds to the month's charge. An import that is NaN counts for 0."""
        added = 0.0
        for number, demand, day, first, total in self._counting(interval) if import_kw > 0 else ():
            self._open[number] = first, total + import_kw
            key, mean_kw = (day.year, day.month, number), (total + import_kw) / demand.intervals
            if mean_kw > (peak_kw := self._peaks_kw.get(key, 0.0)):
                self._peaks_kw[key] = mean_kw
                added += (mean_kw - peak_kw) * demand.per_kw(day)
        return added

    def ceiling(self, interval: int, levels_kw: Mapping[date, Sequence[float]]) -> Ceiling | None:
        """What is left of the mean in hand, if it is to pass neither its level nor the peak."""
        lowest_kw, fine = math.inf, 0.0
        for number, demand, day, first, total in self._counting(interval):
            level_kw = self.defended(day, levels_kw)[number]
            left_kw = (level_kw * demand.intervals - total) / (first + demand.intervals - interval)
            lowest_kw, fine = min(lowest_kw, max(left_kw, 0.0)), fine + fine_per_mwh(demand, day)
        return Ceiling(lowest_kw, fine) if fine else None

    def _counting(self, interval: int) -> Iterator[tuple[int, Demand, date, int, float]]:
        """Each charge whose window is open, with its mean in hand."""
        clock = datetime.fromtimestamp(interval * INTERVAL_S, self._tariff.zone)
        day, slot = clock.date(), clock.hour * PER_HOUR + clock.minute // 5
        for number, demand in enumerate(self._tariff.on(day).demands):
            if demand.covers[day.month - 1, day.weekday(), slot]:
                first = interval - slot % demand.intervals
                began, total = self._open.get(number, (first, 0.0))
                yield number, demand, day, first, total if began == first else 0.0
