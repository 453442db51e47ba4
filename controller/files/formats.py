"""The formats that we know. To add one, name its columns and pick its stamp convention.

Roles: `time`; `rt` and `da`, or `price` where `is_day_ahead` tells the market; `location`; and
whatever the convention or `wanted` looks at. A `|` separates names that a column may have.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from controller.errors import UserError
from controller.files import nyiso_stamps as nyiso
from controller.files import stamp_conventions as conventions
from controller.files.cells.header import Header, find_columns
from controller.files.cells.rows import Mask, Rows, quoted
from controller.files.cells.times import Times
from controller.files.five_minute_grid import Quotes
from controller.files.listing import Listing, Market
from controller.files.options import DateOrder, ReadOptions, Stamps

VALUE_ROLES = {
    "price": Market.REAL_TIME,
    "rt": Market.REAL_TIME,
    "da": Market.DAY_AHEAD,
    "load": Market.LOAD,
    "solar": Market.SOLAR,
}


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


def _by_market_column(day_ahead: str, real_time: str) -> Callable[[Rows, Times], Mask]:
    def is_day_ahead(cell: str) -> bool:
        if not re.fullmatch(f"{day_ahead}|{real_time}", cell, re.IGNORECASE):
            raise ValueError("is neither a day-ahead nor a real-time market")
        return bool(re.fullmatch(day_ahead, cell, re.IGNORECASE))

    return lambda rows, _: rows.convert("market", is_day_ahead, bool)


OWN = Format(
    "bess",
    {"time": "interval_start"},
    conventions.starting,
    optional={
        "rt": "rt_price",
        "da": "da_price",
        "load": "load_kw",
        "solar": "solar_kw",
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
    conventions.hour_ending,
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
    wanted=conventions.flag,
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
KNOWN = (
    *(OWN, NYISO, ERCOT_DAY_AHEAD, ERCOT_QUARTERS, ERCOT_SCED),
    *(CAISO, PJM, AEMO, GRIDSTATUS, GRIDSTATUS_UTC),
)


def formats_for(options: ReadOptions) -> dict[str, Format]:
    """By name. The one that the options describe, if they do, is tried first."""
    named = {"rt": options.rt_column, "da": options.da_column}
    columns = {role: name for role, name in named.items() if name}
    if not (columns or options.time_column or options.stamps):
        return {known.name: known for known in KNOWN}
    if options.time_column and not options.stamps:
        raise UserError(
            f"say whether {quoted(options.time_column)} has each interval's start or its end, "
            "with --stamps start or --stamps end"
        )
    columns["time"] = options.time_column or "interval_start"
    if options.clock_column:
        columns["clock"] = options.clock_column
    described = Format(
        "described by the options",
        columns,
        conventions.ending if options.stamps is Stamps.END else conventions.starting,
        OWN.optional,
    )
    return {each.name: each for each in (described, *KNOWN)}


def recognise(
    formats: Mapping[str, Format], location_column: str | None, cells: Sequence[str], place: str
) -> Header | None:
    for candidate in formats.values():
        names = {r: n.split("|") for r, n in {**candidate.optional, **candidate.columns}.items()}
        if location_column:
            names["location"] = [location_column, *names["location"]]
        columns = find_columns(cells, names, place)
        prices = [cells[columns[role]] for role in VALUE_ROLES if role in columns]
        if prices and columns.keys() >= candidate.columns.keys():
            if per_kwh := [name for name in prices if "kwh" in name.lower()]:
                raise UserError(f"{place}: {quoted(per_kwh[0])} is per kWh; convert it to MWh")
            return Header(candidate.name, columns, len(cells))
    return None
