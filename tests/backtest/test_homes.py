"""Backtests on a tariff and behind a meter."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from controller.backtest.coverage import Coverage
from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial, doubts, trial_on
from controller.cli.result_tables import print_score
from controller.demo.synthetic import ZONE
from controller.errors import UserError
from controller.grid import Connection
from controller.history import Series
from controller.models.training import Fitting
from controller.policy.strategy import Strategy
from controller.policy.warranty import Warranty
from controller.timegrid import DAY, interval_on
from tests.rig.homes import HOME, HOME_HISTORY, IN_NEW_YORK, NO_METER, real_home_score
from tests.rig.prices import SYNTHETIC, TEST_DAY, write_file
from tests.rig.programs import bess
from tests.rig.reference import STEPPED

START = interval_on(TEST_DAY, ZONE)
TRIAL = Trial(Strategy(ZONE, HOME, Fitting("trend")), TEST_DAY, TEST_DAY + 3 * DAY)
VARYING = replace(STEPPED, energy_kwh=13.5, charge_power_kw=5, discharge_power_kw=5)


def varied(**strategy):
    return replace(TRIAL, strategy=replace(TRIAL.strategy, **strategy))


def since(series, start):
    return Series(start, series.window(start, series.end))


def test_the_sydney_home(real_data):
    result = real_home_score("Sydney")
    assert result.bill_without_battery == pytest.approx(670, abs=0.5)
    assert result.optimum_profit == pytest.approx(1864, rel=0.005)
    assert result.capture_percent >= 83


def test_the_sydney_tariff_with_no_load(real_data):
    result = real_home_score("Sydney", grid=NO_METER)
    assert result.optimum_profit == pytest.approx(1547, rel=0.005)
    assert result.capture_percent >= 75


def test_the_solar_home_bench_gives_its_published_bills(real_data):
    result = real_home_score("bench", "BEN-DA")
    best, unaided = result.optimum_profit, result.self_consumption_profit
    bills = (result.bill_without_battery - np.array([best, unaided])) / 30
    assert bills == pytest.approx([0.3537, 0.5633], abs=0.0001)
    assert result.bill / 30 <= 0.53


@pytest.mark.parametrize("battery", [HOME.battery, VARYING], ids=["constant", "varying"])
def test_with_everything_known_the_plan_and_the_band_earn_the_optimum(battery):
    trial = varied(
        fitting=Fitting("BEN-PF"), terms=replace(HOME, battery=battery, soc_segments=600)
    )
    history = replace(HOME_HISTORY, real_time=SYNTHETIC.real_time.before(trial.span[1]))
    assert 99.5 < score(replay(history, trial), trial).capture_percent < 100.1


@pytest.mark.parametrize(
    "trial",
    [
        replace(TRIAL, on_bids=True),
        replace(TRIAL, price_delay_s=90),
        varied(terms=replace(HOME, late_prices=True)),
        varied(terms=replace(HOME, battery=VARYING)),
        varied(warranty=Warranty(1e4)),
    ],
    ids=["bids", "delay", "late feed", "varying", "budget"],
)
def test_every_way_of_trading_keeps_the_export_limit_and_stays_under_the_optimum(trial):
    dispatch = replay(HOME_HISTORY, trial)
    result = score(dispatch, trial)
    assert (dispatch.power_kw - dispatch.load_kw <= 5 + 1e-6).all()
    assert 0.95 * result.self_consumption_profit < result.profit < result.optimum_profit


@pytest.mark.parametrize("known_days", [0, 40], ids=["new site", "settled site"])
@pytest.mark.parametrize("name", ["load", "solar"])
def test_no_decision_changes_with_load_or_solar_that_is_still_to_come(name, known_days):
    first = START - 288 * known_days
    history = replace(
        HOME_HISTORY, load=since(HOME_HISTORY.load, first), solar=since(HOME_HISTORY.solar, first)
    )
    plain, past = replay(history, TRIAL).power_kw, getattr(history, name)
    for row in (30, 150, 460):
        shock = 3 * (np.arange(past.start, past.end) >= START + row)
        power_kw = replay(
            replace(history, **{name: Series(first, past.values + shock)}), TRIAL
        ).power_kw
        assert np.array_equal(power_kw[:row], plain[:row])
        assert not np.array_equal(power_kw, plain)


def test_in_a_gap_of_the_meter_the_battery_rests_and_without_a_price_it_follows_the_load():
    rows = np.arange(SYNTHETIC.real_time.start, SYNTHETIC.real_time.end) - START
    load, prices = (
        Series(past.start, np.where(rows // 12 == hour, np.nan, past.values))
        for past, hour in [(HOME_HISTORY.load, 19), (SYNTHETIC.real_time, 20)]
    )
    history = replace(HOME_HISTORY, load=load, real_time=prices)
    dispatch = replay(history, TRIAL)
    assert dispatch.reasons[228:252] == ["no_meter"] * 12 + ["no_price"] * 12
    assert dispatch.power_kw[228:252] == pytest.approx(np.nan_to_num(dispatch.load_kw[228:252]))
    assert 0 < score(dispatch, TRIAL).capture_percent < 100
    assert "12 intervals of the test have no load" in doubts(history, TRIAL)[0]


def test_a_meter_history_that_is_missing_or_unused_is_named():
    with pytest.raises(UserError, match="no meter history: give columns load_kw"):
        trial_on(SYNTHETIC, TRIAL.strategy, TEST_DAY, None)
    early = replace(HOME_HISTORY, load=HOME_HISTORY.load.before(START))
    with pytest.raises(UserError, match="load_kw runs from 2025-01-15 to 2025-03-06"):
        trial_on(early, TRIAL.strategy, TEST_DAY, None)
    assert "behind_meter" in doubts(HOME_HISTORY, replace(TRIAL, strategy=Strategy(ZONE)))[0]


def test_the_bills_follow_from_the_dispatch_file(tmp_path):
    write_file(tmp_path / "home.csv", HOME_HISTORY)
    (tmp_path / "home.toml").write_text(IN_NEW_YORK)
    options = ["-c", "home.toml", "--test-from", "2025-03-20", "--model", "BEN-DA", "--json"]
    figures = json.loads(
        bess("backtest", "home.csv", *options, "--dispatch", "out.csv", cwd=tmp_path).stdout
    )
    rows = list(csv.DictReader((tmp_path / "out.csv").open()))
    _, power, _, buying, selling, load, solar, curtailed, grid = (
        np.array([float(row[key]) for row in rows])
        for key in rows[0]
        if key not in ("interval_start", "reason")
    )
    assert grid == pytest.approx(load - solar + curtailed - power, abs=1e-5)
    assert grid.min() == -5
    bill = (grid * np.where(grid > 0, buying, selling)).sum() / 12_000
    assert figures["bill"] == pytest.approx(bill, abs=1e-4)
    wear = 30 * power.clip(0).sum() / 12_000
    assert figures["profit"] == pytest.approx(
        figures["bill_without_battery"] - bill - wear, abs=1e-4
    )


@pytest.mark.parametrize("side", ["import", "export"])
def test_the_summary_says_how_long_a_limit_was_passed(side, capsys):
    connection = Connection(behind_meter=True, **{f"{side}_limit_kw": 0.5})
    small = replace(HOME.battery, energy_kwh=0.5, charge_power_kw=0.2, discharge_power_kw=0.2)
    terms = replace(HOME, battery=small, connection=connection, soc_segments=10)
    trial = replace(TRIAL, strategy=replace(TRIAL.strategy, terms=terms))
    traded = replay(HOME_HISTORY, trial)
    result = score(traded, trial)
    grid_kw = (traded.load_kw - traded.solar_kw - traded.power_kw) * (1 if side == "import" else -1)
    assert getattr(result, f"hours_past_{side}_limit") == pytest.approx((grid_kw > 0.61).sum() / 12)
    print_score(result, trial, Coverage.of(HOME_HISTORY, trial))
    assert f"Past the {side} limit" in capsys.readouterr().out
