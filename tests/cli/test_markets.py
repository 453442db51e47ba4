import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import date, datetime

import pytest

from tests.markets.running import DAY_AHEAD, REAL_TIME
from tests.markets.site import LATEST, Site, daily, monthly
from tests.markets.synthetic import (
    NEW_YORK,
    NYISO_HEADER,
    OWN_HEADER,
    nyiso_day,
    nyiso_rows,
    zipped,
)
from tests.rig.programs import BESS, bess, wait_for

DAY = date(2024, 7, 1)


@pytest.fixture
def site():
    with Site() as server:
        yield server


@pytest.fixture
def settings(tmp_path, mosquitto):
    path = tmp_path / "site.toml"
    path.write_text(f'[site]\ntimezone = "America/New_York"\n[mqtt]\nport = {mosquitto.port}\n')
    return path


@contextmanager
def service(*arguments, **environment):
    """It must stop cleanly when systemd would ask it to."""
    with subprocess.Popen([*BESS, *map(str, arguments)], env=os.environ | environment) as process:
        try:
            yield
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()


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


def test_fetch_prints_what_prices_would_and_asks_only_once(site, tmp_path):
    (files := tmp_path / "files").mkdir()
    for report, body in zip(("realtime", "damlbmp"), nyiso_day(DAY, off_grid=5), strict=True):
        name = daily(report, DAY).split("/")[-1]
        (files / name).write_bytes(body)
        site.files[monthly(report, DAY)] = zipped({name: body})
    expected = bess("prices", files, "--location", "N.Y.C.").stdout
    assert expected.count("\n") == 289
    for _ in range(2):
        result = bess(
            *("fetch", "nyiso", "--location", "nyc", "--from", DAY, "--until", "2024-07-02"),
            *("--base-url", site.url),
            env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
        )
        assert (result.returncode, result.stdout, len(site.asked)) == (0, expected, 2)


def test_the_nyiso_feed_runs_as_its_unit_starts_it(site, settings, peer):
    now = time.time()
    start, today = int(now // 300 * 300), datetime.fromtimestamp(now, NEW_YORK).date()
    site.files[LATEST] = (NYISO_HEADER + nyiso_rows(start + 300, {"WEST": 41.7})).encode()
    site.files[daily("damlbmp", today)] = nyiso_day(today)[1]
    variables = {"BESS_FEED_LOCATION": "WEST", "BESS_FEED_BASE_URL": site.url}
    with service("feed", "nyiso", "-c", settings, **variables):
        (price,) = wait_for(lambda: peer.payloads(REAL_TIME))
        (hours,) = wait_for(lambda: peer.payloads(DAY_AHEAD))
    assert price["price_per_mwh"] == 41.7
    assert datetime.fromisoformat(price["interval_start"]).timestamp() == start
    assert hours["prices"][0]["interval_start"].startswith(f"{today}T00:00:00")


def test_replay_prices_the_present_and_withdraws_when_it_stops(settings, peer, tmp_path):
    rows = [f"{DAY} {n // 12:02}:{n % 12 * 5:02},{n},30\n" for n in range(288)]
    (tmp_path / "day.csv").write_text(OWN_HEADER + "".join(rows))
    with service("feed", "replay", tmp_path / "day.csv", "-c", settings):
        price = wait_for(lambda: peer.payloads(REAL_TIME))[0]
    start = datetime.fromisoformat(price["interval_start"])
    assert 0 <= time.time() - start.timestamp() < 360
    assert price["price_per_mwh"] == start.hour * 12 + start.minute // 5
    assert wait_for(lambda: [m for m in peer.heard if m.topic == REAL_TIME and not m.payload])


def test_declaring_the_commands_loads_no_heavy_library():
    code = "import json, sys, controller.cli.markets; print(json.dumps(list(sys.modules)))"
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert not {"numpy", "pandas", "aiohttp", "python_calamine"}.intersection(loaded)


def test_an_aemo_month_is_backtested_with_no_day_ahead_prices(real_data):
    result = bess("backtest", real_data / "markets/aemo", "--test-from", "2024-04-21", "--json")
    assert result.returncode == 0, result.stderr
    score = json.loads(result.stdout)
    assert (score["intervals"], score["missing_intervals"]) == (10 * 288, 0)
    assert 0 < score["profit"] < score["optimum_profit"]
