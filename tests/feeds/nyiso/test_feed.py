import logging
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from controller.feeds.nyiso.feed import NyisoFeed
from controller.feeds.website import open_website
from tests.rig.market_files import NEW_YORK, NYISO_HEADER, midnights, nyiso_day, nyiso_rows, read
from tests.rig.nyiso_site import FORECAST, LATEST, Unfolding, daily, moved
from tests.rig.website import FAULTS

DAY = date(2025, 2, 13)
TOMORROW = DAY + timedelta(1)


class Watched:
    """A feed whose clock the test sets, and all that it offers."""

    def __init__(self, website):
        self.now, self.real_time, self.ever, self.day_ahead = 0, {}, set(), None
        self.feed = NyisoFeed(website, "N.Y.C.", self, lambda: self.now, poll_s=10)

    def offer_real_time(self, prices):
        self.real_time |= prices
        self.ever |= prices.items()

    def offer_day_ahead(self, prices):
        self.day_ahead = prices

    async def poll(self, now):
        self.now = now
        await self.feed.poll_latest()
        await self.feed.poll_daily()
        await self.feed.poll_day_ahead()


@pytest.fixture
async def watched(site):
    async with open_website(site.url, timeout_s=0.5) as website:
        yield Watched(website)


def at(hour, minute, day=DAY):
    return int(datetime(day.year, day.month, day.day, hour, minute, tzinfo=NEW_YORK).timestamp())


def set_latest(site, end, price):
    site.files[LATEST] = (NYISO_HEADER + nyiso_rows(end, {"N.Y.C.": price})).encode()


async def live_through(site, watched, days, start, hours, lag):
    """Posts each price five minutes before it ends, with the daily file `lag` prices behind."""
    ends = sorted((end, day) for day in days for end in day.rows)
    for n, (end, day) in enumerate(ends):
        if start < end <= start + hours * 3600:
            site.files[LATEST] = day.latest(end)
            shown, of_day = ends[max(n - lag, 0)]
            site.files[daily("realtime", of_day.day)] = of_day.until(shown)
            await watched.poll(end - 300)
            assert (end - 1) // 300 in watched.real_time


@pytest.mark.parametrize("lag", [-1, 2], ids=["daily file first", "latest price first"])
@pytest.mark.parametrize(
    ("day", "from_hour"),
    [
        (date(2024, 3, 10), 0),
        (date(2024, 11, 3), 0),
        (date(2023, 12, 15), 0),
        (date(2023, 11, 16), 3),
    ],
    ids=["spring", "autumn", "off the grid", "quarter hours"],
)
async def test_a_real_night_is_published_as_it_unfolds_and_no_forecast_is(
    site, watched, nyiso_file, reference, day, from_hour, lag
):
    start = at(from_hour, 0, day)
    await live_through(
        site, watched, [Unfolding(day, nyiso_file("realtime", day))], start, 4.5, lag
    )
    assert max(price for _, price in watched.ever) < 500 < FORECAST
    published = [watched.real_time[start // 300 + n] for n in range(48)]
    expected = reference.real_time.window(start // 300, start // 300 + 48)
    assert np.abs(published - expected).max() <= 0.01


@pytest.mark.parametrize("lag", [0, 2])
async def test_midnight_is_passed_without_a_gap(site, watched, nyiso_file, reference, lag):
    body = nyiso_file("realtime", DAY)
    days = [Unfolding(DAY, body), Unfolding(TOMORROW, moved(body, DAY, TOMORROW))]
    await live_through(site, watched, days, at(23, 0), 2, lag)
    start, end = (moment // 300 for moment in midnights(DAY))
    expected = np.roll(reference.real_time.window(start, end), 12)[:20]
    assert np.abs([watched.real_time[end - 12 + n] for n in range(20)] - expected).max() <= 0.01


@pytest.fixture
def afternoon(site, real_data, nyiso_file):
    """NYISO's files as they were when 14:10 was the last real price."""
    unfinished = real_data / "markets/nyiso/during-the-day/20250213realtime_zone.csv"
    finished = Unfolding(DAY, nyiso_file("realtime", DAY))
    site.files[daily("realtime", DAY)] = unfinished.read_bytes()
    site.files[daily("damlbmp", DAY)] = nyiso_file("damlbmp", DAY)
    site.files[LATEST] = finished.latest(at(14, 10))
    return finished


@pytest.mark.parametrize("minute", [5, 10, 15, 20, 30])
async def test_a_daily_file_that_lags_never_lends_its_forecast(
    site, watched, afternoon, reference, minute
):
    site.files[LATEST] = afternoon.latest(at(14, minute))
    await watched.poll(at(14, minute) - 240)
    assert {i for i in watched.real_time if i >= at(14, 5) // 300} == {
        at(14, 5) // 300,
        at(14, max(5, minute - 5)) // 300,
    }
    for interval, price in watched.ever:
        assert price == pytest.approx(
            reference.real_time.window(interval, interval + 1)[0], abs=0.01
        )


@pytest.mark.parametrize("fault", ["404", *FAULTS])
async def test_the_feed_comes_through_a_fault_in_every_file(
    site, watched, afternoon, reference, fault, caplog
):
    caplog.set_level(logging.INFO)
    for path in site.files:
        site.faults[path] = [fault]
    await watched.poll(at(14, 6))
    assert (watched.real_time, watched.day_ahead) == ({}, None)
    await watched.poll(at(14, 7))
    present = at(14, 5) // 300
    assert watched.real_time[present] == reference.real_time.window(present, present + 1)[0]
    assert len(watched.day_ahead.known()[0]) == 288
    assert "the latest price: back to normal" in caplog.text


async def test_the_daily_file_serves_while_the_latest_price_is_gone(
    site, watched, afternoon, caplog
):
    del site.files[LATEST]
    for second in range(0, 60, 10):
        await watched.poll(at(14, 6) + second)
    assert max(watched.real_time) == at(14, 5) // 300
    assert caplog.text.count(f"{LATEST}: HTTP status 404") == 1
    assert site.asked.count(daily("realtime", DAY)) == 1


async def test_a_file_stuck_in_the_first_repeated_hour_does_not_price_the_second(site, watched):
    end = at(1, 30, date(2024, 11, 3))
    set_latest(site, end, 42)
    for now in (end - 200, end + 3400):
        await watched.poll(now)
    assert watched.ever == {(end // 300 - 1, 42)}


@pytest.mark.parametrize("clock_error_s", [-3600, 86_400, -at(12, 0)])
async def test_a_wrong_clock_publishes_nothing_and_says_so(site, watched, caplog, clock_error_s):
    set_latest(site, at(12, 0), 42)
    await watched.poll(at(12, 0) + clock_error_s)
    assert not watched.ever
    assert "clock wrong" in caplog.text
    await watched.poll(at(12, 0))
    assert watched.ever == {(at(11, 55) // 300, 42)}


async def test_a_corrected_price_is_offered_again(site, watched):
    for second, price in [(0, 300), (40, 20)]:
        set_latest(site, at(0, 5), price)
        site.files[daily("realtime", DAY)] = site.files[LATEST]
        await watched.poll(at(0, 0) + second)
        assert watched.real_time == {at(0, 0) // 300: price}


async def test_day_ahead_prices_follow_the_days(site, watched, tmp_path, caplog):
    eve, long_day = date(2024, 11, 2), date(2024, 11, 3)
    bodies = {day: nyiso_day(day, ["N.Y.C."])[1] for day in (eve, long_day)}
    site.files[daily("damlbmp", eve)] = bodies[eve]
    await watched.poll(at(8, 0, eve))
    hours = range(*midnights(long_day), 3600)
    zeros = "".join(nyiso_rows(hour, {"N.Y.C.": 0}) for hour in hours)
    site.files[daily("damlbmp", long_day)] = (NYISO_HEADER + zeros).encode()
    await watched.poll(at(10, 0, eve))
    assert "tomorrow's" not in caplog.text
    await watched.poll(at(11, 0, eve))
    assert "tomorrow's day-ahead prices: the file for 2024-11-03 has only zeros" in caplog.text
    assert len(watched.day_ahead.values) == 288

    site.files[daily("damlbmp", long_day)] = bodies[long_day]
    await watched.poll(at(11, 5, eve))
    expected = [read(tmp_path, body).history.day_ahead.values for body in bodies.values()]
    assert watched.day_ahead.start == midnights(eve)[0] // 300
    assert watched.day_ahead.values.tolist() == np.concatenate(expected).tolist()
    assert len(watched.day_ahead.values) == 288 + 300
