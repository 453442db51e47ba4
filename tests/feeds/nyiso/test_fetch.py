import asyncio
import time
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from controller.errors import UserError
from controller.feeds.fetcher import TRIES
from controller.feeds.nyiso.fetch import NyisoFetcher
from controller.feeds.website import open_website
from tests.rig.market_files import nyiso_day, same, zipped
from tests.rig.nyiso_site import daily, monthly
from tests.rig.programs import free_port
from tests.rig.website import FAULTS

REPORTS = ("realtime", "damlbmp")
SPRING, AUTUMN = date(2024, 3, 10), date(2024, 11, 3)
JUNE_30, JULY_1 = date(2024, 6, 30), date(2024, 7, 1)


@pytest.fixture
def fetch(site, tmp_path):
    async def run(first, days=1, today=date(2025, 6, 1), timeout_s=20):
        warnings = []
        async with open_website(site.url, timeout_s) as website:
            fetcher = NyisoFetcher(
                website, "N.Y.C.", tmp_path / "cache", today, warnings.append, 0.001
            )
            history = await fetcher.history(first, first + timedelta(days), lambda *_: None)
        return SimpleNamespace(history=history, warnings=warnings, failed=fetcher.failed)

    return run


def publish(site, day, bodies=None, archived=False):
    for report, body in zip(REPORTS, bodies or nyiso_day(day, ["N.Y.C.", "WEST"]), strict=True):
        name = daily(report, day)
        if archived:
            name, body = monthly(report, day), zipped({name.split("/")[-1]: body})
        site.files[name] = body


def known(result):
    return [len(s.known()[0]) for s in (result.history.real_time, result.history.day_ahead)]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("day", "length", "archived"), [(SPRING, 276, True), (AUTUMN, 300, False)])
async def test_real_files_come_through_a_fault(
    site, fetch, nyiso_file, reference, fault, day, length, archived
):
    publish(site, day, [nyiso_file(report, day) for report in REPORTS], archived)
    for path in site.files:
        site.faults[path] = [fault]
    result = await fetch(day, timeout_s=0.3)
    assert known(result) == [length, length]
    for market in ("real_time", "day_ahead"):
        ours = getattr(result.history, market)
        theirs = getattr(reference, market).window(ours.start, ours.end)
        assert np.abs(ours.values - theirs).max() <= 0.01
    assert "trying again" in result.warnings[0]
    assert not result.failed


async def test_archives_and_daily_files_join_at_midnight_and_a_404_stays_a_gap(site, fetch):
    publish(site, JUNE_30, archived=True)
    publish(site, JULY_1)
    result = await fetch(JUNE_30, days=3)
    assert np.isnan(result.history.real_time.values).tolist() == [False] * 576 + [True] * 288
    assert result.warnings[0] == "no real-time prices for these days of July 2024: 2"
    assert len(site.asked) == len(set(site.asked))


async def test_an_interrupted_fetch_goes_on_from_its_cache(site, fetch):
    publish(site, JUNE_30, archived=True)
    publish(site, JULY_1, archived=True)
    site.faults[monthly("realtime", JULY_1)] = ["hang"]
    interrupted = asyncio.create_task(fetch(JUNE_30, days=2))
    while len(site.asked) < 3:
        await asyncio.sleep(0.01)
    interrupted.cancel()
    assert known(await fetch(JUNE_30, days=2)) == [576, 576]
    assert site.asked[3:] == [monthly(report, JULY_1) for report in REPORTS]


async def test_a_torn_file_in_the_cache_is_fetched_again(site, fetch, tmp_path):
    publish(site, JUNE_30, archived=True)
    publish(site, JULY_1)
    whole = await fetch(JUNE_30, days=2)
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:1000])
    assert same((await fetch(JUNE_30, days=2)).history, whole.history)


async def test_recent_days_are_not_cached_and_today_is_left_out(site, fetch, tmp_path):
    publish(site, JUNE_30, archived=True)
    publish(site, JULY_1)
    result = await fetch(JUNE_30, days=2, today=JULY_1)
    assert known(result) == [288, 288]
    assert "from 2024-07-01 on are not over yet" in result.warnings[0]
    assert not (tmp_path / "cache").exists()


async def test_a_file_that_keeps_failing_is_given_up_and_named(site, fetch):
    publish(site, JULY_1)
    site.faults[path := daily("damlbmp", JULY_1)] = ["500"] * 99
    result = await fetch(JULY_1)
    assert (known(result), result.failed, site.asked.count(path)) == ([288, 0], [path], TRIES)


async def test_a_site_that_is_down_ends_the_fetch(site, fetch):
    site.url = f"http://127.0.0.1:{free_port()}/"
    with pytest.raises(UserError, match="keeps failing"):
        await fetch(JULY_1, days=300)


async def test_a_request_to_wait_is_honoured(site, fetch):
    publish(site, JULY_1, archived=True)
    site.faults[monthly("realtime", JULY_1)] = ["429"]
    began = time.monotonic()
    assert known(await fetch(JULY_1)) == [288, 288]
    assert time.monotonic() - began >= 1


@pytest.mark.parametrize(
    ("first", "days", "complaint"),
    [
        (JULY_1, 0, "--until is exclusive"),
        (date(1990, 1, 1), 1, "when the market opened"),
        (date(2030, 1, 1), 1, "not over yet"),
        (JULY_1, 1, "gave no prices from 2024-07-01"),
    ],
)
async def test_a_range_with_nothing_in_it_is_refused(fetch, first, days, complaint):
    with pytest.raises(UserError, match=complaint):
        await fetch(first, days)
