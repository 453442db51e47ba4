"""Counts the energy that the battery moves, and what it earns."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date

from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.storage.cycle_counts import CycleCount, discharged_by_day
from controller.storage.database import Totals
from controller.storage.tables import DecisionRecord, IntervalRecord
from controller.timegrid import INTERVAL_S, PER_DAY, day_of, interval_at

KEPT_INTERVALS = 3 * PER_DAY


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
        self._days: dict[date, Totals] = {}
        self._recount: CycleCount | None = None

    @property
    def intervals(self) -> Mapping[int, IntervalRecord]:
        return self._intervals

    @property
    def days(self) -> Mapping[date, Totals]:
        return self._days

    def restore(self, intervals: Iterable[IntervalRecord], days: Mapping[date, Totals]) -> None:
        self._intervals = {record.interval: record for record in intervals}
        self._days = dict(days)

    def count(
        self, start: float, end: float, power_kw: float, grid_kw: float, alone_kw: float
    ) -> None:
        """`alone_kw` is what the grid's power would have been with no battery."""
        while (power_kw or grid_kw or alone_kw) and start < end:
            record = self._open(interval_at(start))
            stop = min(end, (record.interval + 1) * INTERVAL_S)
            hours, start = (stop - start) / 3600, stop
            self._put(
                record._replace(
                    charged_kwh=record.charged_kwh + max(-power_kw, 0) * hours,
                    discharged_kwh=record.discharged_kwh + max(power_kw, 0) * hours,
                    imported_kwh=record.imported_kwh + max(grid_kw, 0) * hours,
                    exported_kwh=record.exported_kwh + max(-grid_kw, 0) * hours,
                    imported_alone_kwh=record.imported_alone_kwh + max(alone_kw, 0) * hours,
                    exported_alone_kwh=record.exported_alone_kwh + max(-alone_kw, 0) * hours,
                )
            )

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

    def settle_unpriced(self) -> None:
        for interval, record in self._intervals.items():
            if record.price is None and interval in self._prices:
                self.settle(interval, self._prices[interval])

    def flush(self) -> None:
        for interval in sorted(self._unwritten):
            self._write(self._intervals[interval])
        self._unwritten.clear()
        while len(self._intervals) > KEPT_INTERVALS:
            del self._intervals[next(iter(self._intervals))]

    def recount(self, count: CycleCount | None) -> None:
        self._recount = count

    def discharged_kwh(self) -> dict[date, float]:
        return discharged_by_day(self._days, self._recount, self._strategy)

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
            self._put(IntervalRecord(settings.site.shadow, interval, day, cost))
            if price is not None:
                self.settle(interval, price)
        return self._intervals[interval]

    def _put(self, record: IntervalRecord) -> None:
        """Adds or replaces an interval, in memory until `flush`."""
        old = self._intervals.get(record.interval)
        if record == old:
            return
        day = date.fromisoformat(record.day)
        parts = zip(self._days.get(day, Totals()), _totals(record), _totals(old), strict=True)
        self._days[day] = Totals(*(total + new - gone for total, new, gone in parts))
        self._intervals[record.interval] = record
        self._unwritten.add(record.interval)


def _totals(record: IntervalRecord | None) -> Totals:
    """Energy that has no price yet earns nothing yet."""
    if record is None:
        return Totals()
    if record.import_price is None or record.export_price is None:
        return Totals(record.charged_kwh, record.discharged_kwh)
    buying, selling = record.import_price / 1000, record.export_price / 1000
    bill = buying * record.imported_kwh - selling * record.exported_kwh
    alone = buying * record.imported_alone_kwh - selling * record.exported_alone_kwh
    wear = record.cost_per_mwh * record.discharged_kwh / 1000
    return Totals(record.charged_kwh, record.discharged_kwh, alone - bill - wear, bill, alone)
