"""The site's SQLite database of prices, decisions and energy."""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from itertools import groupby, product, starmap
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

import numpy as np

from controller.errors import UserError
from controller.history import RECORD_DAYS, Heard, History, Series
from controller.storage.books import Books, add_up
from controller.storage.directory import Damaged, TooNew
from controller.storage.tables import (
    STEPS,
    TABLES,
    VERSION_1_AS_LATEST,
    VERSION_2_AS_LATEST,
    DayAheadPrice,
    DecisionRecord,
    IntervalRecord,
    PriceForecasts,
    RealTimePrice,
    Record,
)
from controller.timegrid import PER_DAY, PER_HOUR

VERSION = len(STEPS)

_DISK_TROUBLE = ("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY")


class Unavailable(UserError):
    """The file may be sound, but cannot be used just now."""


class Database:
    def __init__(self, path: Path, read_only: bool = False) -> None:
        self.path = path
        with self._explained():
            self._connection = connect(path, read_only)
            try:
                self._prepare(read_only)
            except BaseException:
                self._connection.close()
                raise

    def _prepare(self, read_only: bool) -> None:
        [(version,)] = self._connection.execute("PRAGMA user_version")
        if version > VERSION:
            raise TooNew(self.path, version, VERSION)
        if read_only:
            older = {1: VERSION_1_AS_LATEST, 2: VERSION_2_AS_LATEST}
            self._connection.executescript(older.get(version, ""))
            return
        self._connection.execute("PRAGMA journal_mode = WAL")
        self._connection.execute("PRAGMA synchronous = FULL")
        if version < VERSION:
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                # Another may have done it, until the lock was ours.
                [(version,)] = self._connection.execute("PRAGMA user_version")
                for statement in ";".join(STEPS[version:]).split(";"):
                    self._connection.execute(statement)
                self._connection.execute(f"PRAGMA user_version = {VERSION}")

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def verify(self) -> None:
        if (verdict := self._rows("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise Damaged(self.path, " ".join(verdict.split()))

    def write(self, records: Iterable[Record]) -> None:
        """All of them or none."""
        with self._explained(), self._connection:
            for kind, rows in groupby(records, lambda record: type(record)):
                marks = ", ".join("?" * len(kind._fields))
                self._connection.executemany(f"REPLACE INTO {TABLES[kind]} VALUES ({marks})", rows)

    def add_history(self, history: History) -> None:
        def rows(series: Series) -> Iterator[tuple[int, float]]:
            intervals, prices = series.known()
            return zip(intervals.tolist(), prices.tolist(), strict=True)

        self.write(RealTimePrice(*row, heard=False) for row in rows(history.real_time))
        self.write(DayAheadPrice(*row) for row in rows(history.day_ahead))
        self.write(forecast_rows(history.heard))
        with self._explained(), self._connection:  # a file of one leaves the other as it is
            for name, series in (("load_kw", history.load), ("solar_kw", history.solar)):
                update = f"ON CONFLICT DO UPDATE SET {name} = excluded.{name}"
                query = f"INSERT INTO meter (interval, {name}) VALUES (?, ?) {update}"
                self._connection.executemany(query, rows(series))

    def history(self, start: int, end: int, shadow: bool | None = None) -> History:
        """With `shadow`, it has the imports of those books too."""

        def series(table: str, column: str = "price") -> Series:
            query = f"""
                SELECT interval, {column} FROM {table}
                WHERE interval >= ? AND interval < ? AND {column} NOT NULL
            """
            with self._explained():
                rows = np.fromiter(self._connection.execute(query, (start, end)), "i8, f8")
            first = int(rows["f0"].min(initial=end))
            values = np.full(int(rows["f0"].max(initial=first - 1)) - first + 1, np.nan)
            values[rows["f0"] - first] = rows["f1"]
            return Series(first, values)

        metered = product(("meter", "forecast"), ("load_kw", "solar_kw"))
        prices, heard = (series("real_time"), series("day_ahead")), self._heard(start, end)
        history = replace(History(*prices, *starmap(series, metered)), heard=heard)
        if shadow is None:
            return history
        books = f"(SELECT * FROM intervals WHERE shadow = {shadow:d})"
        columns = "imported_kwh", "imported_alone_kwh", "twin_imported_kwh"
        return replace(
            history, imports=tuple(series(books, f"{PER_HOUR} * {it}") for it in columns)
        )

    def _heard(self, start: int, end: int) -> Heard:
        query = "SELECT * FROM price_forecast WHERE interval >= ? AND interval < ?"
        if not len(rows := np.array(self._rows(query, start, end), float)):
            return Heard()
        intervals = rows[:, 1].astype(np.int64)
        heard = Heard().window(int(intervals.min()), int(intervals.max()) + 1)
        heard.table[:, intervals - heard.start] = rows[:, 2:].T
        return heard

    def latest_price_before(self, end: int) -> int | None:
        latest: int | None = self._rows(
            "SELECT max(interval) FROM real_time WHERE interval < ?", end
        )[0][0]
        return latest

    def count_prices(self, start: int, end: int) -> int:
        query = "SELECT count(*) FROM real_time WHERE interval >= ? AND interval < ?"
        return int(self._rows(query, start, end)[0][0])

    def heard_from(self, start: int) -> set[int]:
        query = "SELECT interval FROM real_time WHERE interval >= ? AND heard"
        return {interval for (interval,) in self._rows(query, start)}

    def decisions(self, start: float, end: float) -> Iterator[DecisionRecord]:
        query = "SELECT * FROM decisions WHERE at >= ? AND at < ? ORDER BY at, rowid"
        with self._explained():
            yield from starmap(DecisionRecord, self._connection.execute(query, (start, end)))

    def latest_intervals(self, shadow: bool, count: int) -> list[IntervalRecord]:
        query = "SELECT * FROM intervals WHERE shadow = ? ORDER BY interval DESC LIMIT ?"
        return [IntervalRecord(*row) for row in reversed(self._rows(query, shadow, count))]

    def daily_totals(self, shadow: bool) -> dict[date, Books]:
        query = "SELECT * FROM intervals WHERE shadow = ? ORDER BY day"
        with self._explained():
            records = starmap(IntervalRecord, self._connection.execute(query, (shadow,)))
            return {
                date.fromisoformat(day): Books(*add_up(list(rows)).tolist())
                for day, rows in groupby(records, attrgetter("day"))
            }

    def notes(self) -> dict[str, str]:
        return dict(self._rows("SELECT name, value FROM notes"))

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._explained():
            return self._connection.execute(query, values).fetchall()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(_DISK_TROUBLE):
                raise Unavailable(f"cannot use {self.path}: {error}") from None
            raise Damaged(self.path, error) from None


def forecast_rows(heard: Heard) -> Iterator[PriceForecasts]:
    """SQLite stores a NaN as NULL."""
    for at in np.flatnonzero(~np.isnan(heard.issued)).tolist():
        interval, (issued, *prices) = heard.start + at, heard.table[:, at].tolist()
        yield PriceForecasts(interval % (RECORD_DAYS * PER_DAY), interval, int(issued), *prices)


def connect(path: Path, read_only: bool) -> sqlite3.Connection:
    def opened(options: str) -> sqlite3.Connection:
        address = f"{path.absolute().as_uri()}?{options}"
        return sqlite3.connect(address, uri=True, timeout=30, check_same_thread=False)

    if not read_only:
        return opened("mode=rwc")
    # A reader must make SQLite's companion files if they are not there, which it may not be
    # allowed to. With no log beside it the database is complete, and can be read as it stands.
    return opened("mode=ro" if Path(f"{path}-wal").exists() else "immutable=1")
