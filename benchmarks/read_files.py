"""Reads NYISO's daily files, all zones, beside `pandas.read_csv`, and five-minute NEM12.

The files are synthetic, of the real ones' layout and size, and take 1 GB of temporary space.
"""

import sys
import tempfile
import time
import tracemalloc
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import ratio_holds
from controller.files.read import ReadOptions, read_prices
from controller.timegrid import days_between
from tests.rig.market_files import nyiso_day
from tests.rig.meter_files import nem12

LOCATION = "N.Y.C."
OFF_GRID_STAMPS = 10  # in a day
ROUNDS = 3


def write_year(folder, year, **options):
    folder.mkdir()
    for day in days_between(date(year, 1, 1), date(year, 12, 31)):
        real_time, day_ahead = nyiso_day(day, off_grid=OFF_GRID_STAMPS, **options)
        (folder / f"{day:%Y%m%d}realtime_zone.csv").write_bytes(real_time)
        (folder / f"{day:%Y%m%d}damlbmp_zone.csv").write_bytes(day_ahead)
    return folder


def write_meter(path, years):
    kwh = np.random.default_rng(0).uniform(0, 0.4, (2, years * 365 * 288)).round(3)
    path.write_text(nem12({"E1": kwh[0], "B1": kwh[1]}, minutes=5))
    return [path]


def of_a_meter(paths):
    assert not np.isnan(read_prices(paths).history.load.values).any()


def with_pandas(folders):
    for folder in folders:
        for path in folder.iterdir():
            pd.read_csv(path)


def with_ours(folders):
    table = read_prices(folders, ReadOptions(LOCATION))
    assert len(table.history.real_time.known()[0]) >= 365 * 288 * len(folders), table.warnings


def cpu_s(read, folders):
    began = time.process_time()
    read(folders)
    return time.process_time() - began


def peak_mb(read, paths):
    tracemalloc.start()
    read(paths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def meter_ratios():
    with tempfile.TemporaryDirectory() as scratch:
        spans = [write_meter(Path(scratch, f"{years}.csv"), years) for years in (10, 1)]
        times_s = [min(cpu_s(of_a_meter, span) for _ in range(ROUNDS)) for span in spans]
        peaks_mb = [peak_mb(of_a_meter, span) for span in spans]
    return [
        ("ten years of NEM12, against one", *times_s, "s", 13),
        ("their peak memory", *peaks_mb, "MB", 11),
    ]


def price_ratios():
    with tempfile.TemporaryDirectory() as scratch:
        years = [write_year(Path(scratch, str(year)), year) for year in range(2015, 2025)]
        alone = write_year(Path(scratch, "one zone"), 2015, locations=[LOCATION])
        runs = [(with_pandas, years[:1]), (with_ours, years[:1]), (with_ours, years)]
        rounds = [[cpu_s(*run) for run in runs] for _ in range(ROUNDS)]
        pandas_s, year_s, decade_s = map(min, zip(*rounds, strict=True))
        all_mb, alone_mb = peak_mb(with_ours, years[:1]), peak_mb(with_ours, [alone])
    return [
        ("a year, against pandas.read_csv", year_s, pandas_s, "s", 2),
        ("ten years, against one", decade_s, year_s, "s", 13),
        ("peak memory on 15 zones, against 1", all_mb, alone_mb, "MB", 1.5),
    ]


def main():
    results = [ratio_holds(*ratio) for ratio in (*meter_ratios(), *price_ratios())]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
