"""NYISO's paths and files, for a stand-in site."""

from datetime import datetime, timedelta
from itertools import groupby

from controller.feeds.nyiso.addresses import NEW_YORK
from tests.rig.market_files import NYISO_HEADER, midnights, nyiso_rows

FORECAST = 7777
LATEST = "realtime/realtime_zone_lbmp.csv"


def daily(report, day):
    return f"csv/{report}/{day:%Y%m%d}{report}_zone.csv"


def monthly(report, day):
    return f"csv/{report}/{day:%Y%m}01{report}_zone_csv.zip"


class Unfolding:
    """A finished real-time file, as it would have looked during its day."""

    def __init__(self, day, finished):
        self.day, self.rows, last = day, {}, 0
        lines = finished.decode().splitlines(keepends=True)[1:]
        for stamp, rows in groupby(lines, lambda line: line[1:20]):
            wall = datetime.strptime(stamp, "%m/%d/%Y %H:%M:%S").replace(tzinfo=NEW_YORK)
            moments = (int(wall.replace(fold=fold).timestamp()) for fold in (0, 1))
            last = next(moment for moment in moments if moment > last)
            self.rows[last] = "".join(rows)

    def latest(self, end):
        return (NYISO_HEADER + self.rows[end]).encode()

    def until(self, end):
        real = [rows for moment, rows in self.rows.items() if moment <= end]
        quarters = range(end // 900 * 900 + 900, midnights(self.day)[1] + 1, 900)[:10]
        forecasts = [nyiso_rows(moment, {"N.Y.C.": FORECAST}) for moment in quarters]
        return "".join([NYISO_HEADER, *real, *forecasts]).encode()


def moved(body, day, onto):
    """The file of one ordinary day, with the dates of another."""
    old, new = ([f"{d + timedelta(n):%m/%d/%Y}".encode() for n in (0, 1)] for d in (day, onto))
    return new[1].join(part.replace(old[0], new[0]) for part in body.split(old[1]))
