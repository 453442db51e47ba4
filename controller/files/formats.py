"""The formats that we know. To add one, name its columns and pick its stamp convention.

Roles: `time`; `rt` and `da`, or `price` where `is_day_ahead` tells the market; `load` and
`solar`; `location`; a meter's `reading`, with the `site`, `channel`, `id` and `unit` that it is of;
and whatever the convention or `wanted` looks at. A `|` separates names
that a column may have.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from controller.files import nyiso_stamps as nyiso
from controller.files import stamp_conventions as conventions
from controller.files.cells import nem12
from controller.files.cells.header import UNNAMED
from controller.files.cells.rows import Mask, Rows, flag
from controller.files.cells.times import Times
from controller.files.five_minute_grid import Quotes
from controller.files.listing import Listing, Market
from controller.files.numbered_periods import hour_ending
from controller.files.options import DateOrder, MeterUnit

VALUE_ROLES = {
    "price": Market.REAL_TIME,
    "rt": Market.REAL_TIME,
    "da": Market.DAY_AHEAD,
    "load": Market.LOAD,
    "solar": Market.SOLAR,
}


def is_value(role: str) -> bool:
    return role in VALUE_ROLES or role.startswith(("reading", "forecast"))


@dataclass(frozen=True)
class Format:
    name: str
    columns: Mapping[str, str]
    convention: Callable[[Listing], Quotes]
    optional: Mapping[str, str] = field(default_factory=dict)
    """At least one of the price columns must be there."""
    zone: str | None = None
    """The market's."""
    stamped_in: str | None = None
    """The zone of the stamps, where it is not the market's."""
    date_order: DateOrder | None = None
    is_day_ahead: Callable[[Rows, Times], Mask] | None = None
    wanted: Callable[[str], bool] | None = None
    """Whether a row is a price, by its `kind`."""
    wide: str | None = None
    """The role of the column that `--location` names, where each location has its own."""
    is_folded: bool = False
    """It has a column for each period."""
    unit: MeterUnit | None = None
    """Of readings that are each period's energy, where the file does not say."""


def _by_market_column(day_ahead: str, real_time: str) -> Callable[[Rows, Times], Mask]:
    def is_day_ahead(cell: str) -> bool:
        if not re.fullmatch(f"{day_ahead}|{real_time}", cell, re.IGNORECASE):
            raise ValueError("is neither a day-ahead nor a real-time market")
        return bool(re.fullmatch(day_ahead, cell, re.IGNORECASE))

    return lambda rows, _: rows.convert("market", is_day_ahead, bool)


def _in_any_unit(*names: str) -> str:
    return "|".join(f"{name}_{unit}" for name in names for unit in ("kw", "w", "kwh", "wh"))


OWN = Format(
    "bess",
    {"time": f"interval_start|{UNNAMED}"},
    conventions.as_described,
    optional={
        "rt": "rt_price",
        "da": "da_price",
        "load": _in_any_unit("load", "consumption"),
        "solar": _in_any_unit("solar", "pv"),
        "location": "location",
    },
)
NYISO = Format(
    "NYISO",
    {"time": "Time Stamp", "location": "Name", "price": "LBMP"},
    nyiso.place,
    zone="America/New_York",
    date_order=DateOrder.MONTH_FIRST,
    is_day_ahead=nyiso.is_day_ahead,
)
_ERCOT = {
    "location": "Settlement Point|Settlement Point Name",
    "repeated": "Repeated Hour Flag|DST Flag",
}
ERCOT_DAY_AHEAD = Format(
    "ERCOT day-ahead",
    {**_ERCOT, "time": "Delivery Date", "hour": "Hour Ending", "da": "Settlement Point Price"},
    hour_ending,
    zone="America/Chicago",
    date_order=DateOrder.MONTH_FIRST,
)
ERCOT_QUARTERS = replace(
    ERCOT_DAY_AHEAD,
    name="ERCOT 15-minute",
    columns={
        **_ERCOT,
        "time": "Delivery Date",
        "hour": "Delivery Hour",
        "quarter": "Delivery Interval",
        "rt": "Settlement Point Price",
    },
    optional={"kind": "Settlement Point Type"},
    wanted=lambda kind: not kind.upper().endswith("EW"),  # a zone's energy-weighted twin
)
ERCOT_SCED = replace(
    ERCOT_DAY_AHEAD,
    name="ERCOT SCED",
    columns={**_ERCOT, "time": "SCED Timestamp", "rt": "LMP"},
    convention=conventions.run_times,
)
CAISO = Format(
    "CAISO OASIS",
    {
        "time": "INTERVALSTARTTIME_GMT",
        "end": "INTERVALENDTIME_GMT",
        "location": "NODE",
        "market": "MARKET_RUN_ID",
        "kind": "LMP_TYPE",
        "price": "MW|VALUE|PRC",
    },
    conventions.start_and_end,
    zone="America/Los_Angeles",
    stamped_in="UTC",
    is_day_ahead=_by_market_column("DAM", "RTM|RTPD"),
    wanted=lambda kind: kind.upper() == "LMP",
)
PJM = Format(
    "PJM Data Miner",
    {"time": "datetime_beginning_utc", "location": "pnode_name"},
    conventions.starting,
    optional={"rt": "total_lmp_rt", "da": "total_lmp_da", "kind": "row_is_current"},
    zone="America/New_York",
    stamped_in="UTC",
    date_order=DateOrder.MONTH_FIRST,
    wanted=flag,
)
AEMO = Format(
    "AEMO",
    {"time": "SETTLEMENTDATE", "location": "REGION|REGIONID", "rt": "RRP"},
    conventions.ending,
    zone="Australia/Brisbane",  # UTC+10 all year, like the market's clock
)
GRIDSTATUS = Format(
    "gridstatus",
    {
        "time": "interval_start_local|interval_start",
        "end": "interval_end_local|interval_end",
        "location": "location",
        "market": "market",
        "price": "lmp|spp",
    },
    conventions.start_and_end,
    is_day_ahead=_by_market_column("DAY.AHEAD.*", "REAL.TIME.*"),
)
GRIDSTATUS_UTC = replace(
    GRIDSTATUS,
    name="gridstatus in UTC",
    columns={**GRIDSTATUS.columns, "time": "interval_start_utc", "end": "interval_end_utc"},
    stamped_in="UTC",
)
ENTSO_E = Format(
    "ENTSO-E",
    {
        "time": "MTU (CET/CEST)|MTU (CET)|MTU (EET/EEST)|MTU (WET/WEST)|MTU (UTC)",
        "da": "Day-ahead Price",
    },
    conventions.starting,
    optional={"location": "Area"},
    date_order=DateOrder.DAY_FIRST,
)
NORD_POOL = Format(
    "Nord Pool",
    {"time": f"Date|{UNNAMED}", "clock": "Hours", "da": "SYS"},
    conventions.starting,
    zone="Europe/Oslo",
    date_order=DateOrder.DAY_FIRST,
    wide="da",
)
NEM12 = Format(
    nem12.HEADER.format_name,
    nem12.HEADER.titles,
    conventions.starting,
    zone=AEMO.zone,
    unit=MeterUnit.KWH,
)
AMBER = Format(
    "Amber",
    {"time": "NEM Time", "channel": "Channel Type", "reading": "Usage"},
    conventions.ending,
    optional={"id": "Channel Identifier"},
    zone=AEMO.zone,
    date_order=DateOrder.DAY_FIRST,
    unit=MeterUnit.KWH,
)
_CHANNEL = "RegisterCode|CON/GEN|Channel Type|Channel|Register|Suffix|Direction"
ROW_A_READING = Format(
    "a row for each reading",
    {
        "time": "StartDate|Start Time|interval_start",
        "channel": _CHANNEL,
        "reading": "ProfileReadValue|Usage|kWh",
    },
    conventions.starting,
    optional={"site": "NMI", "unit": "UOM|Unit", "kind": "QualityFlag"},
    date_order=DateOrder.DAY_FIRST,
    wanted=lambda quality: quality.upper() != "N",  # null
    unit=MeterUnit.KWH,
)
ROW_A_DAY = Format(
    "a row for each day",
    {"time": "Date|Day|Interval Date|Read Date"},
    conventions.starting,
    optional={"site": "NMI", "channel": _CHANNEL, "unit": "UOM|Unit"},
    date_order=DateOrder.DAY_FIRST,
    is_folded=True,
    unit=MeterUnit.KWH,
)
ENERGY_DASHBOARD = Format(
    "Home Assistant's Energy dashboard",
    {"id": "entity_id", "channel": "type", "unit": "unit"},
    conventions.starting,
    is_folded=True,
    unit=MeterUnit.KWH,
)
SENSOR_HISTORY = Format(
    "Home Assistant's history",
    {"time": "last_changed", "channel": "entity_id", "reading": "state"},
    conventions.starting,
)
FORECASTS = Format(
    "price forecasts",
    {"issued": "issued", "time": "interval_start", "forecast": "forecast_price"},
    conventions.starting,
    optional={"location": "location"},
)
KNOWN = (
    *(FORECASTS, OWN, NYISO, ERCOT_DAY_AHEAD, ERCOT_QUARTERS, ERCOT_SCED),
    *(CAISO, PJM, AEMO, GRIDSTATUS, GRIDSTATUS_UTC, ENTSO_E, NORD_POOL),
    *(NEM12, AMBER, ROW_A_READING, ROW_A_DAY, ENERGY_DASHBOARD, SENSOR_HISTORY),
)
