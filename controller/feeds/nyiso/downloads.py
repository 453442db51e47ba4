"""Reads what NYISO's site has sent. It may be cut off, or an error page with status 200."""

from datetime import date

from controller.feeds.nyiso.addresses import NEW_YORK, Report
from controller.feeds.website import Unavailable, as_unavailable
from controller.files.cells.unpack import explaining, sources_in
from controller.files.formats import NYISO
from controller.files.listing import Listing
from controller.files.one_file import Reader
from controller.files.options import DateOrder, Duplicates, ReadOptions
from controller.files.read import read_sources
from controller.history import Series
from controller.timegrid import operating_day


def files_in(path: str, body: bytes) -> dict[str, bytes]:
    """The files of a monthly archive, by name."""
    if not body.startswith(b"PK"):
        raise Unavailable(f"{path} is not a zip archive")
    with as_unavailable(), explaining(path):
        return {each.name.rpartition("/")[2]: each.stream.read() for each in sources_in(path, body)}


def prices_of(report: Report, day: date, location: str, body: bytes) -> Series:
    """The prices of that day, and NaN where the file has none."""
    with as_unavailable():
        history = read_sources(sources_in(report.of_day(day), body), _options(location)).history
    series = history.real_time if report is Report.REAL_TIME else history.day_ahead
    span = operating_day(day, NEW_YORK)
    return Series(span.start, series.window(span.start, span.end))


def rows_of(path: str, location: str, body: bytes) -> Listing:
    """The rows of a real-time file, forecasts and all."""
    with as_unavailable():
        reader = Reader(_options(location))
        found = [each for source in sources_in(path, body) for each in reader.listings(source)]
    if len(found) != 1 or found[0][0] is not NYISO:
        raise Unavailable(f"{path} has no prices for {location}")
    return found[0][1]


def _options(location: str) -> ReadOptions:
    # Nobody is there to settle a doubt, so what is in doubt is left out.
    return ReadOptions(location, date_order=DateOrder.MONTH_FIRST, duplicates=Duplicates.NEITHER)
