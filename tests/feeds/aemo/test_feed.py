"""The feed against a stand-in site, on a clock that the test moves."""

import asyncio
import json
import logging
import time
from collections import Counter
from datetime import datetime

import pytest

from controller.feeds.aemo.feed import AemoFeed
from controller.feeds.website import open_website
from tests.rig.aemo_site import (
    FOLDER,
    MARKET_TIME,
    REAL_PRICE,
    AemoSite,
    links,
    report,
    restamped,
    with_intervention,
)
from tests.rig.feeds import REAL_TIME, publisher_for, running, until
from tests.rig.market_files import zipped

MIDNIGHT = int(datetime(2025, 12, 27, tzinfo=MARKET_TIME).timestamp()) // 300


class Watched:
    """A feed, when it first offered each price, and how many requests it made in each interval."""

    def __init__(self, site, website):
        self.site, self.now = site, MIDNIGHT * 300 - 600
        self.prices, self.seen_at, self.requests = {}, {}, Counter()
        self.feed = AemoFeed(website, "NSW1", self, lambda: self.now)

    takes_forecasts = False

    def offer_real_time(self, prices):
        self.prices = prices
        self.seen_at = dict.fromkeys(prices, self.now) | self.seen_at

    async def run_to(self, interval, second=0):
        while self.now < interval * 300 + second:
            if self.feed.begin_poll():
                before = len(self.site.asked)
                await self.feed.poll()
                self.requests[self.now // 300] += len(self.site.asked) - before
            self.now += 0.25

    def delay_s(self, interval):
        return self.seen_at[interval] - interval * 300


@pytest.fixture
def site():
    with AemoSite() as server:
        yield server


@pytest.fixture
async def watched(site):
    async with open_website(site.url, timeout_s=0.5) as website:
        watched = Watched(site, website)
        yield watched
    assert max(watched.requests.values()) < 30


@pytest.fixture
def real_report(real_data):
    text = (real_data / "nemweb/PUBLIC_DISPATCHIS_202512270005.CSV").read_bytes()
    return lambda interval: restamped(text, interval)


@pytest.mark.parametrize("second", [11, 17.25, 25, 40.5, 55])
async def test_each_price_is_seen_within_three_seconds_across_midnight(
    site, watched, real_report, second
):
    for interval in range(MIDNIGHT - 2, MIDNIGHT + 2):
        await watched.run_to(interval, second)
        site.post_report(interval, real_report(interval))
        await watched.run_to(interval, second + 3)
        assert watched.prices[interval] == REAL_PRICE
        asked = len(site.asked)
        await watched.run_to(interval + 1, 9)
        assert len(site.asked) == asked


async def test_an_intervention_changes_no_price(site, watched, real_report):
    site.post_report(MIDNIGHT - 2, with_intervention(real_report(MIDNIGHT - 2)))
    await watched.run_to(MIDNIGHT - 2, 1)
    assert watched.prices == {MIDNIGHT - 2: REAL_PRICE}


@pytest.mark.parametrize("second", [61, 100, 200, 265])
async def test_a_very_late_price_is_still_seen_within_its_interval(site, watched, second):
    site.post(MIDNIGHT - 2, 1)
    await watched.run_to(MIDNIGHT - 1, second)
    site.post(MIDNIGHT - 1, -999)
    await watched.run_to(MIDNIGHT)
    assert watched.prices[MIDNIGHT - 1] == -999
    assert watched.delay_s(MIDNIGHT - 1) <= second + 30


@pytest.mark.parametrize("where", ["listing", "report"])
@pytest.mark.parametrize(
    "fault", ["403", "404", "500", "hang", "cut", "html", "half a zip", "demand", "stale"]
)
async def test_a_fault_costs_one_poll(site, watched, real_report, real_data, caplog, where, fault):
    caplog.set_level(logging.INFO)
    site.post_report(MIDNIGHT - 1, real_report(MIDNIGHT - 1))
    await watched.run_to(MIDNIGHT, 21)
    caplog.clear()
    path = site.post_report(MIDNIGHT, real_report(MIDNIGHT))
    bodies = {
        "half a zip": site.files[path][:9000],
        "demand": next(real_data.glob("nemweb/PUBLIC_FORECAST*.zip")).read_bytes(),
        "stale": zipped({"old.CSV": report(MIDNIGHT - 1, [("NSW1", 0, 7777)])}),
    }
    site.faults[FOLDER if where == "listing" else path] = [bodies.get(fault, fault)]
    await watched.run_to(MIDNIGHT + 1)
    assert watched.prices == {MIDNIGHT - 1: REAL_PRICE, MIDNIGHT: REAL_PRICE}
    assert watched.delay_s(MIDNIGHT) == 25
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO", "INFO"]


@pytest.mark.parametrize(
    "markup",
    [
        lambda names: json.dumps([{"name": name} for name in reversed(names)]),
        lambda names: "\n".join(names),
        lambda names: "".join(f"<td><a href='http://127.0.0.1:1/{n}'>Get</a>" for n in names),
        lambda names: links([*names, "PUBLIC_DISPATCHIS_209901010005_1.zip", "DUPLICATE/"]),
    ],
)
async def test_only_the_names_in_a_listing_count(site, watched, markup):
    site.markup = markup
    for interval, price in [(MIDNIGHT - 3, 1), (MIDNIGHT - 2, 2), (MIDNIGHT - 2, 3)]:
        site.post(interval, price)
    await watched.run_to(MIDNIGHT - 2, 1)
    assert watched.prices == {MIDNIGHT - 3: 1, MIDNIGHT - 2: 3}


async def test_the_real_listing_leads_to_its_newest_report(site, watched, real_data, real_report):
    page = (real_data / "nemweb/DispatchIS_listing_2021.html").read_text()
    site.markup = lambda _: page
    newest = int(datetime(2021, 11, 10, 14, 30, tzinfo=MARKET_TIME).timestamp()) // 300
    name = "PUBLIC_DISPATCHIS_202111101435_0000000352367891.zip"
    site.files[FOLDER + name] = zipped({"report.CSV": real_report(newest)})
    watched.now = newest * 300 + 25
    await watched.run_to(newest, 26)
    assert site.asked[:2] == [FOLDER, FOLDER + name]
    assert watched.prices == {newest: REAL_PRICE}


async def test_the_folder_may_be_spelled_the_other_way(site, watched):
    site.folder = FOLDER.replace("CURRENT", "Current")
    for interval in (MIDNIGHT - 2, MIDNIGHT - 1):
        site.post(interval, 5)
        await watched.run_to(interval + 1)
    assert (len(watched.prices), site.asked.count(FOLDER)) == (2, 1)


async def test_a_start_fills_three_hours_and_an_outage_is_filled_whole(site, watched):
    first = MIDNIGHT - 2
    for interval in range(first - 50, first):
        site.post(interval, interval % 100)
    for interval in range(first, first + 48):
        await watched.run_to(interval, 20)
        site.post(interval, interval % 100)
        if interval == first + 2:  # as if the machine slept
            watched.now += 40 * 300
    await watched.run_to(first + 48)
    assert watched.prices == {i: i % 100 for i in range(first - 36, first + 48)}
    assert all(watched.delay_s(i) <= 23 for i in (first, first + 1, first + 43, first + 44))


async def test_a_gap_that_cannot_be_filled_is_given_up_and_spoils_no_other(site, watched):
    site.post(MIDNIGHT - 4, 4)
    lost = site.post(MIDNIGHT - 3, 3, faults=["404"] * 99)
    for interval in range(MIDNIGHT - 2, MIDNIGHT + 1):
        site.post(interval, 0)
        await watched.run_to(interval + 1)
    assert watched.prices[MIDNIGHT - 4] == 4
    assert site.asked.count(lost) == 3


@pytest.mark.parametrize("fault", ["403", "404"])
async def test_a_site_that_stays_broken_is_not_hammered(site, watched, caplog, fault):
    site.faults[FOLDER] = [fault] * 999
    await watched.run_to(MIDNIGHT + 1)
    assert caplog.text.count(f"HTTP status {fault}") == 1
    assert caplog.text.count("is AEMO late, or this machine's clock wrong?") == 1


async def test_a_request_that_hangs_holds_up_no_price(site, mosquitto, peer):
    """On the real clock, shifted to the moment at which a price is due."""
    shift_s = MIDNIGHT * 300 + 20 - time.time()
    site.faults[FOLDER] = ["hang"]
    async with open_website(site.url, timeout_s=60) as website:
        feed = AemoFeed(website, "NSW1", publisher_for(mosquitto), lambda: time.time() + shift_s)
        async with running(feed.run()):
            await until(lambda: FOLDER in site.asked)
            site.post(MIDNIGHT, 20_300)
            [price] = await until(lambda: peer.payloads(REAL_TIME))
            await asyncio.sleep(0.2)
    assert datetime.fromisoformat(price["interval_start"]).timestamp() == MIDNIGHT * 300
    assert (price["price_per_mwh"], sum(FOLDER in path for path in site.asked)) == (20_300, 3)
