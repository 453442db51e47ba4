"""What a user can say about price files, where the files do not say it themselves."""

from dataclasses import dataclass
from enum import StrEnum


class Stamps(StrEnum):
    """Which end of its interval a stamp marks."""

    START = "start"
    END = "end"


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Duplicates(StrEnum):
    """Which of two different prices for one interval to keep."""

    FIRST = "first"
    LAST = "last"
    NEITHER = "neither"


class PriceUnit(StrEnum):
    MWH = "MWh"
    KWH = "kWh"
    CENTS = "c/kWh"


class MeterUnit(StrEnum):
    """Mean power, or the energy of a row's period."""

    W = "W"
    KW = "kW"
    MW = "MW"
    WH = "Wh"
    KWH = "kWh"
    MWH = "MWh"


@dataclass(frozen=True)
class ReadOptions:
    location: str | None = None
    nmi: str | None = None
    timezone: str | None = None
    site_zone: str | None = None
    """Places stamps that have no offset, when there is no `timezone`."""
    battery_kw: float | None = None
    """Shows whether load and solar are of a likely size."""
    time_column: str | None = None
    clock_column: str | None = None
    period_column: str | None = None
    rt_column: str | None = None
    da_column: str | None = None
    load_column: str | None = None
    solar_column: str | None = None
    location_column: str | None = None
    stamps: Stamps | None = None
    price_unit: PriceUnit | None = None
    meter_unit: MeterUnit | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    duplicates: Duplicates | None = None
    encoding: str | None = None
