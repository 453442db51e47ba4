"""Counts the energy that the battery moves, and what it earns."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any, NamedTuple

from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.storage.books import Books, add_up
from controller.storage.cycle_counts import CycleCount, discharged_by_day
from controller.storage.tables import DecisionRecord, IntervalRecord
from controller.timegrid import INTERVAL_S, PER_DAY, day_of, interval_at

KEPT_INTERVALS = 3 * PER_DAY


class Powers(NamedTuple):
    """In kW, with import and discharge positive."""

    grid: float
    grid_alone: float = 0.0
    twin: float = 0.0
    """Of a battery that only self-consumes."""
    grid_with_twin: float = 0.0


class Ledger:
    def __init__(
        self,
        settings: Settings,
        strategy: Strategy,
        prices: Mapping[int, float],
        write: Callable[[IntervalRecord], None],
    ) -> None:
        self._settings, self._strategy = settings, strategy
        self._prices, self._write = prices, write
        self._unwritten: set[int] = set()
        self._intervals: dict[int, IntervalRecord] = {}
        self._days: dict[date, Books] = {}
        self._in_days: dict[int, IntervalRecord | None] = {}
        """Each interval that has changed, as it was when its day was last added up."""
        self._recount: CycleCount | None = None

    @property
    def intervals(self) -> Mapping[int, IntervalRecord]:
        return self._intervals

    @property
    def days(self) -> Mapping[date, Books]:
        while self._in_days:
            interval, old = self._in_days.popitem()
            day = date.fromisoformat((new := self._intervals[interval]).day)
            change = add_up([new]) - (add_up([old]) if old else 0)
            self._days[day] = Books(*(change + self._days.get(day, Books())).tolist())
        return self._days

    def restore(self, intervals: Iterable[IntervalRecord], days: Mapping[date, Books]) -> None:
        self._intervals = {record.interval: record for record in intervals}
        self._days = dict(days)

    def count(self, start: float, end: float, power_kw: float, powers: Powers | None) -> None:
        """With no `powers` the meter is unseen, and only the battery's energy is counted."""
        while start < end:
            record = self._open(interval_at(start))
            stop = min(end, (record.interval + 1) * INTERVAL_S)
            hours, start = (stop - start) / 3600, stop
            rates = {"charged_kwh": -power_kw, "discharged_kwh": power_kw}
            if powers:
                rates |= {
                    "metered_s": 3600,
                    "imported_kwh": powers.grid,
                    "exported_kwh": -powers.grid,
                    "imported_alone_kwh": powers.grid_alone,
                    "exported_alone_kwh": -powers.grid_alone,
                    "twin_discharged_kwh": powers.twin,
                    "twin_imported_kwh": powers.grid_with_twin,
                    "twin_exported_kwh": -powers.grid_with_twin,
                }
            else:
                rates |= {"unmetered_s": 3600, "unmetered_kwh": power_kw}
            sums: dict[str, Any] = {
                name: (getattr(record, name) or 0.0) + max(rate, 0) * hours
                for name, rate in rates.items()
            }
            self._put(record._replace(**sums))

    def note(self, decision: DecisionRecord) -> None:
        """An interval keeps its first SoC and its last thresholds."""
        record = self._open(interval_at(decision.at))
        if record.soc_percent is None:
            record = record._replace(soc_percent=decision.soc_percent)
        if decision.charge_below is not None:
            below, above = decision.charge_below, decision.discharge_above
            record = record._replace(charge_below=below, discharge_above=above)
        self._put(record)

    def settle(self, interval: int, price: float) -> None:
        """A price may come, or be corrected, after its energy has moved."""
        if record := self._intervals.get(interval):
            buying, selling = self._strategy.terms.tariff.at(interval, price)
            self._put(record._replace(price=price, import_price=buying, export_price=selling))

    def charge(self, interval: int, own: float, alone: float, twin: float) -> None:
        record = self._intervals[interval]
        self._put(record._replace(charges=own, charges_alone=alone, twin_charges=twin))

    def settle_unpriced(self) -> None:
        for interval, record in self._intervals.items():
            if record.price is None and interval in self._prices:
                self.settle(interval, self._prices[interval])

    def flush(self) -> None:
        for interval in sorted(self._unwritten):
            self._write(self._intervals[interval])
        self._unwritten.clear()
        while len(self._intervals) > KEPT_INTERVALS and self.days:  # added up before any goes
            del self._intervals[next(iter(self._intervals))]

    def recount(self, count: CycleCount | None) -> None:
        self._recount = count

    def discharged_kwh(self) -> dict[date, float]:
        return discharged_by_day(self.days, self._recount, self._strategy)

    def budget_kwh(self, interval: int) -> float:
        """What the warranty still allows to be discharged, in the year of that interval."""
        strategy = self._strategy
        if not strategy.warranty:
            return math.inf
        return strategy.budget_kwh(self.discharged_kwh(), day_of(interval, strategy.zone))

    def _open(self, interval: int) -> IntervalRecord:
        if interval not in self._intervals:
            settings, price = self._settings, self._prices.get(interval)
            day = day_of(interval, settings.zone).isoformat()
            cost = settings.battery.discharge_cost_per_mwh
            self._put(IntervalRecord(settings.site.shadow, interval, day, cost, metered_s=0.0))
            if price is not None:
                self.settle(interval, price)
        return self._intervals[interval]

    def _put(self, record: IntervalRecord) -> None:
        """Adds or replaces an interval, in memory until `flush`."""
        old = self._intervals.get(record.interval)
        if record == old:
            return
        self._in_days.setdefault(record.interval, old)
        self._intervals[record.interval] = record
        self._unwritten.add(record.interval)
