import csv
import io
import json
import os
from dataclasses import replace

import pytest

from controller.history import Series
from controller.storage.archive import load_model
from tests.rig.homes import HOME_HISTORY
from tests.rig.prices import write_file
from tests.rig.programs import bess

WEEKEND = ["--test-from", "2025-03-08", "--test-until", "2025-03-11"]


@pytest.fixture
def folder(tmp_path):
    write_file(tmp_path / "prices.csv")
    return tmp_path


def test_help_imports_nothing_heavy():
    result = bess("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "backtest" in result.stdout
    assert "typer" in imported
    assert not imported & {"pandas", "numba", "numpy"}


def test_the_json_agrees_with_the_dispatch_file(folder):
    result = bess("backtest", "prices.csv", *WEEKEND, "--json", "--dispatch", "out.csv", cwd=folder)
    figures, rows = json.loads(result.stdout), list(csv.DictReader((folder / "out.csv").open()))
    assert "base battery" in result.stderr
    assert len(rows) == 3 * 288 - 12
    assert (rows[0]["interval_start"], rows[0]["soc_percent"]) == (
        "2025-03-08T00:00:00-05:00",
        "50.0",
    )
    revenue = sum(float(row["price_per_mwh"]) * float(row["power_kw"]) / 12_000 for row in rows)
    assert figures["revenue"] == pytest.approx(revenue)
    assert figures["profit"] == pytest.approx(revenue - 10 * figures["discharged_mwh"])
    assert 0 < figures["profit"] < figures["optimum_profit"]
    assert figures["capture_percent"] == 100 * figures["profit"] / figures["optimum_profit"]


def test_compare_runs_each_combination_as_backtest_would(folder):
    options = ["--model", "db-dep", "--model", "BEN-DA", "--power-kw", "250,500", "--csv"]
    result = bess("compare", "prices.csv", *WEEKEND, *options, cwd=folder)
    rows = {(r["model"], r["power_kw"]): r for r in csv.DictReader(io.StringIO(result.stdout))}
    alone = bess("backtest", "prices.csv", *WEEKEND, "--model", "DB-Dep", cwd=folder)
    assert len({row["profit"] for row in rows.values()}) == 4
    assert f"${float(rows['DB-Dep', '500.0']['profit']):,.2f}" in alone.stdout


def test_a_large_load_is_judged_by_the_largest_battery_compared(folder):
    load = Series(HOME_HISTORY.load.start, 400 * HOME_HISTORY.load.values)
    write_file(folder / "office.csv", replace(HOME_HISTORY, load=load))
    asked = "compare", "office.csv", "--test-from", "2025-01-17", "--energy-kwh"
    assert "in watts" not in bess(*asked, "10,250", cwd=folder).stderr
    assert "in watts" in bess(*asked, "10", cwd=folder).stderr


def test_train_stops_before_its_last_day(folder):
    assert bess("train", "prices.csv", "--until", "2025-02-14", cwd=folder).returncode == 0
    assert load_model(folder / "state" / "model.npz").days == 30


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["backtest", "absent.csv", *WEEKEND], "absent.csv"),
        (["backtest", "prices.csv", *WEEKEND, "-c", "absent.toml"], "absent.toml"),
        (["backtest", "prices.csv", "--test-from", "2025-01-17"], "too little history"),
        (["backtest", "prices.csv", "--test-from", "2026-01-01"], "the files run from 2025-01-15"),
        (["backtest", "prices.csv", "--test-from", "March"], "not a date"),
        (["backtest", "prices.csv", *WEEKEND, "--model", "trnd"], "did you mean trend"),
        (["backtest", "prices.csv", *WEEKEND, "--dispatch", "prices.csv"], "overwritten"),
        (["train", "prices.csv", "--model", "BEN-PF"], "knows the future"),
        (["compare", "prices.csv", *WEEKEND, "--training-days", "x"], "--training-days"),
        (["compare", "prices.csv", "--energy-kwh", "5,9", "--installed-cost", "1"], "each size"),
        (["compare", "prices.csv", "--energy-kwh", "5", "--power-kw", "500"], "5 minutes to"),
        (["compare", "prices.csv", "--test-from", "2025-01-17"], "too little history"),
    ],
)
def test_a_mistake_gets_a_short_message_and_status_2(folder, arguments, words):
    result = bess(*arguments, cwd=folder)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
