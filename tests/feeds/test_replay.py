import asyncio
from datetime import date, datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import UserError
from controller.feeds.replay import Replay
from controller.history import History, Series
from tests.rig.feeds import DAY_AHEAD, REAL_TIME, publisher_for, retained, running, until
from tests.rig.market_files import NEW_YORK
from tests.rig.mosquitto import Peer

CHICAGO = ZoneInfo("America/Chicago")
START = int(datetime(2019, 7, 1, tzinfo=CHICAGO).timestamp()) // 300
TWO_DAYS = History(Series(START, np.arange(576.0)), Series(START, np.arange(48.0).repeat(12)))


def replay(stamp, history=TWO_DAYS):
    clock = SimpleNamespace(now=datetime.fromisoformat(stamp).timestamp())
    return Replay(history, CHICAGO, NEW_YORK, lambda: clock.now), clock


async def test_history_plays_by_the_wall_clock_through_a_long_day_to_its_end(mosquitto, peer):
    steps = {
        "2024-11-02T10:55:00-04:00": 131,
        "2024-11-02T11:00:00-04:00": 132,
        "2024-11-03T01:30:00-04:00": 288 + 18,
        "2024-11-03T01:30:00-05:00": 288 + 18,
        "2024-11-03T23:55:00-05:00": 575,
    }
    player, clock = replay(next(iter(steps)))
    async with running(player.run(publisher_for(mosquitto))) as task:
        for stamp, price in steps.items():
            clock.now = datetime.fromisoformat(stamp).timestamp() + 2
            expected = {"interval_start": stamp, "price_per_mwh": price}
            await until(lambda expected=expected: expected in peer.payloads(REAL_TIME))
        clock.now += 300
        await asyncio.wait_for(task, 15)
    assert len(peer.payloads(REAL_TIME)) == len(steps)
    hours = [[each["price_per_mwh"] for each in day["prices"]] for day in peer.payloads(DAY_AHEAD)]
    long_day = [24, 25, *range(25, 48)]
    assert hours == [[*range(24)], [*range(24), *long_day], long_day]
    with Peer(mosquitto.port) as newcomer:
        assert await retained(newcomer) == {}


async def test_a_first_day_that_begins_later_than_now_is_passed_over(mosquitto, peer):
    history = History(Series(START + 200, np.arange(200.0, 576)), Series.of({}))
    player, _ = replay("2024-07-01T01:00-04:00", history)
    async with running(player.run(publisher_for(mosquitto))):
        (first,) = await until(lambda: peer.payloads(REAL_TIME))
    assert first["price_per_mwh"] == 288 + 12
    assert not peer.payloads(DAY_AHEAD)


@pytest.mark.parametrize(
    ("history", "complaint"),
    [
        (TWO_DAYS, "outside the real-time prices, 2019-07-01 to 2019-07-02"),
        (History(Series.of({}), TWO_DAYS.day_ahead), "no real-time prices"),
    ],
)
async def test_there_must_be_something_to_play(history, complaint):
    with pytest.raises(UserError, match=complaint):
        await replay("2024-07-01T01:00-04:00", history)[0].run(None, date(2019, 7, 3))
