"""The month's peaks of import, and the charges that do not follow the energy."""

from collections.abc import Sequence

import numpy as np

from controller.demand import Ceiling, Peaks, imports_before, month_start
from controller.history import History, Series
from controller.site.books.ledger import Ledger
from controller.tariff import Tariff
from controller.timegrid import PER_HOUR
from controller.valuation.plan import Plan


class DemandBook:
    """It stores nothing of its own: the peaks follow from the imports that the ledger stored."""

    def __init__(self, tariff: Tariff, ledger: Ledger, now: int) -> None:
        self._tariff, self._ledger, self._open = tariff, ledger, now
        self._imports: list[dict[int, float]] = [{}, {}, {}]
        self._peaks = [Peaks(tariff) for _ in self._imports]

    @property
    def peaks(self) -> Sequence[Peaks]:
        """With the battery, without, and with one that only self-consumes."""
        return self._peaks

    def imports(self) -> tuple[Series, ...]:
        start = month_start(self._tariff, self._open)
        return tuple(Series.between(held, start, self._open) for held in self._imports)

    def add_stored(self, history: History) -> None:
        """Where the books have no record, as before the site joined, the load stands in."""
        if not self._tariff.has_demand:
            return
        for held, stored in zip(self._imports, history.imports, strict=False):
            stored.before(self._open).add_to(held)
        seed = imports_before(self._tariff, history, self._open)
        filled = (np.where(np.isnan(it.values), seed.values, it.values) for it in self.imports())
        self._peaks = [Peaks(self._tariff, Series(seed.start, kw)) for kw in filled]

    def advance(self, now: int) -> None:
        """Enters the interval that has ended."""
        if now <= self._open:
            return
        interval, self._open = self._open, now
        record = self._ledger.intervals.get(interval)
        if record and record.metered_s:
            charges = [self._tariff.daily_charge_in(interval)] * 3
            kwh = record.imported_kwh, record.imported_alone_kwh, record.twin_imported_kwh or 0.0
            for whose in range(3) if self._tariff.has_demand else ():
                self._imports[whose][interval] = import_kw = kwh[whose] * PER_HOUR
                charges[whose] += self._peaks[whose].add(interval, import_kw)
            self._ledger.charge(interval, *charges)
        if interval < month_start(self._tariff, now):
            self._imports = [{}, {}, {}]

    def ceiling(self, plan: Plan | None) -> Ceiling | None:
        levels_kw = dict(plan.request.levels_kw) if plan else {}
        return self._peaks[0].ceiling(self._open, levels_kw) if self._tariff.has_demand else None
