"""The operators' conventions that their sample files do not show, on synthetic rows."""

from datetime import date

import numpy as np
import pytest

from controller.errors import UserError
from controller.files.options import DateOrder
from controller.files.read import ReadOptions, read_prices
from tests.rig.market_files import NYISO_HEADER, by_stamp, midnights, nyiso_day, nyiso_rows, read

SCED = "SCEDTimestamp,RepeatedHourFlag,SettlementPoint,LMP\n"


def real_time(table):
    return by_stamp(table.history.real_time, table.zone)


def test_sced_runs_are_floored_and_the_last_in_an_interval_counts(tmp_path):
    rows = "11/03/2024 01:08:40,N,HB,2\n11/03/2024 01:05:17,N,HB,1\n11/03/2024 01:05:12,Y,HB,3\n"
    assert real_time(read(tmp_path, SCED + rows)) == {
        "2024-11-03T01:05:00-05:00": 2,
        "2024-11-03T01:05:00-06:00": 3,
    }


def test_ercots_repeated_quarter_follows_its_flag(tmp_path):
    content = (
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag\n"
        "11/03/2024,2,4,HB,1,N\n11/03/2024,2,1,HB,2,Y\n"
    )
    prices = real_time(read(tmp_path, content))
    assert next(iter(prices)) == "2024-11-03T01:45:00-05:00"
    assert list(prices.values()) == [1, 1, 1, 2, 2, 2]


def test_pjms_superseded_rows_are_left_out(tmp_path):
    content = (
        "datetime_beginning_utc,pnode_name,total_lmp_rt,row_is_current\n"
        "11/3/2024 5:55:00 AM,HUB,9,False\n11/3/2024 5:55:00 AM,HUB,1,True\n"
        "11/3/2024 6:00:00 AM,HUB,2,True\n"
    )
    expected = {"2024-11-03T01:55:00-04:00": 1, "2024-11-03T01:00:00-05:00": 2}
    assert real_time(read(tmp_path, content)) == expected


def test_one_gridstatus_export_may_have_both_markets(tmp_path):
    content = (
        "Time,Interval Start,Interval End,Market,Location,SPP\n"
        "x,2024-07-01 00:00-05:00,2024-07-01 01:00-05:00,DAY_AHEAD_HOURLY,HB,30\n"
        "x,2024-07-01 00:00-05:00,2024-07-01 00:15-05:00,REAL_TIME_15_MIN,HB,20\n"
    )
    history = read(tmp_path, content).history
    assert history.day_ahead.values.tolist() == [30] * 12
    assert history.real_time.values.tolist() == [20] * 3


def nyiso_prices(tmp_path, prices):
    """The intervals from midnight on, given prices by the second at which they end."""
    start = midnights(date(2024, 7, 1))[0]
    rows = "".join(nyiso_rows(start + end, {"WEST": price}) for end, price in prices.items())
    series = read(tmp_path, NYISO_HEADER + rows).history.real_time
    return series.window(start // 300, series.end)


def test_nyisos_off_grid_prices_are_averaged_by_duration(tmp_path):
    prices = nyiso_prices(tmp_path, {60: 100, 330: 0, 600: 10, 640: 99})
    assert prices.tolist() == [20, 9]  # and the third interval is not over


def test_nyiso_stamps_that_lost_their_seconds_are_pointed_out(tmp_path):
    rows = "7/31/2024 0:02,WEST,1,30,0,0\n7/31/2024 0:05,WEST,1,20,0,0\n"
    assert (
        "line 2: '7/31/2024 0:02' has lost its seconds"
        in read(tmp_path, NYISO_HEADER + rows).warnings[0]
    )


@pytest.mark.parametrize(
    ("name", "order", "day", "warns"),
    [
        ("renamed.csv", None, "2024-03-07", True),
        ("renamed.csv", DateOrder.DAY_FIRST, "2024-07-03", False),
        ("20240703damlbmp_zone.csv", None, "2024-07-03", False),
    ],
)
def test_an_operators_day_may_have_been_turned_round(tmp_path, name, order, day, warns):
    table = read(
        tmp_path, NYISO_HEADER + "03/07/2024 00:00,WEST,1,30,0,0\n", name, date_order=order
    )
    assert next(iter(by_stamp(table.history.day_ahead))).startswith(day)
    assert any("--date-order" in warning for warning in table.warnings) == warns


def test_a_nyiso_price_does_not_reach_back_over_a_long_gap(tmp_path):
    prices = nyiso_prices(tmp_path, {300: 1, 1500: 2})
    np.testing.assert_array_equal(prices, [1, np.nan, np.nan, np.nan, 2])


def test_a_nyiso_file_of_forecasts_alone_has_no_prices(tmp_path):
    with pytest.raises(UserError, match=r"(?s)no prices were found.*may be forecasts"):
        nyiso_prices(tmp_path, {900: 1, 1800: 2})


def test_a_location_is_kept_alike_in_the_first_file_and_in_later_ones(tmp_path):
    """Later files are sifted by a quicker way."""
    days = [date(2024, 7, 1), date(2024, 7, 2)]
    for day in days:
        body = nyiso_day(day, ["NORTHWEST", "WEST", "WEST 2"], off_grid=9)[0]
        (tmp_path / f"{day}.csv").write_bytes(body.replace(b'"WEST"', b'" west"', 99))
    options = ReadOptions("WEST")
    alone = [real_time(read_prices([tmp_path / f"{day}.csv"], options)) for day in days]
    assert len(alone[1]) == 288
    assert real_time(read_prices([tmp_path], options)) == alone[0] | alone[1]

    with (tmp_path / f"{days[1]}.csv").open("a") as second:
        second.write('"07/03/2024 00:05:00","WEST",61700,oops,0,0\n')
    with pytest.raises(UserError, match=f"line {1 + 3 * 297 + 1}: 'oops'"):
        read_prices([tmp_path], options)
