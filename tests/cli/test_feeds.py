import json
import os
import re
import subprocess
import time
from contextlib import contextmanager
from datetime import date, datetime
from string import Template

import pytest

from tests.rig.aemo_site import AemoSite, month_path
from tests.rig.feeds import DAY_AHEAD, REAL_TIME
from tests.rig.market_files import (
    NEW_YORK,
    NYISO_HEADER,
    OWN_HEADER,
    nyiso_day,
    nyiso_rows,
    zipped,
)
from tests.rig.nyiso_site import LATEST, daily, monthly
from tests.rig.programs import BESS, ROOT, bess, wait_for
from tests.rig.website import Site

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


def test_the_nyiso_feed_runs_as_its_unit_starts_it(site, settings, peer, tmp_path):
    now = time.time()
    start, today = int(now // 300 * 300), datetime.fromtimestamp(now, NEW_YORK).date()
    site.files[LATEST] = (NYISO_HEADER + nyiso_rows(start + 300, {"WEST": 41.7})).encode()
    site.files[daily("damlbmp", today)] = nyiso_day(today)[1]
    variables = {"BESS_FEED_LOCATION": "WEST", "BESS_FEED_BASE_URL": site.url}
    with as_the_unit_starts_it(settings, tmp_path, **variables):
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


def as_the_unit_starts_it(settings, tmp_path, **own):
    """The unit's command and variables, with `own` for its environment file."""
    unit = (
        (ROOT / "systemd/bess-feed@.service")
        .read_text()
        .replace("/etc/bess/%i.toml", str(settings))
    )
    unit = unit.replace("%i", "site-1").replace("%d", str(tmp_path))
    (tmp_path / "mqtt-password").touch()
    pairs = " ".join(re.findall("^Environment=(.*)", unit, re.MULTILINE)).split()
    variables = dict(pair.split("=") for pair in pairs) | own
    [command] = re.findall(r"^ExecStart=\S+ (.*)", unit, re.MULTILINE)
    words = Template(command).substitute(variables).split()
    return service(*words, CREDENTIALS_DIRECTORY=str(tmp_path), **variables)


def test_the_aemo_feed_runs_under_the_same_unit(settings, peer, tmp_path):
    """The daemon's password is out of its reach, and it does not need it."""
    settings.write_text(settings.read_text() + 'password_file = "unreadable"\n')
    present = int(time.time() // 300)
    with AemoSite() as site:
        for interval in range(present - 1, present + 2):
            site.post(interval, interval % 100, "SA1")
        own = {
            "BESS_FEED_MARKET": "aemo",
            "BESS_FEED_LOCATION": "sa",
            "BESS_FEED_BASE_URL": site.url,
        }
        with as_the_unit_starts_it(settings, tmp_path, **own):
            wait_for(lambda: len(peer.payloads(REAL_TIME)) == 3)
    assert {
        datetime.fromisoformat(each["interval_start"]).timestamp() // 300: each["price_per_mwh"]
        for each in peer.payloads(REAL_TIME)
    } == {interval: interval % 100 for interval in range(present - 1, present + 2)}


def test_a_fetched_aemo_file_is_all_that_a_backtest_needs(site, real_data, tmp_path):
    original = real_data / "nemweb/PRICE_AND_DEMAND_202506_NSW1.csv"
    site.files[month_path(date(2025, 6, 1))] = original.read_bytes()
    fetched = bess(
        *("fetch", "aemo", "--location", "NSW1", "--from", "2025-06-01", "--until", "2025-07-01"),
        *("--base-url", site.url, "--cache", tmp_path),
    )
    assert (fetched.returncode, fetched.stdout) == (0, bess("prices", original).stdout)
    assert "warning" not in fetched.stderr
    (prices := tmp_path / "nsw.csv").write_text(fetched.stdout)
    told = '[site]\ntimezone = "Australia/Brisbane"\n[market]\nday_ahead = false\n'
    (tmp_path / "told.toml").write_text(told)
    alone, with_settings = (
        json.loads(bess("backtest", prices, "--test-from", "2025-06-28", "--json", *more).stdout)
        for more in ([], ["-c", tmp_path / "told.toml"])
    )
    assert alone["profit"] == with_settings["profit"] > 0


@pytest.mark.parametrize("address", ["http://127.0..1/", "127.0.0.1"])
def test_an_address_that_cannot_be_one_is_refused(address):
    result = bess("fetch", "aemo", "--location", "SA1", "--from", DAY, "--base-url", address)
    assert (result.returncode, "--base-url must be" in result.stderr) == (2, True)
