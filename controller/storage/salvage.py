"""Carries what can still be read of a damaged database over to a new one."""

import contextlib
import sqlite3
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from controller.storage.database import Database, connect
from controller.storage.directory import Damaged, set_aside
from controller.storage.tables import TABLES, VERSION_1_AS_LATEST, IntervalRecord, Record

_UNREADABLE = (sqlite3.Error, TypeError, ValueError, OverflowError)
_BATCH_ROWS = 1000
"""A row of nonsense costs its whole batch."""
_MOST_HOLES = 1000


def rebuild(path: Path) -> Path:
    """Returns where the damaged file has been set aside."""
    aside = set_aside(path)
    with Database(path) as fresh, contextlib.closing(connect(aside, read_only=True)) as old:
        with contextlib.suppress(sqlite3.Error):
            old.execute("PRAGMA writable_schema = ON")  # lets it read a file that is cut short
        with contextlib.suppress(sqlite3.Error):
            if "import_price" not in {
                row[1] for row in old.execute("PRAGMA table_info(intervals)")
            }:
                old.executescript(VERSION_1_AS_LATEST)
        for kind, table in TABLES.items():
            is_split = kind is IntervalRecord
            key = "interval" if is_split else "rowid"
            for part in ("shadow = 0", "shadow = 1") if is_split else ("1",):
                query = f"SELECT {key}, * FROM {table} WHERE {part} AND {key} >= ? ORDER BY {key}"
                rows = _readable(old, kind, query)
                while batch := list(islice(rows, _BATCH_ROWS)):
                    with contextlib.suppress(Damaged):
                        fresh.write(batch)
    return aside


def _readable(old: sqlite3.Connection, kind: type[Record], query: str) -> Iterator[Record]:
    """A scan ends at the first bad page, so it is taken up again beyond each."""
    start: int | None = 0
    for _ in range(_MOST_HOLES):
        if start is None:
            return
        with contextlib.suppress(*_UNREADABLE):
            for key, *row in old.execute(query, (start,)):
                start = max(start, key + 1)
                yield kind(*row)
            return
        start = _beyond_the_hole(old, query, start)


def _beyond_the_hole(old: sqlite3.Connection, query: str, start: int) -> int | None:
    def can_read(step: int) -> bool:
        with contextlib.suppress(*_UNREADABLE):
            old.execute(f"{query} LIMIT 2", (start + step,)).fetchall()
            return True
        return False

    far = next(filter(can_read, (2**power for power in range(32))), None)
    return far and start + bisect_left(range(far), True, lo=far // 2 + 1, key=can_read)
