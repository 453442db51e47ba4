"""Counts the energy that the battery moves, and what it earns."""

from collections.abc import Callable
from datetime import date

from controller.storage.database import Totals
from controller.storage.tables import IntervalRecord
from controller.timegrid import DAY, PER_DAY

KEPT_INTERVALS = 3 * PER_DAY


class Ledger:
    def __init__(self, write: Callable[[IntervalRecord], None]) -> None:
        self._write = write
        self._unwritten: set[int] = set()
        self.intervals: dict[int, IntervalRecord] = {}
        self.days: dict[date, Totals] = {}

    def restore(self, intervals: list[IntervalRecord], days: dict[date, Totals]) -> None:
        self.intervals = {record.interval: record for record in intervals}
        self.days = days

    def put(self, record: IntervalRecord) -> None:
        """Adds or replaces an interval, in memory until `flush`."""
        old = self.intervals.get(record.interval)
        if record == old:
            return
        day = date.fromisoformat(record.day)
        parts = zip(self.days.get(day, Totals()), _totals(record), _totals(old), strict=True)
        self.days[day] = Totals(*(total + new - gone for total, new, gone in parts))
        self.intervals[record.interval] = record
        self._unwritten.add(record.interval)

    def move(self, interval: int, kwh: float) -> None:
        """Energy delivered to the grid; negative when charging."""
        record = self.intervals[interval]
        charged, discharged = record.charged_kwh - min(kwh, 0), record.discharged_kwh + max(kwh, 0)
        self.put(record._replace(charged_kwh=charged, discharged_kwh=discharged))

    def settle(self, interval: int, price: float) -> None:
        """A price may come, or be corrected, after its energy has moved."""
        if record := self.intervals.get(interval):
            self.put(record._replace(price=price))

    def flush(self) -> None:
        for interval in sorted(self._unwritten):
            self._write(self.intervals[interval])
        self._unwritten.clear()
        while len(self.intervals) > KEPT_INTERVALS:
            del self.intervals[next(iter(self.intervals))]

    def discharged_kwh(self) -> dict[date, float]:
        """By day, from about when trading began. A boot in 1970 must not pass for that."""
        traded = (day for day, totals in self.days.items() if totals.profit)
        first = min(traded, default=max(self.days, default=date.max)) - 7 * DAY
        return {day: totals.discharged_kwh for day, totals in self.days.items() if day >= first}

    def between(self, first: date, last: date) -> Totals:
        days = [totals for day, totals in self.days.items() if first <= day <= last]
        return Totals(*map(sum, zip(*days, strict=True)))


def _totals(record: IntervalRecord | None) -> Totals:
    """Energy that has no price yet earns nothing yet."""
    if record is None:
        return Totals()
    bought, sold = record.charged_kwh, record.discharged_kwh
    if record.price is None:
        return Totals(bought, sold)
    return Totals(
        bought, sold, (record.price * (sold - bought) - record.cost_per_mwh * sold) / 1000
    )
