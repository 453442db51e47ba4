"""Reads listings of reports, and the prices in them. Their stamps are interval ends."""

import csv
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

from controller.feeds.aemo.addresses import MARKET_TIME, ForecastReport
from controller.feeds.website import Unavailable, as_unavailable
from controller.files.cells.unpack import explaining, sources_in
from controller.history import Issue, Series
from controller.timegrid import PER_DAY, interval_at

_NAME = re.compile(r"PUBLIC_DISPATCHIS_(\d{12})_(\d{1,30})\.zip", re.IGNORECASE)
_MAX_REPORT_BYTES = 50 * 10**6  # a dispatch report is about 150 kB
_STAMP = "%Y/%m/%d %H:%M:%S"


def reports_in(listing: bytes) -> dict[int, str]:
    """The name of each interval's latest report. The markup and its links count for nothing."""
    names = {}
    for found in sorted(_NAME.finditer(listing.decode("latin-1")), key=lambda name: int(name[2])):
        with suppress(ValueError, OverflowError):
            names[_interval_ending(found[1], "%Y%m%d%H%M")] = found[0]
    return names


def price_in(name: str, body: bytes, interval: int, region: str) -> float:
    if (price := prices_in(name, body, region).get(interval)) is None:
        raise Unavailable(f"{name} has no price for {region} in the interval that it is named for")
    return price


def prices_in(name: str, body: bytes, region: str) -> dict[int, float]:
    """Of one dispatch report, or of an archive of them."""
    with _reading(name):
        rows = _rows(name, body, "DISPATCH,PRICE", region)
        return {_interval_ending(row["SETTLEMENTDATE"], _STAMP): price for row, price in rows}


def newest_in(listing: bytes, report: ForecastReport) -> str | None:
    name = rf"{report.prefix}_\d{{12}}_\d{{14}}\.zip"
    return max(re.findall(name, listing.decode("latin-1"), re.IGNORECASE), default=None)


def forecast_in(name: str, body: bytes, report: ForecastReport, region: str) -> Issue:
    prices, issued = dict[int, float](), 0.0
    with _reading(name):
        for row, price in _rows(name, body, report.table, region):
            last = _interval_ending(row[report.time_column], _STAMP)
            prices |= dict.fromkeys(range(last + 1 - report.step, last + 1), price)
            issued = max(issued, _moment(row["LASTCHANGED"], _STAMP))
    near = {
        at: price for at, price in prices.items() if abs(at - interval_at(issued)) < 2 * PER_DAY
    }
    if not near:
        raise Unavailable(f"{name} has no forecast for {region}")
    return Issue(issued, Series.of(near))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with as_unavailable(), explaining(name):
            yield
    except KeyError as column:
        raise Unavailable(f"{name} has no column {column} in its prices") from None
    except (ValueError, OverflowError, csv.Error) as error:
        raise Unavailable(f"{name} cannot be read: {error}") from None


def _rows(
    name: str, body: bytes, table: str, region: str
) -> Iterator[tuple[dict[str, str], float]]:
    """A report has many tables, each of an `I` row that names its columns and `D` rows.

    When AEMO intervenes it solves twice, and the run with INTERVENTION 0 sets the price.
    """
    wanted = re.compile(rf"^[ID],{table},.*".encode(), re.MULTILINE)
    for source in sources_in(name, body):
        content = source.stream.read(_MAX_REPORT_BYTES)
        if b"END OF REPORT" not in content[-100:]:
            raise Unavailable(f"{name} is cut off, or is not a report")
        columns: list[str] = []
        for cells in csv.reader(line.decode(errors="replace") for line in wanted.findall(content)):
            if cells[0] == "I":
                columns = cells
                continue
            row = dict(zip(columns, cells, strict=False))
            is_ours = row["REGIONID"] == region and float(row["INTERVENTION"]) == 0
            if is_ours and math.isfinite(price := float(row["RRP"])):
                yield row, price


def _interval_ending(stamp: str, form: str) -> int:
    return interval_at(_moment(stamp, form) - 1)


def _moment(stamp: str, form: str) -> float:
    return datetime.strptime(stamp, form).replace(tzinfo=MARKET_TIME).timestamp()
