"""Where NYISO publishes its zonal prices, and what it calls its zones."""

from datetime import date
from enum import StrEnum
from zoneinfo import ZoneInfo

from controller.feeds.operator import Operator

_SITE = "https://mis.nyiso.com/public/"
LATEST = "realtime/realtime_zone_lbmp.csv"
NEW_YORK = ZoneInfo("America/New_York")
LOCATIONS = (
    *("CAPITL", "CENTRL", "DUNWOD", "GENESE", "HUD VL", "LONGIL", "MHK VL", "MILLWD"),
    *("N.Y.C.", "NORTH", "WEST", "H Q", "NPX", "O H", "PJM"),
)
NYISO = Operator(
    name="NYISO",
    area="zone",
    locations=LOCATIONS,
    zone=NEW_YORK,
    first_day=date(1999, 11, 1),
    has_day_ahead=True,
    live_url=_SITE,
    history_url=_SITE,
    poll_s=10,
    feed="controller.feeds.nyiso.feed:NyisoFeed",
    fetcher="controller.feeds.nyiso.fetch:NyisoFetcher",
)


class Report(StrEnum):
    REAL_TIME = "realtime"
    DAY_AHEAD = "damlbmp"

    def of_day(self, day: date) -> str:
        return f"csv/{self}/{day:%Y%m%d}{self}_zone.csv"

    def of_month(self, day: date) -> str:
        return f"csv/{self}/{day:%Y%m}01{self}_zone_csv.zip"
