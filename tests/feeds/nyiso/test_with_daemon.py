"""NYISO's real files, the feed, Mosquitto and the daemon, on one clock."""

from datetime import date, datetime

import numpy as np
import pytest

from controller.daemon import supervisor
from controller.feeds.nyiso.feed import NyisoFeed
from controller.feeds.publisher import Publisher
from controller.feeds.website import open_website
from controller.settings.load import load_settings
from controller.site.clock import SteppedClock
from tests.rig.feeds import running, until
from tests.rig.market_files import midnights
from tests.rig.nyiso_site import LATEST, Unfolding, daily
from tests.rig.programs import free_port

DAY = date(2025, 2, 13)


async def test_the_battery_charges_at_the_mornings_lowest_price_and_sells_at_its_highest(
    site, mosquitto, peer, nyiso_file, reference, tmp_path
):
    """The day-ahead prices lie well between the two, so any sound plan does that at full power."""
    start = midnights(DAY)[0]
    morning = reference.real_time.window(start // 300, start // 300 + 144)
    turns = sorted([(int(np.argmin(morning)), -500), (int(np.argmax(morning)), 500)])
    settings = load_settings(
        None,
        site={"timezone": "America/New_York", "state_dir": tmp_path / "state"},
        battery={"energy_kwh": 1000, "power_kw": 500},
        mqtt={"port": mosquitto.port},
        http={"port": free_port()},
    )
    site.files[daily("damlbmp", DAY)] = nyiso_file("damlbmp", DAY)
    day, clock = (
        Unfolding(DAY, nyiso_file("realtime", DAY)),
        SteppedClock(start + 300 * turns[0][0]),
    )

    def setpoints(begins):
        peer.send(settings.topic("battery"), {"soc_percent": 50})
        return [
            (setpoint["power_kw"], setpoint["price_per_mwh"])
            for setpoint in peer.payloads(settings.topic("setpoint"))
            if setpoint["power_kw"]
            and datetime.fromisoformat(setpoint["interval_start"]).timestamp() == begins
        ]

    async with open_website(site.url, 10) as website:
        feed = NyisoFeed(website, "N.Y.C.", Publisher(settings), clock.now, poll_s=0.05)
        async with supervisor.running(supervisor.Daemon(settings, clock)), running(feed.run()):
            for interval, power_kw in turns:
                begins = start + 300 * interval
                site.files[LATEST] = day.latest(begins + 300)
                site.files[daily("realtime", DAY)] = day.until(begins + 300)
                clock.move_to(begins + 5)
                setpoint = (await until(lambda at=begins: setpoints(at), 120))[-1]
                assert setpoint == pytest.approx((power_kw, morning[interval]), abs=0.01)
