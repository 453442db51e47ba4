"""Reads a listing of dispatch reports, and the price in one. Their stamps are interval ends."""

import csv
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from controller.feeds.aemo.addresses import MARKET_TIME
from controller.feeds.website import Unavailable, as_unavailable
from controller.files.cells.unpack import explaining, sources_in
from controller.timegrid import interval_at

_NAME = re.compile(r"PUBLIC_DISPATCHIS_(\d{12})_(\d{1,30})\.zip", re.IGNORECASE)
_MAX_REPORT_BYTES = 20 * 10**6  # a report is about 150 kB


def reports_in(listing: bytes) -> dict[int, str]:
    """The name of each interval's latest report. The markup and its links count for nothing."""
    names = {}
    for found in sorted(_NAME.finditer(listing.decode("latin-1")), key=lambda name: int(name[2])):
        with suppress(ValueError, OverflowError):
            names[_interval_ending(found[1], "%Y%m%d%H%M")] = found[0]
    return names


def price_in(name: str, body: bytes, interval: int, region: str) -> float:
    """When AEMO intervenes it solves twice, and the run with INTERVENTION 0 sets the price."""
    try:
        for row in _price_rows(name, body):
            if (
                row["REGIONID"] == region
                and float(row["INTERVENTION"]) == 0
                and _interval_ending(row["SETTLEMENTDATE"], "%Y/%m/%d %H:%M:%S") == interval
                and math.isfinite(price := float(row["RRP"]))
            ):
                return price
    except KeyError as column:
        raise Unavailable(f"{name} has no column {column} in its prices") from None
    except (ValueError, OverflowError, csv.Error) as error:
        raise Unavailable(f"{name} cannot be read: {error}") from None
    raise Unavailable(f"{name} has no price for {region} in the interval that it is named for")


def _price_rows(name: str, body: bytes) -> Iterator[dict[str, str]]:
    """A report has many tables, each of an `I` row that names its columns and `D` rows."""
    with as_unavailable(), explaining(name):
        content = next(
            (each.stream.read(_MAX_REPORT_BYTES) for each in sources_in(name, body)), b""
        )
    rows = list(csv.reader(content.decode(errors="replace").rstrip().splitlines()))
    if not rows or rows[-1][:2] != ["C", "END OF REPORT"]:
        raise Unavailable(f"{name} is cut off, or is not a report")
    columns: list[str] = []
    for row in rows:
        if row[:3] == ["I", "DISPATCH", "PRICE"]:
            columns = row
        elif row[:3] == ["D", "DISPATCH", "PRICE"]:
            yield dict(zip(columns, row, strict=False))


def _interval_ending(stamp: str, form: str) -> int:
    return interval_at(datetime.strptime(stamp, form).replace(tzinfo=MARKET_TIME).timestamp() - 1)
