"""Our own format as people save it, on synthetic prices."""

import io
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import UserError
from controller.files.options import DateOrder, DecimalMark, Duplicates, Stamps
from controller.files.write import write_prices
from controller.history import History, Series
from tests.rig.market_files import NEW_YORK, OWN_HEADER, by_stamp, read, same, workbook

START = datetime(2024, 1, 31, 23, 45, tzinfo=NEW_YORK)
ROWS = [
    (START + timedelta(minutes=5 * n), *prices)
    for n, prices in enumerate(
        [(20.5, 31.0), (-12.3, 31.0), (None, 31.0), (1234.5, 0.0), (7.0, 0.0)]
    )
]
ZONE = {"timezone": "America/New_York"}


def saved(stamp=datetime.isoformat, number=str, between=",", header=OWN_HEADER, rows=ROWS):
    cells = [[stamp(at), *("" if p is None else number(p) for p in prices)] for at, *prices in rows]
    return header.replace(",", between) + "".join(between.join(row) + "\n" for row in cells)


def spelt(spelling):
    return saved(lambda at: at.strftime(spelling))


CLEAN = saved()
NAMES = OWN_HEADER.strip().split(",")
EXCEL_ROWS = [(at.replace(tzinfo=None), *prices) for at, *prices in ROWS]
RESAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": ("Prix réels, €/MWh\n" + CLEAN).encode("cp1252"),
    "Japanese code page": ("電力価格\n" + CLEAN).encode("shift_jis"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": saved(between="\t"),
    "decimal commas": saved(number=lambda p: str(p).replace(".", ","), between=";"),
    "grouped decimal commas": saved(
        number=lambda p: f"{p:,.2f}".translate(str.maketrans(",.", ".,")), between=";"
    ),
    "accounting": saved(number=lambda p: f'"${p:,.2f}"' if p >= 0 else f"({-p:.2f})"),
    "padding": saved(between=" , "),
    "header's case": saved(header="Interval Start,RT PRICE ($/MWh), Da-Price\n"),
    "title": "Prices for the site\nExported 2024-02-02,by us\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "total": CLEAN + "Total,1249.7,93\n",
    "two files joined": CLEAN + CLEAN,
    "unsorted": saved(rows=[ROWS[n] for n in (3, 0, 4, 1, 2)]),
    "UTC": saved(lambda at: f"{at.astimezone(UTC):%Y-%m-%d %H:%M:%S.000Z}"),
    "local": spelt("%Y-%m-%d %H:%M"),
    "American": spelt("%-m/%-d/%Y %-I:%M:%S %p"),
    "German": spelt("%d.%m.%Y %H:%M"),
    "named month": spelt("%d-%b-%y %H:%M"),
    "long": spelt('"%A, %B %d, %Y %H:%M"'),
    "word for missing": CLEAN.replace(",,", ",#N/A,"),
    "workbook": workbook([["Notes"]], [["Prices"], [], NAMES, *EXCEL_ROWS]),
    "workbook of two sheets": workbook([NAMES, *EXCEL_ROWS[:2]], [NAMES, *EXCEL_ROWS[2:]]),
}


@pytest.mark.parametrize("way", RESAVED)
def test_a_resaved_file_gives_the_clean_prices(tmp_path, way):
    history = read(tmp_path, RESAVED[way], **ZONE).history
    assert by_stamp(history.real_time) == {at.isoformat(): p for at, p, _ in ROWS if p is not None}
    assert by_stamp(history.day_ahead) == {at.isoformat(): p for at, _, p in ROWS}


@pytest.mark.parametrize(
    ("rows", "complaint", "options", "prices"),
    [
        ("2024-02-01 00:00,5,", "line 2: .* no UTC offset.*--timezone", ZONE, [5]),
        (
            "01/02/2024 00:00-05:00,5,",
            "line 2: .*--date-order dmy for 2024-02-01, or --date-order mdy for 2024-01-02",
            *({"date_order": DateOrder.DAY_FIRST}, [5]),
        ),
        (
            '2024-02-01T05:00Z,"1,234",',
            "line 2: '1,234' could be 1234 or 1.234.*--decimal",
            *({"decimal": DecimalMark.COMMA}, [1.234]),
        ),
        *(
            (
                "2024-02-01T05:00Z,5,\n2024-02-01T05:05Z,7,\n2024-02-01T05:00Z,6,",
                r"two prices for one interval: 5 \(.*line 2\) and 6 \(.*line 4\).*--duplicates",
                *({"duplicates": choice}, prices),
            )
            for choice, prices in zip(Duplicates, ([5, 7], [6, 7], [np.nan, 7]), strict=True)
        ),
    ],
)
def test_a_doubt_names_the_line_and_the_option_that_settles_it(
    tmp_path, rows, complaint, options, prices
):
    with pytest.raises(UserError, match=complaint):
        read(tmp_path, OWN_HEADER + rows)
    series = read(tmp_path, OWN_HEADER + rows, **options).history.real_time
    assert series.start * 300 == datetime(2024, 2, 1, 5, tzinfo=UTC).timestamp()
    np.testing.assert_array_equal(series.values, prices)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        (OWN_HEADER, "no prices were found"),
        ("<!DOCTYPE html><html>", "is a web page"),
        (b"\x89PNG\r\n\0\0\0", "neither text"),
        ("when,cost\n2024-01-01,5\n", "columns seem to be 'when', 'cost'.*--time-column"),
        ("interval_start,rt_price,RT price\n", "two columns are named"),
        (OWN_HEADER + "2024-01-01T00:00Z,cheap,1\n", "line 2: 'cheap' is not a price"),
        (OWN_HEADER + "2024-01-01T00:00Z,inf,1\n", "line 2: 'inf' is not a price"),
        (OWN_HEADER + "2024-01-01T00:00Z,1e300,1\n", "line 2: .* too large"),
        (OWN_HEADER + "2024-01-01T00:00Z,1,234.5,1\n", "line 2: 4 cells under a header of 3"),
        (OWN_HEADER + "2024-02-30T00:00Z,1,1\n", "line 2: .* not a real date"),
        (OWN_HEADER + "9999-01-01T00:00Z,1,1\n", "line 2: .* from 1990 to 2099"),
        (OWN_HEADER + "2024-03-10 02:30,1,1\n", "line 2: .* the clocks skip"),
        (OWN_HEADER + "45322.5,1,1\n", "line 2: .* serial number"),
        (OWN_HEADER + ",1,1\n", "line 2: .* yet has a price"),
        (OWN_HEADER + ",c/kWh,c/kWh\n", "line 2: the prices are per kWh"),
        (CLEAN[:-6], "line 6: the file is cut off"),
        (workbook([NAMES, *EXCEL_ROWS])[:-99], "damaged or cut off"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else re.sub(r"\W+", " ", value)[-30:],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, content, complaint):
    with pytest.raises(UserError, match=complaint):
        read(tmp_path, content, **ZONE)


def test_a_stray_cell_in_a_far_corner_does_not_fill_the_memory(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(workbook([NAMES, *EXCEL_ROWS])))
    book.worksheets[1]["XFD1048576"] = "x"
    book.save(packed := io.BytesIO())
    with pytest.raises(UserError, match="XFD1048576"):
        read(tmp_path, packed.getvalue(), **ZONE)


def local_night(day, step=1):
    """Four hours from midnight, whose prices count up from 1."""
    start = datetime(*day, tzinfo=NEW_YORK).timestamp()
    stamps = (datetime.fromtimestamp(start + 300 * n, NEW_YORK) for n in range(0, 48, step))
    return [f"{at:%Y-%m-%d %H:%M},{n + 1},\n" for n, at in enumerate(stamps)]


@pytest.mark.parametrize("day", [(2024, 3, 10), (2024, 11, 3)])
@pytest.mark.parametrize("step", [1, 3, 12])
@pytest.mark.parametrize("order", [1, -1])
def test_row_order_places_local_times_across_a_clock_change(tmp_path, day, step, order):
    table = read(tmp_path, OWN_HEADER + "".join(local_night(day, step)[::order]), **ZONE)
    assert table.history.real_time.values.tolist() == [n // step + 1 for n in range(48)]


def test_sorting_local_times_loses_the_repeated_hour(tmp_path):
    content = OWN_HEADER + "".join(sorted(local_night((2024, 11, 3))))
    with pytest.raises(UserError, match=r"line 14: .* clocks repeat.*--duplicates neither"):
        read(tmp_path, content, **ZONE)
    prices = read(tmp_path, content, duplicates=Duplicates.NEITHER, **ZONE).history.real_time
    assert np.flatnonzero(np.isnan(prices.values)).tolist() == list(range(12, 36))


def test_the_sites_zone_places_local_times_and_says_so(tmp_path):
    table = read(tmp_path, RESAVED["local"], site_zone="America/New_York")
    assert same(table.history, read(tmp_path, CLEAN).history)
    assert "taken to be in the site's zone, America/New_York" in table.warnings[0]


def test_options_describe_a_file_that_we_do_not_know(tmp_path):
    content = (
        "Day;Until;Node;Spot\n2024-07-01;00:15;A;5\n2024-07-01;00:15;B;9\n2024-07-01;00:30;A;6\n"
    )
    options = {"time_column": "day", "clock_column": "until", "rt_column": "spot", **ZONE}
    options |= {"location_column": "node", "location": "a"}
    with pytest.raises(UserError, match="--stamps start or --stamps end"):
        read(tmp_path, content, **options)
    prices = by_stamp(read(tmp_path, content, stamps=Stamps.END, **options).history.real_time)
    assert prices == {f"2024-07-01T00:{5 * n:02}:00-04:00": 5 + n // 3 for n in range(6)}


LOCATED = "interval_start,location,rt_price\n2024-01-01T00:00Z,Łódź,1\n2024-01-01T00:00Z,Kraków,2\n"


@pytest.mark.parametrize(
    ("location", "complaint"),
    [(None, "line 3: .*--location: 'Kraków', 'Łódź'"), ("Krakow", "did you mean 'Kraków'")],
)
def test_one_location_must_be_chosen(tmp_path, location, complaint):
    with pytest.raises(UserError, match=complaint):
        read(tmp_path, LOCATED, location=location)


def test_a_name_in_another_code_page_needs_its_encoding(tmp_path):
    with pytest.raises(UserError, match="set --encoding"):
        read(tmp_path, LOCATED.encode("cp1250"), location="łódź")
    table = read(tmp_path, LOCATED.encode("cp1250"), location="łódź", encoding="cp1250")
    assert (table.location, table.history.real_time.values.tolist()) == ("Łódź", [1])


@pytest.mark.parametrize("encoding", ["utf-16", "klingon"])
def test_an_encoding_that_cannot_be_right_is_refused(tmp_path, encoding):
    with pytest.raises(UserError, match="--encoding"):
        read(tmp_path, CLEAN, encoding=encoding)


@settings(max_examples=40)
@given(
    st.sampled_from(["America/New_York", "Australia/Adelaide", "Europe/London", "UTC"]),
    st.sampled_from([1710054000, 1730613600, 1712421000, 1729990800]),  # their clock changes
    st.lists(st.floats(-9000, 9000) | st.just(np.nan), min_size=20, max_size=40),
)
def test_what_is_written_reads_back_the_same(tmp_path_factory, zone, change, prices):
    series = Series(change // 300 - 10, np.array([1, 2, *prices, 3.0]))
    write_prices(History(series, series), ZoneInfo(zone), text := io.StringIO())
    table = read(tmp_path_factory.mktemp("written"), text.getvalue())
    assert same(table.history, History(series, series))


@settings(max_examples=300)
@given(
    st.sampled_from(["clean", "accounting", "German"]), st.integers(0, 200), st.binary(max_size=4)
)
def test_damage_gives_prices_or_a_message_and_never_a_crash(tmp_path_factory, way, at, junk):
    content = RESAVED[way].encode()
    try:
        table = read(
            tmp_path_factory.getbasetemp(), content[:at] + junk + content[at + 1 :], **ZONE
        )
    except UserError as error:
        outcome = str(error)
    else:
        outcome = by_stamp(table.history.real_time) | by_stamp(table.history.day_ahead)
    assert outcome
