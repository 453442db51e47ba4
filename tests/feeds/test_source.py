"""`[market] feed`: `bess run` alone, with a stand-in for the operator and synthetic prices."""

import asyncio
import sys
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from controller.demo.synthetic import synthetic_prices
from controller.errors import UserError
from controller.feeds import source
from controller.feeds.source import FeedSource
from controller.settings.load import load_settings
from controller.storage.database import Database
from controller.timegrid import DAY, days_between, interval_at, interval_on
from tests.rig import messages
from tests.rig.aemo_site import FOLDER, MARKET_TIME, AemoSite, month_file, month_path
from tests.rig.market_files import NEW_YORK, NYISO_HEADER, nyiso_day, nyiso_rows
from tests.rig.nyiso_site import LATEST, daily
from tests.rig.process import next_setpoint
from tests.rig.programs import wait_for

DAYS = 33
PRICES = synthetic_prices(days=DAYS + 1).real_time.values[: DAYS * 288].reshape(DAYS, 288)


@pytest.fixture
def aemo():
    with AemoSite() as site:
        yield site


def past_days(count, zone=MARKET_TIME):
    today = datetime.now(zone).date()
    return days_between(today - count * DAY, today - DAY)


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [Path("/proc", child) for each in lists for child in each.read_text().split()]


def has_ended(process):
    try:
        return (process / "stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


def test_one_command_trades_through_a_403_an_outage_and_a_kill(
    aemo, daemon_process, mosquitto, peer, monkeypatch
):
    monkeypatch.setenv("BESS_MQTT__USERNAME", "only-for-the-daemon")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", "/only-for-the-daemon")
    days, present = past_days(DAYS), interval_at(time.time())
    paths = [aemo.archive(day, prices) for day, prices in zip(days, PRICES, strict=True)]
    for later in range(-2, 3):
        aemo.post(present + later, 15_000)
    aemo.post_forecast(present // 6 * 6 - 6, [60] * 60)
    aemo.forbidden, aemo.faults[FOLDER] = "aemo/data/", ["500"] * 1000
    aemo.faults[paths[0]] = ["hang"]  # the oldest day, which is in the last month to be fetched
    daemon = daemon_process(
        mosquitto.port,
        site={"timezone": "Australia/Brisbane"},
        market={"feed": "aemo", "location": "nsw", "feed_url": aemo.url},
        model={"name": "trend", "training_days": DAYS},
        control={"heartbeat_s": 0.5, "soc_max_age_s": 600},
    ).start()
    assert f"AEMO's history: 0 of {DAYS} days" in wait_for(lambda: daemon.problems.get("history"))
    wait_for(lambda: paths[0] in aemo.asked, 60)
    wait_for(lambda: " 0 of" not in daemon.problems["history"])
    feeds = [it for it in children(daemon.process.pid) if b"feeds" in (it / "cmdline").read_bytes()]
    assert len(feeds) == 2
    assert not any(b"only-for" in (it / "environ").read_bytes() for it in feeds)
    daemon.kill()
    wait_for(lambda: all(map(has_ended, feeds)))

    aemo.forbidden = ()
    aemo.asked.clear()
    for first in {day.replace(day=1) for day in days}:
        start = interval_on(first, MARKET_TIME)
        month = [PRICES[days.index(it)] if it in days else np.zeros(288) for it in month_of(first)]
        aemo.files[month_path(first)] = month_file(start, np.concatenate(month))
    daemon.start()
    wait_for(lambda: "P5_Reports" in daemon.problems.get("feed", ""))
    wait_for(lambda: "none is recent" in daemon.problems["feed"])
    assert "status 500" in daemon.problems["feed"], "other troubles do not hide the cause"
    aemo.faults[FOLDER] = []
    peer.send(messages.PREFIX + "battery", {"soc_percent": 50})
    assert next_setpoint(peer, "discharge", timeout_s=90)["price_per_mwh"] == 15_000
    wait_for(lambda: (daemon.status["plan"] or {}).get("model") == "trend", 90)
    assert daemon.status["model"]["days"] > DAYS - 4
    wait_for(lambda: not daemon.problems and daemon.status["price_forecast"])
    assert month_path(days[-1]) not in aemo.asked, "what was stored is not fetched again"
    maps = Path(f"/proc/{daemon.process.pid}/maps").read_text()
    assert "llvmlite" not in maps
    assert "pandas" not in maps


def month_of(first):
    return [day for day in days_between(first, first + 30 * DAY) if day.month == first.month]


def test_nyisos_prices_come_with_their_day_ahead_ones(site, daemon_process, mosquitto, peer):
    now, days = time.time(), past_days(7, NEW_YORK)
    for day in (*days, days[-1] + DAY):
        site.files[daily("realtime", day)], site.files[daily("damlbmp", day)] = nyiso_day(day)
    del site.files[daily("realtime", days[-1] + DAY)]
    rows = nyiso_rows(int(now // 300 * 300) + 300, {"N.Y.C.": 900})
    site.files[LATEST] = (NYISO_HEADER + rows).encode()
    market = {"feed": "nyiso", "location": "nyc", "feed_url": site.url}
    daemon = daemon_process(mosquitto.port, market=market, model={"training_days": 7}).start()
    wait_for(lambda: daemon.status["plan"] and "history" not in daemon.problems, 60)
    assert set(daemon.status["plan"]["day_ahead"].values()) <= {"published", "repeated"}
    with Database(daemon.state / "site.db", read_only=True) as database:
        assert database.count_prices(0, 10**9) > 7 * 288 - 12
        assert interval_at(now) in database.heard_from(0)


def feed_for(url, **more):
    market = {"feed": "aemo", "location": "NSW1", "feed_url": url}
    return FeedSource(load_settings(None, market=market, **more))


async def test_the_latest_price_can_be_asked_for_alone(aemo):
    with pytest.raises(UserError, match="no price from AEMO in"):
        await feed_for(aemo.url).latest_price(0.01)
    aemo.post(present := interval_at(time.time()), 87.5)
    assert await feed_for(aemo.url).latest_price(60) == (present, 87.5)


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ('print(\'{"real_time": {"1": NaN}}\')', "cannot be understood"),
        ("print('x' * 3_000_000)", "cannot be understood"),
        ("raise SystemExit(3)", "ended with status 3"),
    ],
)
async def test_a_child_that_goes_wrong_is_ended_and_named(aemo, monkeypatch, program, words):
    monkeypatch.setattr(source, "COMMAND", [sys.executable, "-c", program])
    with pytest.raises(UserError, match=words):
        await asyncio.wait_for(feed_for(aemo.url).latest_price(30), 30)


def test_beside_another_source_of_the_price_it_brings_only_history(aemo):
    assert feed_for(aemo.url).is_live
    assert not feed_for(aemo.url, inputs={"real_time_price": {"topic": "amber"}}).is_live


@pytest.mark.parametrize(
    ("market", "words"),
    [
        ({"feed": "aemo"}, "needs a location"),
        ({"location": "NSW1"}, "need feed"),
        ({"feed": "aemo", "location": "NSW1", "day_ahead": True}, "no day-ahead"),
        ({"feed": "aemo", "location": "NSW1", "feed_url": "nemweb"}, "begins with http"),
        ({"feed": "aemo", "location": "WA1"}, "market.location is one of NSW1"),
    ],
)
def test_a_mistake_in_its_settings_is_named(market, words):
    with pytest.raises(UserError, match=words):
        FeedSource(load_settings(None, market=market)).check()
