"""Which rows are prices, and in what unit, on synthetic files."""

import csv

import pytest

from controller.errors import UserError
from controller.files.options import PriceUnit
from tests.rig.market_files import read, workbook

STAMPS = [f"2024-07-01T00:{minute:02}Z" for minute in (0, 5, 10)]


def prices(table):
    return table.history.real_time.values.tolist()


def with_column(title, cells, values=(50, 51, 52), price_title="rt_price"):
    rows = (f"{at},{value},{cell}\n" for at, value, cell in zip(STAMPS, values, cells, strict=True))
    return f"interval_start,{price_title},{title}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("title", "real", "forecast"),
    [
        ("PERIODTYPE", "TRADE", "PD"),
        ("type", "ActualInterval", "ForecastInterval"),
        ("Note", "", "Pre-dispatch"),
        ("Kind", "A", "F"),
        ("is_forecast", "0", "1"),
        ("Actual", "True", "False"),
        ("Run", "5MIN", "30MIN forecast"),
        ("Run", "Non-forecast", "PD."),
        ("Forecast", "", "x"),
        ("is_forecast_price", "0.0", "1.0"),
    ],
)
def test_rows_marked_as_forecasts_are_left_out_and_reported(tmp_path, title, real, forecast):
    table = read(tmp_path, with_column(title, [real, real, forecast]))
    assert prices(table) == [50, 51]
    assert f"line 4: '{forecast}' under '{title}' marks forecasts; 1 such" in table.warnings[0]


@pytest.mark.parametrize("cells", [("1", "0", "37.5"), ("no forecast", "F", "x")])
def test_a_column_of_forecasts_marks_no_row(tmp_path, cells):
    assert prices(read(tmp_path, with_column("Forecast", cells))) == [50, 51, 52]


def test_a_column_that_tells_series_apart_is_named(tmp_path):
    content = with_column("Site", "aaa") + with_column("Site", "bbb", (60, 61, 62))
    with pytest.raises(UserError, match="--location-column 'Site' and --location: 'a', 'b'"):
        read(tmp_path, content)
    assert prices(read(tmp_path, content, location_column="Site", location="b")) == [60, 61, 62]


def test_a_column_of_numbers_may_tell_series_apart(tmp_path):
    content = with_column("pnode_id", "777") + with_column("pnode_id", "888", (60, 61, 62))
    with pytest.raises(UserError, match="--location-column 'pnode_id' and --location: '7', '8'"):
        read(tmp_path, content)


def test_columns_that_differ_in_a_sign_or_a_currency_are_told_apart(tmp_path):
    content = with_column("Spot (GBP/MWh)", "789", price_title="Spot (EUR/MWh)")
    assert prices(read(tmp_path, content, rt_column="Spot (GBP/MWh)")) == [7, 8, 9]
    with pytest.raises(UserError, match="two columns are named alike"):
        read(tmp_path, content, rt_column="Spot")


def test_a_column_with_a_usual_name_for_locations_needs_no_option(tmp_path):
    content = with_column("Settlement Location", "aba", price_title="LMP")
    assert prices(read(tmp_path, content, rt_column="LMP", location="b")) == [51]


REPORT = "".join(
    [
        "C,SYNTHETIC,REPORT\nI,DISPATCH,OTHER,1,SETTLEMENTDATE,UNIT\n",
        'D,DISPATCH,OTHER,1,"2024/07/01 00:05:00",X\n' * 80,
        "I,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP\n",
        'D,DISPATCH,PRICE,5,"2024/07/01 00:05:00",SA1,0,50\n',
        'D,DISPATCH,PRICE,5,"2024/07/01 00:05:00",SA1,1,99\n',
        'D,DISPATCH,PRICE,5,"2024/07/01 00:10:00",SA1,0,51\n',
        "I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,REGIONID,INTERVENTION,TOTALDEMAND,MORE\n",
        'D,DISPATCH,REGIONSUM,9,"2024/07/01 00:15:00",SA1,0,1500,1\n',
        'C,"END OF REPORT",89',
    ]
)


@pytest.mark.parametrize("content", [REPORT, REPORT.replace(",", ";"), f"{REPORT}\n{REPORT}"])
def test_a_report_of_many_tables_gives_its_prices_without_intervention_runs(tmp_path, content):
    table = read(tmp_path, content)
    assert prices(table) == [50, 51]
    assert "line 85: '1' under 'INTERVENTION'" in table.warnings[0]


def test_a_report_may_have_been_saved_as_a_workbook(tmp_path):
    table = read(tmp_path, workbook(csv.reader(REPORT.splitlines())))
    assert prices(table) == [50, 51]
    assert "row 85: '1' under 'INTERVENTION'" in table.warnings[0]


def test_a_report_that_is_cut_off_or_changes_version_is_pointed_out(tmp_path):
    with pytest.raises(UserError, match="line 86: the file is cut off"):
        read(tmp_path, REPORT.partition(",0,51")[0])
    joined = REPORT + "\n" + REPORT.replace("PRICE,5", "PRICE,6")
    assert "line 172: another version" in read(tmp_path, joined).warnings[0]


def test_a_report_may_have_two_headers_and_a_trailer(tmp_path):
    content = (
        '"C","Synthetic"\n"H","Date","Hour Ending","LMP"\n"H","Date","HE","Number"\n'
        '"D","07/31/2024","01",50\n"T","1 lines"'
    )
    options = {"time_column": "Date", "period_column": "Hour Ending", "rt_column": "LMP"}
    assert prices(read(tmp_path, content, timezone="UTC", **options)) == [50] * 12


@pytest.mark.parametrize("footer", ["End of file", "Made on 2024-07-02", "Source: page 3,see note"])
def test_a_footer_with_no_line_end_is_not_a_cut_off_row(tmp_path, footer):
    table = read(tmp_path, with_column("Note", "xxx") + footer)
    assert (prices(table), table.warnings) == ([50, 51, 52], [])


def test_prices_that_look_per_kwh_get_a_warning_and_an_option(tmp_path):
    content = with_column("Note", "xxx", (0.0348036, 0.05, -0.01))
    assert "--price-unit kWh converts it" in read(tmp_path, content).warnings[0]
    table = read(tmp_path, content, price_unit=PriceUnit.KWH)
    assert (prices(table), table.warnings) == ([34.8036, 50, -10], [])


@pytest.mark.parametrize(
    "content",
    [with_column("Unit", ["ct/kWh"] * 3), "Spot prices in cents\n" + with_column("Note", "xxx")],
    ids=["column", "caption"],
)
def test_a_small_unit_beside_the_table_gets_a_warning(tmp_path, content):
    assert "suggests prices per kWh" in read(tmp_path, content).warnings[0]
    assert read(tmp_path, content, price_unit=PriceUnit.CENTS).warnings == []


def test_an_operators_prices_are_converted_only_if_their_title_says_kwh(tmp_path):
    content = "REGION,SETTLEMENTDATE,RRP\nSA1,2024/07/01 00:05:00,5\n"
    assert prices(read(tmp_path, content, price_unit=PriceUnit.CENTS)) == [5]
    cents = content.replace("RRP", "RRP (c/kWh)")
    assert prices(read(tmp_path, cents, price_unit=PriceUnit.CENTS)) == [50]


def test_a_unit_in_the_header_counts(tmp_path):
    cents = with_column("Note", "xxx", price_title="RT price (c/kWh)")
    with pytest.raises(UserError, match="--price-unit c/kWh"):
        read(tmp_path, cents)
    assert prices(read(tmp_path, cents, price_unit=PriceUnit.CENTS)) == [500, 510, 520]
    per_mwh = cents.replace("c/kWh", "$/MWh")
    assert prices(read(tmp_path, per_mwh, price_unit=PriceUnit.CENTS)) == [50, 51, 52]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("Node," + ",".join(f"HE {n}" for n in range(1, 25)), "a column for each hour"),
        ("Day," + ",".join(f"{n:02}:00" for n in range(24)), "a column for each hour"),
        ('[\n  {"at": "2024-07-01T00:00Z", "spot": 5}\n]', "is JSON"),
        ('{"at": [], "spot": []}', "is JSON"),
        ('<?xml version="1.0"?>\n<prices/>', "is XML"),
        (b"PAR1\x15\x04\0\0", "is Parquet"),
        ("<!-- saved -->\n<html>a,b", "is a web page"),
        ("100,NEM13,202407010000,A,B\n250,0000000000,11,1,11,11,1,E", "is NEM13"),
        ("interval_start,spot\n1719792000,5\n", "may be Unix time"),
        ("interval_start,Price\n", "has no 'spot' for --rt-column"),
    ],
)
def test_what_is_not_read_is_refused_with_the_true_cause(tmp_path, content, complaint):
    with pytest.raises(UserError, match=complaint):
        read(tmp_path, content, rt_column="spot")


def test_no_option_makes_one_hours_column_pass_for_the_day(tmp_path):
    hours = ",".join(f"HE{n}" for n in range(1, 25))
    content = f"Day,{hours}\n" + "".join(f"2024-07-0{day}{',5' * 24}\n" for day in (1, 2))
    with pytest.raises(UserError, match="a column for each hour"):
        read(tmp_path, content, time_column="Day", rt_column="HE1", timezone="UTC")


def test_a_named_column_that_no_file_has_is_pointed_out(tmp_path):
    table = read(tmp_path, with_column("Usage", "123"), load_column="Useage")
    assert "no file has all of --load-column 'Useage'" in table.warnings[0]
