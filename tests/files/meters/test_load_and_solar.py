"""Load and solar, on a synthetic home."""

import io
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import UserError
from controller.files.options import MeterUnit, Stamps
from controller.files.read import ReadOptions, read_prices
from controller.files.write import write_prices
from tests.rig.market_files import OWN_HEADER, read, same

SYDNEY = ZoneInfo("Australia/Sydney")
START = datetime(2024, 7, 1, tzinfo=SYDNEY)
HOURS = np.arange(96) / 2
LOAD_KW = np.random.default_rng(1).uniform(0.2, 1.5, 96).round(3)
SOLAR_KW = (4 * np.sin((HOURS - 6) / 12 * np.pi)).clip(0).round(3)


def home(load=LOAD_KW, solar=SOLAR_KW, header="interval_start,load_kw,solar_kw", minutes=30):
    stamps = (START + timedelta(minutes=minutes * n) for n in range(len(load)))
    rows = zip(map(datetime.isoformat, stamps), load, solar, strict=True)
    return "\n".join([header, *(",".join(map(str, row)).replace("nan", "") for row in rows), ""])


def test_a_meter_file_joins_the_prices_and_is_written_with_them(tmp_path):
    (tmp_path / "home.csv").write_text(home())
    (tmp_path / "market.csv").write_text(
        f"{OWN_HEADER}{START.isoformat()},50,\n2024-07-02T23:55+10:00,60,\n"
    )
    history = read_prices([tmp_path]).history
    assert history.load.start == history.solar.start == history.real_time.start
    assert history.load.values.tolist() == LOAD_KW.repeat(6).tolist()
    assert history.solar.values.tolist() == SOLAR_KW.repeat(6).tolist()

    write_prices(history, SYDNEY, text := io.StringIO())
    assert text.getvalue().startswith("interval_start,rt_price,da_price,load_kw,solar_kw\n")
    assert same(read(tmp_path, text.getvalue()).history, history)


def test_what_describes_a_meter_file_leaves_the_prices_beside_it_alone(tmp_path):
    (tmp_path / "home.csv").write_text(home(LOAD_KW * 1000, header="Until,Used,x"))
    (tmp_path / "market.csv").write_text(f"interval_start,rt_price,solar_kw\n{START},50,2\n")
    options = ReadOptions(
        time_column="Until", stamps=Stamps.END, load_column="Used", meter_unit=MeterUnit.W
    )
    history = read_prices([tmp_path], options).history
    assert history.real_time.start * 300 == history.load.start * 300 + 1800 == START.timestamp()
    assert (history.load.values[0], history.solar.values[0]) == (LOAD_KW[0], 2)


def test_one_placeholder_does_not_turn_the_load_round(tmp_path):
    table = read(tmp_path, home(np.where(HOURS == 5, -9999, LOAD_KW)))
    assert table.history.load.values[0] == LOAD_KW[0]


def test_a_sound_home_gets_no_warning(tmp_path):
    assert read(tmp_path, home(), battery_kw=5).warnings == []


@pytest.mark.parametrize(
    ("factor", "header", "options", "remark"),
    [
        (1000, "interval_start,Load (W),PV (W)", {}, "'Load (W)' is read as W"),
        (0.5, "interval_start,load_kwh,solar_kwh", {}, "read as kWh for each row's period"),
        (-1, "interval_start,load_kw,solar_kw", {}, "its sign is taken to be reversed"),
        (1000, "interval_start,load_kw,solar_kw", {"meter_unit": MeterUnit.W}, None),
        (
            *(500, "At,Used Wh,Made Wh"),
            {"time_column": "at", "stamps": Stamps.START}
            | {"load_column": "Used Wh", "solar_column": "Made Wh"},
            "is read as Wh",
        ),
    ],
)
def test_other_units_and_signs_give_the_same_power(tmp_path, factor, header, options, remark):
    table = read(tmp_path, home(LOAD_KW * factor, SOLAR_KW * factor, header), **options)
    np.testing.assert_allclose(table.history.load.values, LOAD_KW.repeat(6))
    np.testing.assert_allclose(table.history.solar.values, SOLAR_KW.repeat(6))
    assert remark in table.warnings[0] if remark else not table.warnings


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        (home(LOAD_KW * 1000), "beside a battery of 5 kW; if it is in watts, use --meter-unit W"),
        (home(LOAD_KW.repeat(6) / 12, SOLAR_KW.repeat(6), minutes=5), "use --meter-unit kWh"),
        (home(np.where(HOURS // 2 == 5, np.nan, LOAD_KW)), "is 2 hours from 2024-07-01T10:00"),
        (home(LOAD_KW - SOLAR_KW), "net of solar"),
        (home(solar=SOLAR_KW - LOAD_KW), "has both signs"),
        (home(solar=np.roll(SOLAR_KW, 20)), "are its stamps in another zone"),
        (home(SOLAR_KW, LOAD_KW), "swapped"),
        (home(LOAD_KW.cumsum()), "running total"),
        (home(np.where(HOURS == 5, 9999, LOAD_KW)), "9999 kW at 2024-07-01T05:00"),
        (home(np.where(HOURS < 30, 0, LOAD_KW)), "load is exactly 0 for 30 hours"),
        (home(solar=SOLAR_KW * np.nan), "'solar_kw' has no values"),
        (home(header="interval_start,load_kw,Generation"), "use --solar-column"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_likely_mistake_is_named(tmp_path, content, remark):
    (warning,) = read(tmp_path, content, battery_kw=5).warnings
    assert remark in warning


def test_a_factorys_load_is_likely_beside_a_large_battery(tmp_path):
    assert read(tmp_path, home(LOAD_KW * 1000), battery_kw=500).warnings == []


@pytest.mark.parametrize(
    ("content", "options", "complaint"),
    [
        (home(header="interval_start,Used,solar_kw"), {"load_column": "Used"}, "--meter-unit"),
        (home(header="interval_start,load_kw,solar_kw\n,W,W"), {}, "line 2: 'load_kw' is in 'W'"),
        (home(header="interval_start,load_kwh,x", minutes=120), {}, "2 hours apart"),
        (home(header="time,Import kWh,Import power W"), {}, "all seem to be the import"),
        (home() + home(LOAD_KW + 1), {}, "two readings of load for one interval"),
    ],
    ids=["no unit", "row of units", "long step", "one thing twice", "two meters"],
)
def test_what_cannot_be_known_is_refused(tmp_path, content, options, complaint):
    with pytest.raises(UserError, match=complaint):
        read(tmp_path, content, **options)


@pytest.mark.parametrize(("unit", "factor"), [("kw", 1), ("kwh", 1 / 60)])
@pytest.mark.parametrize(("stamps", "first"), [(Stamps.START, 0), (Stamps.END, 1)])
def test_readings_by_the_minute_are_averaged(tmp_path, unit, factor, stamps, first):
    rows = (f"2024-07-01T00:{first + n:02}Z,{n * factor}\n" for n in range(10))
    table = read(tmp_path, f"interval_start,load_{unit}\n" + "".join(rows), stamps=stamps)
    assert table.history.load.start * 300 % 3600 == 0
    np.testing.assert_allclose(table.history.load.values, [2, 7])


def test_half_hourly_load_on_five_minute_rows_stands_for_its_half_hour(tmp_path):
    rows = (f"2024-07-01T00:{5 * n:02}Z,{50 + n},{'' if n % 6 else n + 1}\n" for n in range(12))
    table = read(tmp_path, "interval_start,rt_price,load_kw\n" + "".join(rows))
    assert table.history.load.values.tolist() == [1] * 6 + [7] * 6


def test_the_prices_give_the_zone_and_a_meter_of_another_year_is_pointed_out(tmp_path):
    (tmp_path / "home.csv").write_text(home())
    (tmp_path / "market.csv").write_text(f"{OWN_HEADER}2023-07-01T00:00+09:30,50,\n")
    table = read_prices([tmp_path], ReadOptions())
    assert table.zone.key == "Australia/Adelaide"
    assert "when there are no prices" in table.warnings[0]
