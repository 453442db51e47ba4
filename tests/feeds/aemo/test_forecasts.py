"""Against a stand-in whose reports follow AEMO's documented tables. No real one was at hand."""

import time

import pytest

from controller.feeds.aemo.feed import AemoFeed
from controller.feeds.aemo.forecasts import Forecasts
from controller.feeds.website import open_website
from controller.mqtt.incoming import Interpreter
from controller.settings.load import load_settings
from tests.rig.aemo_site import AemoSite
from tests.rig.feeds import publisher_for, running, until

START = 5_900_004  # a half hour's first interval
TOPIC = "bess/site-1/price/forecast"


@pytest.fixture
def site():
    with AemoSite() as server:
        yield server


@pytest.fixture
async def poll(site):
    async with open_website(site.url, timeout_s=0.5) as website:
        forecasts = Forecasts(website, "NSW1")
        yield lambda interval: forecasts.poll(interval * 300 + 200)


async def test_the_five_minute_forecast_lies_over_the_half_hourly_one(site, poll):
    site.post_forecast(START, [10, 20, 30, 40])
    site.post_forecast(START, [1] * 12, step=1)
    issue = await poll(START)
    assert (issue.issued, issue.prices.start) == (START * 300 + 70, START)
    assert issue.prices.values.tolist() == [1] * 12 + [30] * 6 + [40] * 6
    site.asked.clear()
    assert await poll(START) is None
    site.post_forecast(START + 1, [2] * 12, step=1)
    assert (await poll(START + 1)).prices.values.tolist() == [2] * 12 + [30] * 5 + [40] * 6
    assert not any("Predispatch" in path for path in site.asked)


async def test_a_report_that_has_stopped_coming_is_dropped(site, poll):
    site.post_forecast(START, [10] * 40)
    site.post_forecast(START + 30, [1] * 12, step=1)
    assert (await poll(START + 30)).prices.values.tolist() == [1] * 12


@pytest.mark.parametrize("fault", ["500", "403", "hang", "cut", "html"])
async def test_a_failed_download_gives_nothing_and_is_tried_again(site, poll, fault):
    site.faults[site.post_forecast(START, [10], folder="Current")] = [fault]
    assert await poll(START) is None
    assert (await poll(START + 1)).prices.values.tolist() == [10] * 6


async def test_the_separate_feed_publishes_what_the_daemon_reads(site, mosquitto, peer):
    present = int(time.time() // 1800 * 6)
    site.post_forecast(present, [10, 20])
    async with open_website(site.url, timeout_s=5) as website:
        feed = AemoFeed(website, "NSW1", publisher_for(mosquitto), time.time)
        async with running(feed.run()):
            [message] = await until(lambda: [m for m in peer.heard if m.topic == TOPIC])
    [fact] = Interpreter(load_settings(None)).read(TOPIC, message.payload, True, time.time())
    assert fact == ({present + n: 10 + n // 6 * 10 for n in range(12)}, present * 300 + 70)
