"""The operators' own files. The expected prices are looked up in them by the csv module."""

import csv
import gzip
import io
import zipfile
from collections import Counter

import numpy as np
import openpyxl
import pandas as pd
import pytest

from controller.files.read import ReadOptions, read_prices
from tests.rig.market_files import by_stamp

NYISO_DAYS = {  # the offsets at which each day begins and ends, and its intervals
    "2023-11-16": ("-05:00", "-05:00", 288),
    "2023-12-15": ("-05:00", "-05:00", 288),
    "2024-03-10": ("-05:00", "-04:00", 276),
    "2024-11-03": ("-04:00", "-05:00", 300),
    "2025-02-13": ("-05:00", "-05:00", 288),
}
CAISO_MONTH = "caiso/20191101_20191201_PRC_LMP_DAM_20200603_00_24_23_v1.csv"
CAISO_RTM = "caiso/20261025_20261025_PRC_INTVL_LMP_RTM_20261026_20_16_14_v1.csv"
ERCOT_YEAR = "ercot/NP4-180-ER_DAMLZHBSPP_2016.zip"
GRIDSTATUS = "gridstatus/CAISO_DAP_2022.csv"
AEMO = "aemo/PRICE_AND_DEMAND_202404_NSW1.csv"
UNFINISHED = "nyiso/during-the-day/20250213realtime_zone.csv"
RT, DA = "real_time", "day_ahead"

SPANS = {
    AEMO: (None, RT, "2024-04-01T00:00+10:00", "2024-04-30T23:55+10:00"),
    CAISO_MONTH: ("NP15SLAK_5_N001", DA, "2019-11-01T00:00-07:00", "2019-11-30T23:55-08:00"),
    CAISO_RTM: (None, RT, "2026-10-25T00:00-07:00", "2026-10-25T01:55-07:00"),
    "caiso/20240418_PRC_LMP_DAM.zip": (
        *("EMBRCDR_2_N104", DA),
        *("2024-04-18T16:00-07:00", "2024-04-19T23:55-07:00"),
    ),
    "ercot/August_2024.csv": ("HB_WEST", RT, "2024-08-01T00:00-05:00", "2024-08-31T23:55-05:00"),
    ERCOT_YEAR: ("LZ_WEST", DA, "2016-01-01T00:00-06:00", "2016-12-31T23:55-06:00"),
    "ercot/np4-190-cd.csv": ("LZ_WEST", DA, "2026-09-29T00:00-05:00", "2026-09-29T01:55-05:00"),
    "ercot/np6-788-cd.csv": ("LZ_WEST", RT, "2026-09-29T11:25-05:00", "2026-09-29T11:25-05:00"),
    "ercot/np6-905-cd.csv": ("LZ_WEST", RT, "2026-09-29T11:00-05:00", "2026-09-29T11:10-05:00"),
    GRIDSTATUS: (None, DA, "2022-01-01T00:00-08:00", "2022-12-30T23:55-08:00"),
    "pjm/da_hrl_lmps.csv": ("WESTERN HUB", DA, "2025-05-01T00:00-04:00", "2025-05-02T23:55-04:00"),
    "pjm/rt_hrl_lmps.csv": ("WESTERN HUB", RT, "2025-05-01T00:00-04:00", "2025-05-02T23:55-04:00"),
    "pjm/rt_fivemin_hrl_lmps.csv": (None, RT, "2025-09-01T00:00-04:00", "2025-09-01T00:55-04:00"),
    UNFINISHED: ("N.Y.C.", RT, "2025-02-13T00:00-05:00", "2025-02-13T14:05-05:00"),
    **{
        f"nyiso/{day.replace('-', '')}{report}_zone.csv": (
            *("N.Y.C.", market),
            *(f"{day}T00:00{begins}", f"{day}T23:55{ends}"),
        )
        for day, (begins, ends, _) in NYISO_DAYS.items()
        for report, market in (("realtime", RT), ("damlbmp", DA))
    },
}


@pytest.fixture(scope="module")
def prices_in(real_data):
    """A file's prices by their stamps, which have no seconds here. Each file is read once."""
    tables = {}

    def prices(name):
        location, market, *_ = SPANS[name]
        if name not in tables:
            tables[name] = read_prices([real_data / "markets" / name], ReadOptions(location))
        stamped = by_stamp(getattr(tables[name].history, market), tables[name].zone)
        return {stamp[:16] + stamp[19:]: price for stamp, price in stamped.items()}

    return prices


def listed(path, column, **wanted):
    with path.open() as text:
        rows = (row for row in csv.DictReader(text) if wanted.items() <= row.items())
        return [float(row[column]) for row in rows]


def test_every_file_has_a_span_to_check(real_data):
    folder = real_data / "markets"
    assert {str(p.relative_to(folder)) for p in folder.glob("*/**/*.*")} == set(SPANS)


@pytest.mark.parametrize("name", SPANS)
def test_a_file_has_every_interval_from_its_first_stamp_to_its_last(prices_in, name):
    stamps, (*_, first, last) = list(prices_in(name)), SPANS[name]
    assert (stamps[0], stamps[-1]) == (first, last)
    assert len(stamps) == (pd.Timestamp(last) - pd.Timestamp(first)) / pd.Timedelta("5min") + 1


@pytest.mark.parametrize(
    ("name", "step", "column", "wanted"),
    [
        (AEMO, 1, "RRP", {}),
        (CAISO_RTM, 1, "MW", {"LMP_TYPE": "LMP"}),
        (GRIDSTATUS, 12, "lmp", {}),
        (
            "ercot/August_2024.csv",
            3,
            "Settlement Point Price",
            {"Settlement Point Name": "HB_WEST"},
        ),
        ("ercot/np4-190-cd.csv", 12, "SettlementPointPrice", {"SettlementPoint": "LZ_WEST"}),
        ("ercot/np6-788-cd.csv", 1, "LMP", {"SettlementPoint": "LZ_WEST"}),
        (
            *("ercot/np6-905-cd.csv", 3, "SettlementPointPrice"),
            {"SettlementPointName": "LZ_WEST", "SettlementPointType": "LZ"},
        ),
        ("pjm/da_hrl_lmps.csv", 12, "total_lmp_da", {"pnode_name": "WESTERN HUB"}),
        ("pjm/rt_hrl_lmps.csv", 12, "total_lmp_rt", {"pnode_name": "WESTERN HUB"}),
        ("pjm/rt_fivemin_hrl_lmps.csv", 1, "total_lmp_rt", {}),
    ],
)
def test_each_price_stands_in_all_of_its_period(real_data, prices_in, name, step, column, wanted):
    expected = listed(real_data / "markets" / name, column, **wanted)
    assert list(prices_in(name).values()) == np.repeat(expected, step).tolist()


@pytest.mark.parametrize(
    ("name", "day", "intervals"),
    [
        (ERCOT_YEAR, "2016-03-13", 276),
        (ERCOT_YEAR, "2016-11-06", 300),
        (CAISO_MONTH, "2019-11-03", 300),
        (GRIDSTATUS, "2022-03-13", 276),
        (GRIDSTATUS, "2022-11-06", 300),
        (AEMO, "2024-04-07", 288),  # Sydney's clocks change, and the market's does not
    ],
)
def test_a_day_when_the_clocks_change_has_its_own_length(prices_in, name, day, intervals):
    assert Counter(stamp[:10] for stamp in prices_in(name))[day] == intervals


def test_caisos_unsorted_rows_each_reach_their_hour_of_the_long_day(real_data, prices_in):
    path, prices = real_data / "markets" / CAISO_MONTH, prices_in(CAISO_MONTH)
    for local, gmt in [("01:00-07:00", "08"), ("01:00-08:00", "09"), ("02:00-08:00", "10")]:
        wanted = {
            "NODE": "NP15SLAK_5_N001",
            "INTERVALSTARTTIME_GMT": f"2019-11-03T{gmt}:00:00-00:00",
        }
        assert [prices[f"2019-11-03T{local}"]] == listed(path, "MW", LMP_TYPE="LMP", **wanted)


def test_ercots_flag_tells_the_repeated_hours_apart(real_data, prices_in):
    with zipfile.ZipFile(real_data / "markets" / ERCOT_YEAR) as archive:
        book = openpyxl.load_workbook(io.BytesIO(archive.read(archive.namelist()[0])), True)
    rows = book.worksheets[10].iter_rows(max_row=2000, max_col=5, values_only=True)
    flagged = {r[2]: r[4] for r in rows if (r[0], r[1], r[3]) == ("11/06/2016", "02:00", "LZ_WEST")}
    prices = prices_in(ERCOT_YEAR)
    assert flagged == {"N": prices["2016-11-06T01:00-05:00"], "Y": prices["2016-11-06T01:00-06:00"]}


@pytest.mark.parametrize("day", NYISO_DAYS)
def test_a_finished_nyiso_day_equals_the_reference_to_a_cent(real_data, reference, day):
    files = sorted((real_data / "markets/nyiso").glob(day.replace("-", "") + "*"))
    table = read_prices(files, ReadOptions("N.Y.C."))
    assert table.warnings == []
    for market in (RT, DA):
        ours = getattr(table.history, market)
        assert len(ours.values) == NYISO_DAYS[day][2]
        theirs = getattr(reference, market).window(ours.start, ours.end)
        assert np.abs(ours.values - theirs).max() <= 0.01


def test_an_unfinished_nyiso_day_loses_its_forecasts_and_says_so(real_data, reference):
    table = read_prices([real_data / "markets" / UNFINISHED], ReadOptions("N.Y.C."))
    ours = table.history.real_time
    assert np.abs(ours.values - reference.real_time.window(ours.start, ours.end)).max() <= 0.01
    (warning,) = table.warnings
    assert "'02/13/2025 14:15:00' and what follows it that day may be forecasts; 10 rows" in warning


def test_a_history_in_our_format_is_read_cell_for_cell(real_data, reference):
    with gzip.open(real_data / "prices/nyiso-nyc-2023-2025.csv.gz") as text:
        frame = pd.read_csv(text)
    start = int(pd.Timestamp(frame.interval_start[0]).timestamp()) // 300
    for series, column in ((reference.real_time, "rt_price"), (reference.day_ahead, "da_price")):
        np.testing.assert_array_equal(series.window(start, start + len(frame)), frame[column])
