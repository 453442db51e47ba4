"""The public Python interface, on synthetic prices."""

import inspect
import json
import re
import subprocess
import sys
import tomllib
from dataclasses import asdict, fields
from datetime import date, timedelta, timezone
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits
from typer.testing import CliRunner

from controller import api
from controller.api import Summary, UserError, backtest, read_prices
from controller.backtest.simulation import replay
from controller.cli import file_options
from controller.cli.app import app
from tests.rig.homes import FIXED, HOME_HISTORY, IN_NEW_YORK
from tests.rig.prices import write_file
from tests.rig.programs import ROOT

PAGE = (ROOT / "docs/python.md").read_text()
NO_MODEL = {"model": {"name": "BEN-DA"}, "battery": {"energy_kwh": 100, "power_kw": 50}}
LAST_DAY = "2025-03-25"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_file(tmp_path_factory.mktemp("api") / "nyc.csv")


@pytest.fixture(scope="module")
def prices(file):
    return read_prices(file).loc["2025-03-20":]


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_documented_example_prints_the_commands_profit(file, monkeypatch, capsys):
    monkeypatch.chdir(file.parent)
    [example] = re.findall(r"```python(.*?)```", PAGE, re.DOTALL)
    exec(example, {})
    profit = capsys.readouterr().out.splitlines()[0]
    (site := file.parent / "site.toml").write_text("battery = {energy_kwh = 2000, power_kw = 500}")
    options = ("--model", "trend", "--test-from", "2025-03-01", "--test-until", "2025-03-08")
    summary = json.loads(command("backtest", file, "-c", site, "--json", *options))
    assert profit == f"{summary['profit']:.2f}" != "0.00"


def test_a_home_across_a_clock_change_has_the_commands_summary_and_dispatch(tmp_path):
    file, site = write_file(tmp_path / "home.csv", HOME_HISTORY), tmp_path / "home.toml"
    site.write_text(IN_NEW_YORK + '[model]\nname = "trend"')
    days = ("--test-from", "2025-03-08", "--test-until", "2025-03-10")
    outputs = ("--json", "--dispatch", out := tmp_path / "out.csv")
    summary = json.loads(command("backtest", file, "-c", site, *days, *outputs))
    written = pd.read_csv(out, index_col=0)

    first, until = date(2025, 3, 8), pd.Timestamp("2025-03-10")
    result = backtest(read_prices(file), site, test_from=first, test_until=until)
    assert asdict(result.summary) == summary
    pd.testing.assert_frame_equal(result.dispatch.rename(pd.Timestamp.isoformat), written)
    assert all(f"`{column}`" in PAGE for column in written)


def test_it_trades_on_one_thread_like_the_command_and_gives_the_others_back(prices, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    monkeypatch.setattr(api, "replay", lambda *given: seen.append(threads()) or replay(*given))
    with threadpool_limits(2, "blas"):
        backtest(prices, NO_MODEL, test_from=LAST_DAY)
        assert (seen, 2 in threads()) == ([{1}], True)


def test_options_are_plain_words_and_warnings_point_at_the_caller(tmp_path):
    (file := tmp_path / "spot.csv").write_text("At,Spot\n2024-07-01 00:05,0.05\n2024-07-01 00:10,")
    options = {"time_column": "At", "rt_column": "Spot", "timezone": "Europe/Oslo"}
    with pytest.warns(UserWarning, match="like a price per kWh") as caught:
        read_prices(file, stamps="end", **options)
    assert caught[0].filename == __file__
    frame = read_prices(str(file), stamps="end", price_unit="kWh", **options)
    assert frame.index[0].isoformat() == "2024-07-01T00:00:00+02:00"
    np.testing.assert_array_equal(frame, [[50, np.nan], [np.nan, np.nan]])
    with pytest.raises(UserError, match="stamps should be 'start' or 'end'"):
        read_prices(file, stamps="middle")
    with pytest.raises(TypeError, match="'zone'"):
        read_prices(file, zone="UTC")


def test_a_frame_of_ones_own_means_what_a_file_would(prices):
    expected = backtest(prices, NO_MODEL, test_from=LAST_DAY).summary
    hourly = prices.assign(da_price=prices.da_price.where(prices.index.minute == 0), note="x")
    own = hourly.convert_dtypes().sample(frac=1, random_state=1).tz_convert("Asia/Tokyo")
    settings = NO_MODEL | {"site": {"timezone": "America/New_York"}}
    assert backtest(own, settings, test_from=LAST_DAY).summary == expected
    with pytest.warns(UserWarning, match="a backtest on them sees ahead"):
        backtest(prices.resample("h").mean(), NO_MODEL, test_from=LAST_DAY)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda frame: frame.rt_price, "a DataFrame with a column rt_price"),
        (lambda frame: frame.reset_index(), "set_index"),
        (lambda frame: frame.tz_localize(None), "tz_localize"),
        (lambda frame: frame.tz_convert(timezone(timedelta(hours=-5))), "set site.timezone"),
        (lambda frame: pd.concat([frame, frame + 1]), "two prices for one interval"),
        (lambda frame: frame.assign(rt_price=np.inf), "'inf' is not a price"),
        (lambda frame: frame[:0], "no prices were found"),
    ],
)
def test_a_frame_that_cannot_be_traded_on_is_refused_with_the_cause(prices, change, complaint):
    with pytest.raises(UserError, match=complaint):
        backtest(change(prices), test_from=LAST_DAY)


def test_mistakes_in_the_other_arguments_are_named(prices):
    with pytest.raises(UserError, match=r"did you mean battery\.power_kw"):
        backtest(prices, {"battery": {"power": 5}}, test_from=LAST_DAY)
    with pytest.raises(UserError, match="test_from '3/4/2025' is not a date"):
        backtest(prices, test_from="3/4/2025")


def test_the_options_are_those_of_the_command():
    typed = inspect.get_annotations(api._Options)
    assert {name: set(get_args(kind)) for name, kind in typed.items()} == {
        name: set() if kind is str else set(kind)
        for name, (kind, _, _) in file_options._OPTIONS.items()
    }


def test_every_public_name_is_documented():
    names = [*api.__all__, *(field.name for field in fields(Summary))]
    assert [name for name in names if not re.search(f"`{name}[`(]", PAGE)] == []


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, controller; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_with_no_first_day_the_test_is_of_the_days_that_the_meter_has(tmp_path):
    prices = api.read_prices(write_file(tmp_path / "home.csv", HOME_HISTORY))
    prices.loc[:"2025-03-22", ["load_kw", "solar_kw"]] = np.nan
    settings = tomllib.loads(IN_NEW_YORK) | {"model": {"name": "BEN-DA"}}
    assert api.backtest(prices, settings).summary.test_from == "2025-03-23"
    with pytest.raises(UserError, match="the 30 days before"):
        api.backtest(prices["2025-03-20":], settings)
    fixed = api.compare(
        prices["2025-03-20":].assign(rt_price=np.nan), settings | {"tariff": FIXED}, energy_kwh=[5]
    )
    assert (fixed["test_from"][0], fixed["covered_days"][0]) == ("2025-03-23", 3)


def test_compare_gives_each_size_what_backtest_does(tmp_path):
    prices = api.read_prices(write_file(tmp_path / "prices.csv"))
    days = {"test_from": "2025-03-08", "test_until": "2025-03-10"}
    settings = {"model": {"name": "trend"}, "battery": {"cycles_per_year": 100}}
    table = api.compare(prices, settings, energy_kwh=[100, 400], **days)
    settings["battery"] |= {"energy_kwh": 400, "power_kw": 200}
    assert table["energy_kwh"].tolist() == [100, 400]
    assert table["profit"][1] == api.backtest(prices, settings, **days).summary.profit
    with pytest.raises(api.UserError, match="energy_kwh"):
        api.compare(prices, energy_kwh=5)
