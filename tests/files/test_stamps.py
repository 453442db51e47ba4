"""Ranges, numbered periods and zones in a column's name, on synthetic prices that count up."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import UserError
from controller.files.options import Stamps
from tests.rig.market_files import OWN_HEADER, by_stamp, read

BERLIN = ZoneInfo("Europe/Berlin")
DAYS = ["2024-01-15", "2024-03-31", "2024-10-27"]  # the last two have clock changes in Berlin
SPLIT = {"time_column": "Day", "clock_column": "When", "da_column": "Price"}


def periods(day, minutes, zone=BERLIN):
    start = datetime.fromisoformat(day).replace(tzinfo=zone)
    moments = range(int(start.timestamp()), int((start + timedelta(1)).timestamp()), minutes * 60)
    return [[datetime.fromtimestamp(at + s, zone) for s in (0, minutes * 60)] for at in moments]


def table_of(header, stamps):
    return header + "\n" + "".join(f"{stamp},{100 + n}\n" for n, stamp in enumerate(stamps))


def assert_counts_up(table, spans):
    prices, (start, end) = table.history.day_ahead, spans[0]
    each = int(end.timestamp() - start.timestamp()) // 300
    assert prices.start * 300 == start.timestamp()
    assert prices.values.tolist() == [100 + n // each for n in range(len(spans) * each)]


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    "spelling",
    [
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}",
        "{0:%d/%m/%Y %H:%M:%S (%Z)} - {1:%d/%m/%Y %H:%M:%S (%Z)}",
        "{0:%Y-%m-%d %H:%M}-{1:%H:%M}",
        "{0:%Y-%m-%d %I:%M %p} to {1:%I:%M %p}",
        "{0:%Y-%m-%dT%H:%M%z}/{1:%Y-%m-%dT%H:%M%z}",
    ],
)
def test_entso_es_ranges_need_no_options(tmp_path, day, minutes, spelling):
    spans = periods(day, minutes)
    stamps = (spelling.format(*span) for span in spans)
    table = read(tmp_path, table_of("MTU (CET/CEST),Day-ahead Price [EUR/MWh]", stamps))
    assert_counts_up(table, spans)
    assert (table.zone, table.warnings) == (BERLIN, [])


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("stamps", [None, *Stamps])
def test_a_range_of_clock_times_is_no_time_and_offset(tmp_path, day, stamps):
    spans = periods(day, 15)
    content = table_of("Day,When,Price", (f"{a:%F,%H:%M}-{b:%H:%M}" for a, b in spans))
    assert_counts_up(read(tmp_path, content, timezone=BERLIN.key, stamps=stamps, **SPLIT), spans)


@pytest.mark.parametrize("column", ["clock_column", "period_column"])
@pytest.mark.parametrize(
    "spelling", ["{0:%H:%M}-{1:%H:%M}", "{0:%H.%M}-{1:%H.%M}", "{0:%H%M}-{1:%H%M}"]
)
def test_a_range_may_lack_colons_and_be_named_as_the_period(tmp_path, column, spelling):
    spans = periods(DAYS[0], 30)
    content = table_of("Day,When,Price", (f"{DAYS[0]},{spelling.format(*span)}" for span in spans))
    options = SPLIT | {"clock_column": None, column: "When"}
    assert_counts_up(read(tmp_path, content, timezone=BERLIN.key, **options), spans)


def test_a_time_and_offset_is_no_range(tmp_path):
    rows = "2024-01-15 04:00-05:00,5,\n2024-01-15 04:05-05:00,6,\n"
    assert by_stamp(read(tmp_path, OWN_HEADER + rows).history.real_time) == {
        "2024-01-15T04:00:00-05:00": 5,
        "2024-01-15T04:05:00-05:00": 6,
    }


def test_nord_pool_has_a_column_for_each_area_and_a_blank_row_for_the_skipped_hour(tmp_path):
    spans = periods(DAYS[1], 60)
    stamps = (f"31-03-2024,{a:%H}\xa0-\xa0{a.hour + 1:02},7" for a, _ in spans)
    lines = table_of(",Hours,SYS,SE3", stamps).splitlines(keepends=True)
    content = "".join([*lines[:3], "31-03-2024,02 - 03,,\n", *lines[3:]])
    assert_counts_up(read(tmp_path, content, location="se3"), spans)
    with pytest.raises(UserError, match="--location: 'SYS', 'SE3'"):
        read(tmp_path, content)
    turned = "".join(
        ",".join(line.split(",")[::-1]) + "\n" for line in f"Date{content}".splitlines()
    )
    assert_counts_up(read(tmp_path, turned, location="SE3"), spans)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize(
    ("title", "minutes", "number"),
    [
        ("Period", 30, lambda n, start, end: n + 1),
        ("Period", 15, lambda n, start, end: n + 1),
        ("Hour", 60, lambda n, start, end: n + 1),
        ("Hour", 60, lambda n, start, end: start.hour),
        ("HE", 60, lambda n, start, end: f"{start.hour + 1:02}{'X' * start.fold}"),
        ("HE", 60, lambda n, start, end: end.hour or 24),
    ],
    ids=["half hours", "quarters", "counted on", "from 0", "by old clock", "by new clock"],
)
def test_numbered_periods_are_placed_across_clock_changes(tmp_path, day, title, minutes, number):
    spans = periods(day, minutes)
    stamps = (f"{day},{number(n, *span)}" for n, span in enumerate(spans))
    content, options = table_of(f"Day,{title},Price", stamps), SPLIT | {"clock_column": title}
    assert_counts_up(read(tmp_path, content, timezone=BERLIN.key, **options), spans)


@pytest.mark.parametrize("repeated", ["02*", "25"])
def test_an_hour_may_share_the_dates_cell_and_the_repeated_one_be_called_25(tmp_path, repeated):
    zone, hours = ZoneInfo("America/Edmonton"), ["01", "02", repeated, *range(3, 25)]
    content = table_of("Date (HE),Price", (f"2024-11-03 {hour}" for hour in hours))
    table = read(tmp_path, content, timezone=zone.key, time_column="Date (HE)", da_column="Price")
    assert_counts_up(table, periods("2024-11-03", 60, zone))


@pytest.mark.parametrize("stamps", Stamps)
def test_a_file_may_go_over_to_a_finer_step_but_a_gap_stays(tmp_path, stamps):
    spans = [*periods("2025-09-30", 60), *periods("2025-10-01", 15)]
    del spans[30]
    content = table_of("At,Price", (span[stamps is Stamps.END].isoformat() for span in spans))
    table = read(tmp_path, content, time_column="At", da_column="Price", stamps=stamps)
    assert table.history.day_ahead.start * 300 == spans[0][0].timestamp()
    expected = [*np.repeat(range(100, 124), 12), *np.repeat(range(124, 219), 3)]
    np.testing.assert_array_equal(
        table.history.day_ahead.values, np.insert(np.array(expected, float), 306, [np.nan] * 3)
    )


@pytest.mark.parametrize("day", DAYS)
def test_periods_may_be_numbered_within_numbered_hours(tmp_path, day):
    spans = periods(day, 5)
    stamps = (f"{day},{start.hour + 1},{start.minute // 5 + 1}" for start, _ in spans)
    content = table_of("Day,When,Part,Price", stamps)
    table = read(tmp_path, content, timezone=BERLIN.key, period_column="Part", **SPLIT)
    assert_counts_up(table, spans)


@pytest.mark.parametrize(
    ("day", "title", "cells", "complaint"),
    [
        (DAYS[0], "Period", range(1, 31), "a whole day has 24, 48, 96 or 288"),
        (DAYS[0], "Period", range(1, 51), "line 50: '49' is past the end of its day"),
        (DAYS[0], "Hour", range(3, 9), "--stamps start or --stamps end"),
        (DAYS[1], "Hour", range(1, 25), "has 24 hours, but the clocks skip one"),
        (DAYS[0], "When", ["00:00-04:00", "04:00-08:00"], "is not a period of 5, 10"),
        (DAYS[0], "When", ["00:00 - 00:15", "00:15"], "line 3: .* is not a range"),
        (DAYS[0], "", [1, 2], "has dates alone; .*--period-column"),
    ],
)
def test_periods_that_cannot_be_placed_are_refused(tmp_path, day, title, cells, complaint):
    content = table_of(f"Day,{title},Price", (f"{day},{cell}" for cell in cells))
    with pytest.raises(UserError, match=complaint):
        read(tmp_path, content, timezone=BERLIN.key, **SPLIT | {"clock_column": title})


@pytest.mark.parametrize(
    ("title", "asked", "first", "warns"),
    [
        ("GMTIntervalStart", "America/Chicago", "07:00", False),
        ("time_utc", "America/Chicago", "07:00", False),
        ("TIMEUTC", None, "07:00", False),
        ("Start (UTC+10)", "America/Chicago", "21:00", False),
        ("Start (CET)", "Europe/Helsinki", "05:00", False),
        ("Start (UTC−5:30)", None, "12:30", False),
        ("Start (GMT/BST)", None, "06:00", False),
        ("Start (Europe/Berlin)", "America/Chicago", "05:00", False),
        ("Start EST", None, "12:00", False),
        ("Start EST", "America/New_York", "11:00", True),
        ("Latest outcome", "America/Chicago", "12:00", False),
    ],
)
def test_a_columns_name_may_give_its_zone(tmp_path, title, asked, first, warns):
    options = {"time_column": title, "rt_column": "Price", "stamps": Stamps.START}
    table = read(tmp_path, f"{title},Price\n2024-07-02 07:00,50\n", timezone=asked, **options)
    assert next(iter(by_stamp(table.history.real_time, ZoneInfo("UTC"))))[11:16] == first
    assert bool(table.warnings) == warns


@pytest.mark.parametrize(
    ("caption", "cell", "warns"),
    [("All times are GMT", "", True), ("", "UTC", True), ("Made 2024-07-03 UTC", "CDT", False)],
)
def test_another_zone_beside_the_table_gets_a_warning(tmp_path, caption, cell, warns):
    content = f"{caption}\ninterval_start,rt_price,Zone\n2024-07-02 07:00,50,{cell}\n"
    warnings = read(tmp_path, content, timezone="America/Chicago").warnings
    assert ["says UTC" in warning for warning in warnings] == [True] * warns


def test_an_unnamed_first_column_has_the_stamps(tmp_path):
    table = read(tmp_path, ",spot\n2024-01-15 00:00:00-05:00,50\n", rt_column="spot")
    assert by_stamp(table.history.real_time) == {"2024-01-15T00:00:00-05:00": 50}
    assert "taken to begin their intervals" in table.warnings[0]
    with pytest.raises(UserError, match=r"a row's number; .* --time-column"):
        read(tmp_path, ",at,spot\n0,2024-01-15 00:00:00-05:00,50\n", rt_column="spot")
