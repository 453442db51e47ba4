"""Synthetic prices in NYISO's layout and in ours, and short ways to read them."""

import io
import random
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl

from controller.feeds.nyiso.addresses import LOCATIONS, NEW_YORK
from controller.files.read import ReadOptions, read_prices
from controller.history import Series
from controller.timegrid import iso

OWN_HEADER = "interval_start,rt_price,da_price\n"
NYISO_HEADER = (
    '"Time Stamp","Name","PTID","LBMP ($/MWHr)",'
    '"Marginal Cost Losses ($/MWHr)","Marginal Cost Congestion ($/MWHr)"\n'
)


def midnights(day):
    return [int(datetime.combine(day + timedelta(n), time(), NEW_YORK).timestamp()) for n in (0, 1)]


def nyiso_rows(moment, prices, spelling="%m/%d/%Y %H:%M:%S"):
    stamp = datetime.fromtimestamp(moment, NEW_YORK).strftime(spelling)
    return "".join(f'"{stamp}","{name}",61700,{p:.2f},1.25,-0.50\n' for name, p in prices.items())


def nyiso_day(day, locations=LOCATIONS, off_grid=0):
    """The real-time file and the day-ahead file. The same day always has the same prices."""
    chance, (start, end) = random.Random(str(day)), midnights(day)

    def prices():
        return {name: chance.uniform(10, 90) for name in locations}

    ends = {*range(start + 300, end + 1, 300), *chance.sample(range(start + 1, end), off_grid)}
    real_time = "".join(nyiso_rows(moment, prices()) for moment in sorted(ends))
    hours = "".join(nyiso_rows(at, prices(), "%m/%d/%Y %H:%M") for at in range(start, end, 3600))
    return (NYISO_HEADER + real_time).encode(), (NYISO_HEADER + hours).replace('"', "").encode()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, body in files.items():
            archive.writestr(name, body)
    return packed.getvalue()


def read(folder, content, name="prices.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_prices([folder / name], ReadOptions(**options))


def by_stamp(series, zone=NEW_YORK):
    intervals, prices = series.known()
    return {iso(i * 300, zone): p for i, p in zip(intervals.tolist(), prices.tolist(), strict=True)}


def same(one, other):
    return all(
        a.start == b.start and np.array_equal(a.values, b.values, equal_nan=True)
        for a, b in zip(vars(one).values(), vars(other).values(), strict=True)
        if isinstance(a, Series)
    )


def workbook(*sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(packed)
    return packed.getvalue()
