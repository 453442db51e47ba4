"""The recent forecasts of prices, as the same record that a backtest keeps."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.history import NOTHING, REACH, Heard, History, Issue, Series
from controller.models.forecast import REMEMBERED
from controller.site.facts import PriceForecast
from controller.storage.database import forecast_rows
from controller.storage.tables import Record
from controller.timegrid import INTERVAL_S


class RecentForecasts:
    """An interval's row is stored once it has passed, which spares the disk every revision."""

    def __init__(self, write: Callable[[Record], None], now: int) -> None:
        self._write, self._stored_until = write, now
        self._heard = Heard()
        self._waiting: dict[int, dict[int, float]] = defaultdict(dict)
        """By the interval from which they are known. Any number of issues in one make one."""

    @property
    def heard(self) -> Heard:
        return self._heard

    def take(self, fact: PriceForecast, now: int) -> bool:
        """Whether it bears on the present interval's plan."""
        first = Issue(fact.issued, NOTHING).known_from
        if first <= now - REACH:
            return False
        self._waiting[first] |= {i: p for i, p in fact.prices.items() if 0 <= i - first < REACH}
        return first <= now

    def added_to(self, history: History, now: int) -> History:
        if due := self._issues(until=now):
            self._heard = self._heard.after(due, now - REMEMBERED, now + REACH)
            for issue in due:
                del self._waiting[issue.known_from]
        self._store(now)
        return replace(history, heard=self._heard, issues=self._issues(until=now + REACH))

    def add_stored(self, history: History, now: int) -> None:
        """What is in memory stands, since it may be newer than what had reached the disk."""
        own, stored = (
            it.window(now - REMEMBERED, now + REACH) for it in (self._heard, history.heard)
        )
        self._heard = Heard(own.start, np.where(np.isnan(own.issued), stored.table, own.table))
        for issued, prices in history.issues:
            prices.add_to(self._waiting[int(issued) // INTERVAL_S])

    def flush(self, now: int) -> None:
        """Stores what is said of the future too, for the next start."""
        self._store(now + REACH)

    def _issues(self, until: int) -> list[Issue]:
        due = sorted(first for first in self._waiting if first <= until)
        return [Issue(first * INTERVAL_S, Series.of(self._waiting[first])) for first in due]

    def _store(self, until: int) -> None:
        if until > self._stored_until:
            for row in forecast_rows(self._heard.window(self._stored_until, until)):
                self._write(row)
            self._stored_until = until
