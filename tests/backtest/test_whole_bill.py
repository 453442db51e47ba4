"""Backtests with demand charges, prices that are known ahead, and a shared inverter."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from controller.backtest.accounts import bills_by_month
from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import doubts, trial_for
from controller.demo.synthetic import ZONE
from controller.errors import UserError
from controller.history import NOTHING, Series
from controller.timegrid import DAY, interval_on
from tests.rig.homes import DEMAND, FIXED, HOME_HISTORY, IN_NEW_YORK, NO_METER, settings_of
from tests.rig.prices import TEST_DAY, write_file
from tests.rig.programs import bess
from tests.rig.sites import real_site, real_site_score

START = interval_on(TEST_DAY, ZONE)
SITES = {
    "demand": {"tariff": {"demand": [DEMAND]}},
    "fixed": {"tariff": FIXED},
    "day-ahead": {"market": {"settles_on": "day_ahead"}},
}


def trial(first=TEST_DAY, days=2, history=HOME_HISTORY, model="trend", **changes):
    settings = settings_of(IN_NEW_YORK, model={"name": model}, **changes)
    return trial_for(history, settings, ZONE, first, first + days * DAY)


def scored(history=HOME_HISTORY, **options):
    tried = trial(history=history, **options)
    return score(replay(history, tried), tried)


def shocked(name, start, by):
    past = getattr(HOME_HISTORY, name)
    values = past.values + by * (np.arange(past.start, past.end) >= start)
    return replace(HOME_HISTORY, **{name: Series(past.start, values)})


def test_the_saving_equals_a_bill_worked_out_from_the_dispatch_file(tmp_path):
    write_file(tmp_path / "home.csv", HOME_HISTORY)
    (tmp_path / "home.toml").write_text(
        IN_NEW_YORK.replace(", curtail_solar = true", "").replace(
            'timezone = "America/Chicago"',
            """daily_charge = 1.1
            demand = [
                { per_kw_day = 0.4, from = "15:00", until = "21:00", days = ["mon", "fri"] },
                { per_kw_month = 2, minutes = 15 },
            ]""",
        )
    )
    options = ["-c", "home.toml", "--test-from", "2025-02-01", "--test-until", "2025-03-04"]
    options += ["--model", "BEN-DA", "--json", "--dispatch", "out.csv"]
    figures = json.loads(bess("backtest", "home.csv", *options, cwd=tmp_path).stdout)
    rows = pd.read_csv(tmp_path / "out.csv")
    rows.index = pd.to_datetime(rows.interval_start.str[:19])

    def bill(grid_kw):
        prices = rows.import_price_per_mwh.where(grid_kw > 0, rows.export_price_per_mwh)
        halves, quarters = (grid_kw.clip(0).resample(it).mean() for it in ("30min", "15min"))
        halves = halves[halves.index.day_of_week.isin([0, 4])].between_time("15:00", "20:30")
        demand = halves.resample("MS").max() @ [0.4 * 28, 0.4 * 3]
        demand += quarters.resample("MS").max() @ [2, 2 * 3 / 31]
        return (grid_kw * prices).sum() / 12_000 + demand + 1.1 * 31, demand

    ours, alone = bill(rows.grid_kw), bill(rows.load_kw - rows.solar_kw)
    wear = 30 * rows.power_kw.clip(0).sum() / 12_000
    names = "bill", "demand_charge", "bill_without_battery", "demand_charge_without_battery"
    assert [figures[name] for name in names] == pytest.approx([*ours, *alone], abs=1e-3)
    assert figures["profit"] == pytest.approx(alone[0] - ours[0] - wear, abs=1e-3)
    assert figures["self_consumption_profit"] < figures["profit"] < figures["optimum_profit"]


def test_the_months_add_up_and_one_joined_part_way_keeps_its_earlier_peak():
    tried = trial(date(2025, 2, 27), 4, **SITES["demand"])
    dispatch = replay(HOME_HISTORY, tried)
    (february, unaided), (march, alone) = bills_by_month(dispatch, tried.strategy.terms)
    assert february.peaks_kw == pytest.approx(unaided.peaks_kw)
    assert march.peaks_kw[0] < 0.5 * alone.peaks_kw[0]
    assert february.bill + march.bill == pytest.approx(score(dispatch, tried).bill)


@pytest.mark.parametrize(
    "grid",
    [{}, {"inverter_limit_kw": 4}, {"inverter_limit_kw": 3, "curtail_solar": False}, NO_METER],
    ids=["home", "shared inverter", "clipping alone", "no load"],
)
def test_a_charge_of_next_to_nothing_has_the_optimum_of_none_which_foresight_earns(grid):
    options = {"grid": grid, "model": "BEN-PF", "planning": {"soc_segments": 400}}
    history = replace(HOME_HISTORY, real_time=HOME_HISTORY.real_time.before(START + 576))
    plain = scored(history, **options)
    tiny = scored(history, tariff={"demand": [{"per_kw_month": 1e-6}]}, **options)
    assert tiny.optimum_profit == pytest.approx(plain.optimum_profit, rel=1e-3)
    assert 99 < plain.capture_percent < 100.1


def test_solar_and_battery_together_keep_to_a_shared_inverter():
    dispatch = replay(HOME_HISTORY, trial(grid={"inverter_limit_kw": 3}))
    assert (dispatch.power_kw <= (3 - dispatch.solar_kw).clip(0) + 1e-6).all()
    assert dispatch.power_kw.max() == 3


def test_a_bare_battery_still_trades_under_a_charge_for_any_time_of_day():
    cheap = {"demand": [{"per_kw_month": 0.2}]}
    result = scored(first=date(2025, 3, 1), days=6, grid=NO_METER, tariff=cheap)
    assert result.cycles > 0.5
    assert 0 < result.profit < result.optimum_profit


@pytest.mark.parametrize(
    ("site", "name"),
    [(site, name) for site in SITES for name in ("load", "solar")] + [("demand", "real_time")],
)
def test_no_decision_changes_with_what_is_still_to_come(site, name):
    tried = trial(**SITES[site])
    plain = replay(HOME_HISTORY, tried).power_kw
    for row in (200, 420):
        power_kw = replay(
            shocked(name, START + row, 300 if name == "real_time" else 3), tried
        ).power_kw
        assert np.array_equal(power_kw[:row], plain[:row])
        assert not np.array_equal(power_kw, plain)


def test_tomorrows_prices_are_used_from_two_in_the_afternoon_and_no_earlier():
    tried = trial(**SITES["day-ahead"])
    plain, dear = (
        replay(history, tried).power_kw
        for history in (HOME_HISTORY, shocked("day_ahead", START + 288, 3000))
    )
    assert 14 * 12 <= np.flatnonzero(plain != dear)[0] < 288


@pytest.mark.parametrize("site", ["fixed", "day-ahead"])
def test_known_prices_need_no_feed_and_owe_nothing_to_one(site):
    history = replace(HOME_HISTORY, real_time=NOTHING)
    history = replace(history, day_ahead=NOTHING) if site == "fixed" else history
    result = scored(history, model="learned", **SITES[site])
    assert result == scored(**SITES[site])
    assert (result.missing_intervals, result.model) == (0, "BEN-DA")
    assert result.self_consumption_profit < result.profit
    by_default = trial_for(history, settings_of(IN_NEW_YORK, **SITES[site]), ZONE, None)
    assert by_default.span[0] == HOME_HISTORY.load.start


def test_files_without_the_price_that_is_paid_are_refused():
    with pytest.raises(UserError, match="no day-ahead prices"):
        trial(history=replace(HOME_HISTORY, day_ahead=NOTHING), **SITES["day-ahead"])
    with pytest.raises(UserError, match="settles_on"):
        trial(history=replace(HOME_HISTORY, real_time=NOTHING))


@pytest.mark.parametrize(
    ("step", "minutes", "warns"), [(12, 30, 1), (6, 15, 1), (6, 30, 0), (1, 5, 0)]
)
def test_a_meter_file_too_coarse_for_the_demand_charge_is_named(step, minutes, warns):
    load = HOME_HISTORY.load
    history = replace(HOME_HISTORY, load=Series(load.start, load.values[::step].repeat(step)))
    found = doubts(history, trial(tariff={"demand": [DEMAND | {"minutes": minutes}]}))
    assert [f"only every {5 * step} minutes" in doubt for doubt in found] == [True] * warns


def test_at_constant_prices_it_turns_round_at_most_four_times_a_night(real_data):
    nights = replay(*real_site("nights 13", until="2024-08-15")).power_kw.reshape(-1, 288)[:, :72]
    turns = [np.count_nonzero(np.diff(np.sign(night[night != 0]))) for night in nights]
    assert 1 <= max(turns) <= 4


def test_on_a_flat_tariff_a_summer_month_is_as_good_as_self_consumption(real_data):
    result = real_site_score("flat 13", "2024-12-01", "2025-01-01")
    assert result.profit > result.self_consumption_profit - 0.005 * result.optimum_profit
