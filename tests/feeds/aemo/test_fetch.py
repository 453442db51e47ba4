import csv
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from controller.errors import UserError
from controller.feeds.aemo.fetch import AemoFetcher
from controller.feeds.website import open_website
from controller.timegrid import interval_on
from tests.rig.aemo_site import MARKET_TIME, AemoSite, month_file, month_path
from tests.rig.website import FAULTS

JUNE, JULY = date(2025, 6, 1), date(2025, 7, 1)


@pytest.fixture
def site():
    with AemoSite() as server:
        yield server


@pytest.fixture
def fetch(site, tmp_path):
    async def run(first, days, today=date(2026, 1, 1)):
        warnings = []
        async with open_website(site.url, 0.5) as website:
            fetcher = AemoFetcher(website, "NSW1", tmp_path, today, warnings.append, 0.001)
            history = await fetcher.history(first, first + timedelta(days), lambda *_: None)
        assert history.real_time.start == interval_on(first, MARKET_TIME)
        prices = history.real_time.values
        return SimpleNamespace(prices=prices, warnings=warnings, failed=fetcher.failed)

    return run


def publish(site, first, days, price, step=1):
    start = interval_on(first, MARKET_TIME)
    site.files[month_path(first)] = month_file(start, [price] * (days * 288 // step), step=step)


@pytest.mark.parametrize("fault", [*FAULTS, "403", "another month", "another report"])
async def test_the_real_file_comes_through_a_fault(site, fetch, real_data, fault):
    body = (real_data / "nemweb/PRICE_AND_DEMAND_202506_NSW1.csv").read_bytes()
    others = {
        "another month": "markets/aemo/PRICE_AND_DEMAND_202404_NSW1.csv",
        "another report": "nemweb/PUBLIC_FORECAST*.zip",
    }
    if fault in others:
        fault = next(real_data.glob(others[fault])).read_bytes()
    site.files[month_path(JUNE)], site.faults[month_path(JUNE)] = body, [fault]
    result = await fetch(JUNE, 30)
    rows = csv.DictReader(body.decode().splitlines())
    assert result.prices.tolist() == [float(row["RRP"]) for row in rows]
    assert "trying again" in result.warnings[0]
    assert not result.failed


async def test_months_join_at_midnight_and_only_a_finished_one_is_cached(site, fetch):
    publish(site, JUNE, 30, -999)
    for days in (10, 12):
        publish(site, JULY, days, 7)
        result = await fetch(JULY - timedelta(1), 1 + days, today=JULY + timedelta(days))
        assert (result.prices.tolist(), result.warnings) == ([-999] * 288 + [7] * 288 * days, [])
    assert site.asked == [month_path(JUNE), month_path(JULY), month_path(JULY)]


async def test_a_present_month_that_is_a_day_behind_is_no_failure(site, fetch):
    publish(site, JULY, 3, 7)
    result = await fetch(JULY, 4, today=date(2025, 7, 5))
    assert result.warnings == ["no real-time prices for these days of July 2025: 4"]
    assert not result.failed


async def test_a_half_hourly_price_stands_in_each_of_its_intervals(site, fetch):
    publish(site, date(2021, 9, 1), 30, 30, step=6)
    publish(site, date(2021, 10, 1), 31, 5)
    assert (await fetch(date(2021, 9, 30), 2)).prices.tolist() == [30] * 288 + [5] * 288


async def test_a_404_is_a_gap_and_a_month_that_stays_short_is_named(site, fetch):
    publish(site, JULY, 1, 7)
    result = await fetch(JULY - timedelta(1), 3)
    assert np.isnan(result.prices).tolist() == [True] * 288 + [False] * 288 + [True] * 288
    assert result.failed == [month_path(JULY)]


async def test_refused_months_come_from_the_daily_archive_and_only_prices_are_cached(
    site, fetch, tmp_path
):
    site.forbidden = "aemo/data/"
    cut = site.archive(JULY - timedelta(1), range(288))
    site.faults[cut] = ["cut", "html"]
    site.archive(JULY, [7] * 288, folder="Archive")
    for _ in range(2):
        site.asked.clear()
        result = await fetch(JULY - timedelta(1), 3)
        assert result.prices[:576].tolist() == [*range(288), *[7] * 288]
        assert result.warnings[-1] == "no real-time prices for these days of July 2025: 2"
        assert not result.failed
    assert {path[-12:] for path in site.asked} == {"506_NSW1.csv", "20250702.zip"}
    assert max(file.stat().st_size for file in tmp_path.iterdir()) < 3000


@pytest.mark.parametrize("forbidden", ["aemo/", ""])
async def test_with_neither_source_it_says_how_to_download_by_hand(site, fetch, forbidden):
    site.forbidden = forbidden
    with pytest.raises(UserError, match=r"In a browser, download https://.*_202512_NSW1\.csv"):
        await fetch(JUNE, 5)
