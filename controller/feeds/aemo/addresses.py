"""Where AEMO publishes its prices, and what it calls its regions."""

from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.feeds.operator import Operator

MARKET_TIME = ZoneInfo("Australia/Brisbane")  # UTC+10 all year
AEMO = Operator(
    name="AEMO",
    area="region",
    locations=("NSW1", "QLD1", "SA1", "TAS1", "VIC1"),
    zone=MARKET_TIME,
    first_day=date(1998, 12, 1),
    has_day_ahead=False,
    live_url="https://nemweb.com.au/",
    history_url="https://www.aemo.com.au/",
    poll_s=2.5,
    feed="controller.feeds.aemo.feed:AemoFeed",
    fetcher="controller.feeds.aemo.fetch:AemoFetcher",
)
# Paths are case-sensitive, and the site's clients use both.
REPORT_FOLDERS = ("Reports/CURRENT/DispatchIS_Reports/", "Reports/Current/DispatchIS_Reports/")


class ForecastReport(NamedTuple):
    folder: str
    prefix: str
    """Of its files' names."""
    table: str
    time_column: str
    step: int
    """The intervals that each of its prices covers, and that pass between its issues."""


PREDISPATCH = ForecastReport(
    "PredispatchIS_Reports", "PUBLIC_PREDISPATCHIS", "PREDISPATCH,REGION_PRICES", "DATETIME", 6
)
FIVE_MINUTE = ForecastReport(
    "P5_Reports", "PUBLIC_P5MIN", "P5MIN,REGIONSOLUTION", "INTERVAL_DATETIME", 1
)


def month_file(day: date, region: str) -> str:
    return f"aemo/data/nem/priceanddemand/PRICE_AND_DEMAND_{day:%Y%m}_{region}.csv"


def archive_files(day: date) -> list[str]:
    """A day's dispatch reports, on the live site. It is thought to keep about 13 months."""
    name = f"DispatchIS_Reports/PUBLIC_DISPATCHIS_{day:%Y%m%d}.zip"
    return [f"Reports/{folder}/{name}" for folder in ("ARCHIVE", "Archive")]
