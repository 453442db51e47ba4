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


@dataclass(frozen=True)
class ReadOptions:
    location: str | None = None
    timezone: str | None = None
    site_zone: str | None = None
    """Places stamps that have no offset, when there is no `timezone`."""
    time_column: str | None = None
    clock_column: str | None = None
    rt_column: str | None = None
    da_column: str | None = None
    location_column: str | None = None
    stamps: Stamps | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    duplicates: Duplicates | None = None
    encoding: str | None = None
