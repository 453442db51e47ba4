"""Where NYISO publishes its zonal prices, and what it calls its zones."""

from datetime import date
from enum import StrEnum
from zoneinfo import ZoneInfo

from controller.errors import UserError

BASE_URL = "https://mis.nyiso.com/public/"
LATEST = "realtime/realtime_zone_lbmp.csv"
NEW_YORK = ZoneInfo("America/New_York")
LOCATIONS = (
    *("CAPITL", "CENTRL", "DUNWOD", "GENESE", "HUD VL", "LONGIL", "MHK VL", "MILLWD"),
    *("N.Y.C.", "NORTH", "WEST", "H Q", "NPX", "O H", "PJM"),
)


class Report(StrEnum):
    REAL_TIME = "realtime"
    DAY_AHEAD = "damlbmp"

    def of_day(self, day: date) -> str:
        return f"csv/{self}/{day:%Y%m%d}{self}_zone.csv"

    def of_month(self, day: date) -> str:
        return f"csv/{self}/{day:%Y%m}01{self}_zone_csv.zip"


def find_location(name: str) -> str:
    """NYISO's spelling of it. Case, dots and spaces do not matter."""
    for location in LOCATIONS:
        if _letters(location) == _letters(name):
            return location
    raise UserError(f"NYISO has no zone {name!r}; --location is one of {', '.join(LOCATIONS)}")


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.upper()))
