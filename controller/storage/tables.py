"""The tables of the database, and their rows. `interval` is Unix time ÷ 300."""

from typing import NamedTuple


class RealTimePrice(NamedTuple):
    interval: int
    price: float
    heard: bool
    """It came from the live feed, and not from a file."""


class DayAheadPrice(NamedTuple):
    interval: int
    price: float


class DecisionRecord(NamedTuple):
    shadow: bool
    at: float
    power_kw: float
    reason: str
    limited_by: str | None
    price: float | None
    soc_percent: float | None
    charge_below: float | None
    discharge_above: float | None


class IntervalRecord(NamedTuple):
    """The energy that one interval moved, and how things stood as it began."""

    shadow: bool
    interval: int
    day: str
    cost_per_mwh: float
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    price: float | None = None
    soc_percent: float | None = None
    charge_below: float | None = None
    discharge_above: float | None = None


class Note(NamedTuple):
    """A small piece of state, as JSON."""

    name: str
    value: str


Record = RealTimePrice | DayAheadPrice | DecisionRecord | IntervalRecord | Note

TABLES: dict[type[Record], str] = {
    RealTimePrice: "real_time",
    DayAheadPrice: "day_ahead",
    DecisionRecord: "decisions",
    IntervalRecord: "intervals",
    Note: "notes",
}

SCHEMA = """
CREATE TABLE IF NOT EXISTS real_time (
    interval INTEGER PRIMARY KEY, price REAL NOT NULL, heard INTEGER NOT NULL
) STRICT;
CREATE TABLE IF NOT EXISTS day_ahead (interval INTEGER PRIMARY KEY, price REAL NOT NULL) STRICT;
CREATE TABLE IF NOT EXISTS decisions (
    shadow INTEGER NOT NULL, at REAL NOT NULL, power_kw REAL NOT NULL, reason TEXT NOT NULL,
    limited_by TEXT, price REAL, soc_percent REAL, charge_below REAL, discharge_above REAL
) STRICT;
CREATE INDEX IF NOT EXISTS decisions_by_time ON decisions (at);
CREATE TABLE IF NOT EXISTS intervals (
    shadow INTEGER NOT NULL, interval INTEGER NOT NULL, day TEXT NOT NULL,
    cost_per_mwh REAL NOT NULL, charged_kwh REAL NOT NULL, discharged_kwh REAL NOT NULL,
    price REAL, soc_percent REAL, charge_below REAL, discharge_above REAL,
    PRIMARY KEY (shadow, interval)
) STRICT, WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;
"""
