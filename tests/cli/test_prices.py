import json
import subprocess
import sys
from datetime import date

import pytest

from tests.rig.market_files import (
    OWN_HEADER,
)
from tests.rig.programs import bess

DAY = date(2024, 7, 1)


@pytest.mark.parametrize("location", ["=1+1", "<script>"])
def test_prices_prints_the_table_alone_and_reports_beside_it(tmp_path, location):
    rows = [
        f"2024-07-01 {clock},{location},{price}\n" for clock, price in [("00:00", 5), ("00:10", 0)]
    ]
    (path := tmp_path / "prices.csv").write_text(
        "".join(["interval_start,location,rt_price\n", *rows])
    )
    result = bess("prices", path, "--timezone", "America/Chicago", "--location", location)
    assert result.stdout == OWN_HEADER + (
        "2024-07-01T00:00:00-05:00,5.0,\n"
        "2024-07-01T00:05:00-05:00,,\n"
        "2024-07-01T00:10:00-05:00,0.0,\n"
    )
    assert f"location: '{location}'" in result.stderr
    assert "1 gap: 1 of 3 intervals" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("prices nowhere.csv", "cannot read nowhere.csv"),
        ("fetch nyiso --location Mars --from 2024-07-01", "one of CAPITL"),
        ("fetch nyiso --location WEST --from 7/1/24", "--from '7/1/24' is not a date"),
        ("fetch nyiso --location WEST --from 2024-07-01", "--base-url must be"),
        ("feed nyiso --location WEST -c nowhere.toml", "cannot read the settings file"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(arguments, complaint):
    no_site = ["--base-url", "nowhere"] if "nyiso" in arguments else []
    result = bess(*arguments.split(), *no_site)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert complaint in result.stderr


def test_declaring_the_commands_loads_no_heavy_library():
    code = "import json, sys, controller.cli.feeds; print(json.dumps(list(sys.modules)))"
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert not {"numpy", "pandas", "aiohttp", "python_calamine"}.intersection(loaded)


def test_an_aemo_month_is_backtested_with_no_day_ahead_prices(real_data):
    result = bess("backtest", real_data / "markets/aemo", "--test-from", "2024-04-21", "--json")
    assert result.returncode == 0, result.stderr
    score = json.loads(result.stdout)
    assert (score["intervals"], score["missing_intervals"]) == (10 * 288, 0)
    assert 0 < score["profit"] < score["optimum_profit"]
