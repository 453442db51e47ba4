import sqlite3
from contextlib import closing

import pytest

from controller.storage.database import Database
from controller.storage.salvage import rebuild
from controller.storage.tables import TABLES, IntervalRecord, RealTimePrice

ROWS = range(5_800_000, 5_820_000)


@pytest.mark.parametrize(
    "record",
    [
        lambda at: IntervalRecord(False, at, "2025-03-01", 10.0, 0.0, 10.0, 50.0),
        lambda at: RealTimePrice(at, 41.7, True),
    ],
)
def test_bad_pages_cost_only_their_own_rows(tmp_path, record):
    path = tmp_path / "site.db"
    with Database(path) as database:
        database.write(map(record, ROWS))
    with path.open("r+b") as file:
        for page in (7, 20, 21, 60):  # the first is the table's first leaf
            file.seek(4096 * page)
            file.write(bytes(4096))
    rebuild(path)
    with closing(sqlite3.connect(path)) as connection:
        kept = connection.execute(f"SELECT * FROM {TABLES[type(record(0))]}").fetchall()
    assert set(kept) < set(map(record, ROWS))
    assert kept[-1] == record(ROWS[-1])
    assert len(kept) > 0.94 * len(ROWS)
