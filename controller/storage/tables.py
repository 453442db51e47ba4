"""The tables of the database, and their rows. `interval` is Unix time ÷ 300."""

import json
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
    correction_per_mwh: float | None = None
    """How far a learned model moved the worth of a stored MWh."""
    import_price: float | None = None
    """With a tariff."""
    export_price: float | None = None
    min_power_kw: float | None = None
    """Behind a meter."""
    max_power_kw: float | None = None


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
    import_price: float | None = None
    export_price: float | None = None
    imported_kwh: float = 0.0
    exported_kwh: float = 0.0
    imported_alone_kwh: float = 0.0
    """What the site would have imported with no battery."""
    exported_alone_kwh: float = 0.0
    metered_s: float = 300.0
    """How much of it the imports and exports cover. Older formats took it for all."""
    unmetered_s: float = 0.0
    unmetered_kwh: float = 0.0
    """What was discharged in that time."""
    twin_discharged_kwh: float | None = None
    """Of a simulated battery that only self-consumes. Older formats had none."""
    twin_imported_kwh: float | None = None
    twin_exported_kwh: float | None = None
    charges: float = 0.0
    """Its share of the daily charge, and what it added to the month's demand charges."""
    charges_alone: float = 0.0
    twin_charges: float = 0.0


class Metered(NamedTuple):
    """Means. The solar is what the sun offered."""

    interval: int
    load_kw: float | None
    solar_kw: float | None


class Forecasted(Metered):
    pass


class PriceForecasts(NamedTuple):
    """An interval's last forecast at each lead. A new row takes the place of one a year old."""

    slot: int
    interval: int
    known_from: int
    last: float
    an_hour_before: float | None
    four_hours_before: float | None
    twelve_hours_before: float | None


class Note(NamedTuple):
    """A small piece of state, as JSON."""

    name: str
    value: str


Record = (
    RealTimePrice
    | DayAheadPrice
    | DecisionRecord
    | IntervalRecord
    | Metered
    | PriceForecasts
    | Note
)

TABLES: dict[type[Record], str] = {
    RealTimePrice: "real_time",
    DayAheadPrice: "day_ahead",
    DecisionRecord: "decisions",
    IntervalRecord: "intervals",
    Note: "notes",
    Metered: "meter",
    Forecasted: "forecast",
    PriceForecasts: "price_forecast",
}

_VERSION_1 = """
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

_LOAD_AND_SOLAR = "(interval INTEGER PRIMARY KEY, load_kw REAL, solar_kw REAL) STRICT"
_GROWN_DECISIONS = "correction_per_mwh import_price export_price min_power_kw max_power_kw"
_GROWN_INTERVALS = {  # each new column, and what an older row has in it
    "import_price": "price",
    "export_price": "price",
    "imported_kwh": "charged_kwh",
    "exported_kwh": "discharged_kwh",
    "imported_alone_kwh": "0.0",
    "exported_alone_kwh": "0.0",
}
_VERSION_2 = ";".join(
    [
        *(f"CREATE TABLE {name} {_LOAD_AND_SOLAR}" for name in ("meter", "forecast")),
        *(f"ALTER TABLE decisions ADD COLUMN {name} REAL" for name in _GROWN_DECISIONS.split()),
        *(f"ALTER TABLE intervals ADD COLUMN {name} REAL" for name in _GROWN_INTERVALS),
        "UPDATE intervals SET " + ", ".join(map(" = ".join, _GROWN_INTERVALS.items())),
    ]
)

_PRICE_FORECAST = """price_forecast (
    slot INTEGER PRIMARY KEY, interval INTEGER NOT NULL, known_from INTEGER NOT NULL,
    last REAL NOT NULL, an_hour_before REAL, four_hours_before REAL, twelve_hours_before REAL
) STRICT"""
_VERSION_3 = ";".join(
    [
        f"CREATE TABLE {_PRICE_FORECAST}",
        *(
            f"ALTER TABLE intervals ADD COLUMN {name} REAL DEFAULT {json.dumps(default)}"
            for name, default in IntervalRecord._field_defaults.items()
            if IntervalRecord._fields.index(name) >= IntervalRecord._fields.index("metered_s")
        ),
    ]
)

STEPS = (_VERSION_1, _VERSION_2, _VERSION_3)
"""A new database takes the same steps as an old one that is brought up to date."""

VERSION_2_AS_LATEST = f"""
PRAGMA temp_store = MEMORY;
CREATE TEMP TABLE {_PRICE_FORECAST};
"""
VERSION_1_AS_LATEST = f"""{VERSION_2_AS_LATEST}
CREATE TEMP TABLE meter {_LOAD_AND_SOLAR};
CREATE TEMP TABLE forecast {_LOAD_AND_SOLAR};
CREATE TEMP VIEW intervals AS
    SELECT *, {", ".join(f"{old} AS {new}" for new, old in _GROWN_INTERVALS.items())}
    FROM main.intervals;
"""
"""For reading one that may not be written to. It changes nothing in the file."""
