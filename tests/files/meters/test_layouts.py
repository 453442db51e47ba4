"""What owners download. The home is synthetic, but for the real files at the end."""

from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller.errors import UserError
from controller.files.read import ReadOptions, read_prices
from tests.rig import meter_files as files
from tests.rig.market_files import read, workbook
from tests.rig.meter_files import EXPORT_KWH, HOURS, IMPORT_KWH, LOAD_KWH, SOLAR_KWH, START

BRISBANE = {"timezone": "Australia/Brisbane"}
NEM12 = files.nem12()
LINES = NEM12.splitlines(keepends=True)


def kwh(series, minutes=30):
    assert series.start * 300 == START.timestamp()
    return series.values.reshape(-1, minutes // 5).sum(axis=1) / 12


def hourly(half_hourly):
    return half_hourly.reshape(-1, 2).sum(axis=1)


def meter_and(**more):
    rows = ([files.at(n).isoformat(), *row] for n, row in enumerate(np.transpose([*more.values()])))
    return files.table([["interval_start", *more], *rows])


LAYOUTS = {
    "NEM12": (NEM12, {}),
    "NEM12 with no first or last record": ("".join(LINES[1:-1]), {}),
    "NEM12 with reactive energy": (files.nem12({**files.METER, "Q1": LOAD_KWH}), {}),
    "NEM12 with decimal commas": (NEM12.replace(",", ";").replace(".", ","), {}),
    "NEM12 in a workbook": (workbook([line.strip().split(",") for line in LINES]), {}),
    "a row a day": (files.row_a_day(), BRISBANE),
    "AGL": (files.agl(), BRISBANE),
    "Amber": (files.amber(), {}),
    "a channel that is spelt in two ways": (files.amber().replace("general", " General", 1), {}),
    "running totals": (files.totals(), BRISBANE),
    "a unit with a space": (files.totals().replace("kWh", "k Wh"), BRISBANE),
    "consumption and feed-in": (meter_and(consumption_kwh=IMPORT_KWH, feed_in_kwh=EXPORT_KWH), {}),
    "columns": (meter_and(import_kwh=IMPORT_KWH, export_wh=1000 * EXPORT_KWH), {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_import_is_read_as_load_and_export_as_solar(tmp_path, name):
    table = read(tmp_path, LAYOUTS[name][0], **LAYOUTS[name][1])
    assert_allclose(kwh(table.history.load), IMPORT_KWH, atol=1e-8)
    assert_allclose(kwh(table.history.solar), EXPORT_KWH, atol=1e-8)
    assert np.ptp(table.history.load.values.reshape(-1, 6), axis=1).max() < 1e-8
    assert sum("import is read as load" in warning for warning in table.warnings) == 1


def test_solar_in_another_file_gives_the_true_load_and_keeps_the_net_where_it_stops(tmp_path):
    (tmp_path / "meter.csv").write_text(NEM12)
    (tmp_path / "inverter.csv").write_text(meter_and(solar_kwh=SOLAR_KWH[:48]))
    history = read_prices([tmp_path]).history
    assert_allclose(kwh(history.load), [*LOAD_KWH[:48], *IMPORT_KWH[48:]], atol=1e-8)
    assert_allclose(kwh(history.solar), [*SOLAR_KWH[:48], *EXPORT_KWH[48:]], atol=1e-8)


def test_files_that_overlap_are_not_added_up(tmp_path):
    (tmp_path / "network.csv").write_text(NEM12)
    (tmp_path / "retailer.csv").write_text(files.agl())
    assert_allclose(kwh(read_prices([tmp_path], ReadOptions(**BRISBANE)).history.load), IMPORT_KWH)


def test_the_dashboard_gives_the_site_without_the_battery_that_it_has(tmp_path):
    content = files.dashboard(
        grid_consumption=IMPORT_KWH / 2,
        grid_consumption_cost=IMPORT_KWH,
        grid_return=EXPORT_KWH * 0,
        solar_production=SOLAR_KWH,
        battery_in=EXPORT_KWH,
        battery_out=IMPORT_KWH / 2,
        gas_consumption=LOAD_KWH,
        device_consumption=LOAD_KWH,
        calculated_total_consumption=LOAD_KWH,
    )
    history = read(tmp_path, content).history
    assert_allclose(kwh(history.load, 60), hourly(LOAD_KWH), atol=0.002)
    assert_allclose(kwh(history.solar, 60), hourly(SOLAR_KWH), atol=0.002)


def test_rows_on_change_are_averaged_by_time_and_unavailable_is_a_gap(tmp_path):
    kettle = {20 + n / 180: 3000 + n % 2 for n in range(18)}  # three minutes, in 18 rows
    states = {**dict.fromkeys(range(0, 20, 2), 500), **kettle, 20.1: 500, 30: "unavailable"}
    table = read(tmp_path, files.history(house_power={**states, 32: 500, 33.9: 500}))
    load_kw = table.history.load.values
    assert load_kw[120] == pytest.approx(0.6 * 3.0005 + 0.4 * 0.5)
    assert np.flatnonzero(np.isnan(load_kw)).tolist() == list(range(180, 192))
    assert np.nansum(load_kw) / 12 == pytest.approx(16 * 0.5 + 2.5005 / 20)
    assert "is taken to be in W" in " ".join(table.warnings)


def test_a_total_may_start_afresh_each_day_or_drop_out(tmp_path):
    daily = np.append(0, SOLAR_KWH.reshape(2, -1).cumsum(axis=1)).round(3)
    lifetime = np.append(0, LOAD_KWH.cumsum()).round(3) + 5000
    lifetime[41] = 0
    content = files.history(pv_today=dict(enumerate(daily)), load_total=dict(enumerate(lifetime)))
    history = read(tmp_path, content).history
    assert_allclose(kwh(history.solar), SOLAR_KWH, atol=1e-6)
    assert_allclose(kwh(history.load, 60), hourly(LOAD_KWH), atol=1e-6)


def test_an_energy_sensor_is_a_total_even_if_it_hardly_moves(tmp_path):
    content = files.history(import_energy={0: 5, 1: 5.5, 2: 6.5}, export_energy={0: 7.5, 2: 7.5})
    history = read(tmp_path, content).history
    assert (kwh(history.load).tolist(), kwh(history.solar).tolist()) == ([0.5, 1], [0, 0])


def test_a_new_meters_total_is_not_one_intervals_energy(tmp_path):
    readings = LOAD_KWH.cumsum() + np.where(HOURS < 20, 5000, 100)
    load = read(tmp_path, meter_and(load_kwh=readings)).history.load
    assert np.flatnonzero(np.isnan(kwh(load))).tolist() == [39]


def test_a_sensor_is_named_where_two_could_be_meant(tmp_path):
    content = files.history(pv_power={0: 2000, 2: 0}, pv_dc_power={0: 2100, 2: 0})
    with pytest.raises(UserError, match="all seem to be the solar"):
        read(tmp_path, content)
    table = read(tmp_path, content, solar_column="sensor.pv_power")
    assert table.history.solar.values[0] == 2
    assert not any("no file has" in warning for warning in table.warnings)


def test_each_row_has_its_own_step_in_any_order(tmp_path):
    coarse = [(f"{files.at(n / 3):%F %R}", 100) for n in range(24) if n != 20]
    fine = [(f"{files.at(8 + n / 30):%F %R}", 20) for n in range(60)]
    content = files.table([("Date/time", "Active energy Wh (A)"), *fine, *coarse, *coarse[:3]])
    load_kw = read(tmp_path, content, **BRISBANE).history.load.values
    assert_allclose(load_kw, [0.6] * 40 + [np.nan] * 2 + [0.6] * 6 + [1.2] * 12)


def test_blank_nights_are_zero_and_a_blank_noon_is_a_gap(tmp_path):
    asleep = np.where((SOLAR_KWH == 0) | (HOURS == 12), np.nan, SOLAR_KWH / 2).round(4)
    asleep[[12, 36, 60, 84]] = 0.01
    solar = read(tmp_path, meter_and(solar_kwh=asleep)).history.solar
    assert np.flatnonzero(np.isnan(solar.values)).tolist() == list(range(144, 150))
    assert solar.start * 300 == START.timestamp()


def test_a_meter_that_never_changes_its_clock_keeps_standard_time(tmp_path):
    start = datetime(2024, 10, 5, tzinfo=files.NEM)
    content = files.row_a_day({"E1": LOAD_KWH}, start)
    load = read(tmp_path, content, timezone="Australia/Melbourne").history.load
    assert load.start * 300 == start.timestamp()
    assert_allclose(load.values[::6] / 2, LOAD_KWH)


def test_a_channel_of_unknown_kind_is_not_left_out_in_silence(tmp_path):
    table = read(tmp_path, files.amber().replace("controlled", "hotWater"))
    assert "the rows of 'hotWater' are left out" in table.warnings[0]


def test_null_readings_are_gaps(tmp_path):
    content = "".join([*LINES[:3], "400,1,44,A,,\n400,45,48,N,,\n", *LINES[3:]])
    load = read(tmp_path, content.replace(",A,,,,", ",V,,,,", 1)).history.load
    assert np.flatnonzero(np.isnan(kwh(load))).tolist() == [44, 45, 46, 47]


def test_it_asks_which_site(tmp_path):
    content = NEM12 + files.nem12({"E1": LOAD_KWH}, nmi="4100000002")
    with pytest.raises(UserError, match=r"several sites.*'4100000001', '4100000002'"):
        read(tmp_path, content)
    with pytest.raises(UserError, match="no readings for --nmi '41'"):
        read(tmp_path, content, nmi="41")
    assert_allclose(kwh(read(tmp_path, content, nmi="4100000002").history.load), LOAD_KWH)


FAULTS = {
    "line 7: the file is cut off in the middle": NEM12[:-40],
    "line 6: the file is cut off .* B1 ends on 20240712": "".join(LINES[:6]),
    "line 5: the file is cut off .* no readings follow": "".join(LINES[:5]),
    "line 4: the file is cut off .* B1 is announced": "".join(LINES[:4]),
    "line 1: no 200 record": "".join(LINES[2:]),
    "line 2: a 200 record's ninth cell": NEM12.replace("kWh,30", "kWh,"),
    "line 3: 'kg' is no unit": NEM12.replace("kWh", "kg"),
    "line 3: 48 readings, where .* needs 96": NEM12.replace("kWh,30", "kWh,15"),
    "line 3: 48 readings, where .* needs 24": NEM12.replace("kWh,30", "kWh,60"),
    "line 3: '-0.458' is negative": NEM12.replace("0.458", "-0.458", 1),
    "line 3: '0.4x8' is not a": NEM12.replace("0.458", "0.4x8", 1),
    "line 3: '20240732' is not a real date": NEM12.replace("20240712", "20240732"),
    "line 4: a 400 record must name": "".join([*LINES[:3], "400,1,49,A,,\n", *LINES[3:]]),
    "line 4: '00' is no record": "".join([*LINES[:3], LINES[3][1:], *LINES[4:]]),
    "two readings .*line 3.*line 4": NEM12.replace("20240713", "20240712"),
}


@pytest.mark.parametrize("complaint", FAULTS)
def test_a_truncated_or_inconsistent_nem12_is_refused_with_its_line(tmp_path, complaint):
    with pytest.raises(UserError, match=complaint):
        read(tmp_path, FAULTS[complaint])


BERLIN = {"timezone": "Europe/Berlin"}
REAL = [
    ("nem12-solar", {}, 270.738, 589.172),
    ("nem12-no-header", {}, 343.836, 222.223),
    ("nem12-two-lengths", {}, 374, 0),
    ("nem12-many-meters", {"location": "NCDE001111"}, 21.12, 1.92),
    ("jemena-a-row-a-day", {"timezone": "Australia/Melbourne"}, 28.398, 0),
    ("homewizard-totals", BERLIN, 1356.427, 861.118),
    ("sma-blank-nights", {"solar_column": "Metering.TotWhOut", **BERLIN}, 0, 600.502),
    ("sma-blank-nights", {"solar_column": "GridMs.TotW (Avg)", **BERLIN}, 0, 600.50),
]


@pytest.mark.parametrize(("name", "options", "load_kwh", "solar_kwh"), REAL)
def test_a_real_file_gives_its_energy_with_no_gap(real_data, name, options, load_kwh, solar_kwh):
    history = read_prices([real_data / f"meters/{name}.csv.gz"], ReadOptions(**options)).history
    totals = [series.values.sum() / 12 for series in (history.load, history.solar)]
    assert totals == pytest.approx([load_kwh, solar_kwh], abs=0.005)


def test_a_real_file_of_two_steps_gives_each_rows_energy_over_its_own(real_data):
    load = read_prices([real_data / "meters/shelly-two-steps.csv.gz"]).history.load
    first = int(datetime.fromisoformat("2025-01-11T00:00Z").timestamp()) // 300
    assert_allclose(load.window(first, first + 3), [0.1842, 0.1842, 0.2022])
    assert not np.isnan(load.values).any()
