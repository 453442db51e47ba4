"""A stand-in for AEMO's two web sites. What it makes up by itself is synthetic.

with AemoSite() as site:
    site.post(interval, 87.5)  # then: bess feed aemo --location NSW1 --base-url {site.url}
"""

from datetime import datetime, time, timedelta, timezone
from itertools import count

from tests.rig.market_files import zipped
from tests.rig.website import Site

FOLDER = "Reports/CURRENT/DispatchIS_Reports/"
MARKET_TIME = timezone(timedelta(hours=10))
COLUMNS = ("SETTLEMENTDATE", "RUNNO", "REGIONID", "INTERVENTION", "RRP")
FORECASTS = {
    6: ("PredispatchIS_Reports", "PUBLIC_PREDISPATCHIS", "PREDISPATCH,REGION_PRICES", "DATETIME"),
    1: ("P5_Reports", "PUBLIC_P5MIN", "P5MIN,REGIONSOLUTION", "INTERVAL_DATETIME"),
}
REAL_PRICE = 33.51273  # NSW1's, in the real report for 2025-12-27 from 00:00


def ending(interval):
    return datetime.fromtimestamp((interval + 1) * 300, MARKET_TIME)


def stamp(interval):
    return f"{ending(interval):%Y/%m/%d %H:%M:%S}"


def month_path(day, region="NSW1"):
    return f"aemo/data/nem/priceanddemand/PRICE_AND_DEMAND_{day:%Y%m}_{region}.csv"


def report(interval, prices, columns=COLUMNS):
    """The text of a dispatch report, from (region, intervention, price) rows."""
    lines = ["C,SYNTHETIC,DISPATCHIS", ",".join(["I,DISPATCH,PRICE,5", *columns])]
    for row in prices:
        cells = dict(zip(COLUMNS, (f'"{stamp(interval)}"', 1, *row), strict=True))
        lines.append(",".join(["D,DISPATCH,PRICE,5", *(str(cells[name]) for name in columns)]))
    return "\r\n".join([*lines, f'C,"END OF REPORT",{len(lines) + 1}', ""]).encode()


def restamped(real_report, interval):
    return real_report.replace(b"2025/12/27 00:05:00", stamp(interval).encode())


def with_intervention(real_report, order=-1):
    """Adds the row of an intervention run for NSW1, by default before the one that counts."""
    [row] = [line for line in real_report.splitlines() if b"NSW1,20251226241,0,33.51273" in line]
    rows = [row, row.replace(b",0,33.51273,", b",1,9000,")][::order]
    return real_report.replace(row, b"\n".join(rows))


def month_file(start, prices, region="NSW1", step=1):
    """The history from the interval `start` on, with a price for every `step` intervals."""
    rows = (
        f"{region},{stamp(start + (n + 1) * step - 1)},7000,{price},TRADE\r\n"
        for n, price in enumerate(prices)
    )
    return "".join(["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\r\n", *rows]).encode()


def links(names):
    return "<pre>" + "".join(f'<A HREF="/{FOLDER}{name}">{name}</A><br>' for name in names)


class AemoSite(Site):
    def __init__(self):
        self.folder, self.markup, self.names = FOLDER, links, []
        self._serials = count(495_000_000, 137)
        super().__init__()

    def post(self, interval, price, region="NSW1", faults=()):
        """Lists a report for that interval (its start ÷ 300), and returns its path."""
        return self.post_report(interval, report(interval, [(region, 0, price)]), faults)

    def post_report(self, interval, text, faults=()):
        name = f"PUBLIC_DISPATCHIS_{ending(interval):%Y%m%d%H%M}_{next(self._serials):016}"
        path = f"{self.folder}{name}.zip"
        self.files[path], self.faults[path] = zipped({f"{name}.CSV": text}), list(faults)
        self.names.append(f"{name}.zip")
        return path

    def body(self, path):
        return self.markup(self.names).encode() if path == self.folder else super().body(path)

    def archive(self, day, prices, folder="ARCHIVE"):
        """A zip of that day's zipped reports, from its first interval on. Returns its path."""
        start = int(datetime.combine(day, time(), MARKET_TIME).timestamp()) // 300
        reports = {
            f"{n}.zip": zipped({f"{n}.CSV": report(start + n, [("NSW1", 0, price)])})
            for n, price in enumerate(prices)
        }
        path = f"Reports/{folder}/DispatchIS_Reports/PUBLIC_DISPATCHIS_{day:%Y%m%d}.zip"
        self.files[path] = zipped(reports)
        return path

    def post_forecast(self, interval, prices, step=6, folder="CURRENT"):
        """Predispatch, or with a step of 1 the five-minute forecast, issued 70 s into that
        interval. Another region and an intervention run stand beside NSW1's. Returns its path."""
        where, prefix, table, column = FORECASTS[step]
        issued = ending(interval - 1) + timedelta(seconds=70)
        lines = [f"I,{table},2,REGIONID,INTERVENTION,RRP,LASTCHANGED,{column}"] + [
            f'D,{table},2,{row},"{issued:%Y/%m/%d %H:%M:%S}","{stamp(interval + n * step - 1)}"'
            for n, price in enumerate(prices, 1)
            for row in (f"NSW1,0,{price}", "NSW1,1,9999", "SA1,0,-9")
        ]
        name = f"{prefix}_{ending(interval):%Y%m%d%H%M}_{issued:%Y%m%d%H%M%S}.zip"
        text = "\r\n".join(["C,SYNTHETIC", *lines, 'C,"END OF REPORT",0', ""]).encode()
        listing = f"Reports/{folder}/{where}/"
        self.files[listing + name] = zipped({"report.CSV": text})
        self.files[listing] = self.files.get(listing, b"") + links([name]).encode()
        return listing + name
