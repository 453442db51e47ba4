import asyncio
import contextlib
import logging
import signal

import numpy as np
import pytest
from amqtt.broker import Broker

from controller.errors import UserError
from controller.feeds.publisher import Publisher
from controller.history import Series
from controller.settings.load import load_settings
from tests.rig.feeds import DAY_AHEAD, REAL_TIME, publisher_for, retained, running, until
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.programs import free_port

NOON = 1_719_849_600 // 300  # 2024-07-01 in New York


def entry(clock, price):
    return {"interval_start": f"2024-07-01T{clock}:00-04:00", "price_per_mwh": price}


async def test_only_news_is_sent_and_the_newest_interval_stays_retained(mosquitto, peer):
    publisher = publisher_for(mosquitto)
    async with running(publisher.run()):
        publisher.offer_real_time({NOON + 1: 2.0, NOON: 1.0})
        await until(lambda: len(peer.heard) == 2)
        publisher.offer_real_time({NOON + 1: 2.0, NOON: 1.5})
        await until(lambda: len(peer.heard) >= 3)
    assert peer.payloads(REAL_TIME) == [entry("12:00", 1), entry("12:05", 2), entry("12:00", 1.5)]
    assert {message.qos for message in peer.heard} == {1}
    with Peer(mosquitto.port) as newcomer:
        assert await retained(newcomer) == {REAL_TIME: [entry("12:05", 2)]}


async def test_a_stop_that_the_library_swallows_still_ends_it(mosquitto, monkeypatch):
    async def publish(*_, **__):
        asyncio.current_task().cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(0)

    monkeypatch.setattr("aiomqtt.Client.publish", publish)
    publisher = publisher_for(mosquitto)
    publisher.offer_real_time({NOON: 1.0})
    task = asyncio.create_task(publisher.run())
    await asyncio.wait([task], timeout=5)
    assert task.cancelled()


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        (np.repeat([1, np.nan, 3], 12), [entry("12:00", 1), entry("14:00", 3)]),
        (np.array([1, np.nan, 3]), [entry("12:00", 1), entry("12:10", 3)]),
    ],
)
async def test_day_ahead_prices_go_by_the_hour_where_they_can(mosquitto, peer, prices, expected):
    publisher = publisher_for(mosquitto)
    publisher.offer_day_ahead(Series(NOON, prices))
    async with running(publisher.run()):
        assert await until(lambda: peer.payloads(DAY_AHEAD)) == [{"prices": expected}]


async def test_a_broker_that_is_down_or_restarts_gets_everything_again(mosquitto, caplog):
    publisher = publisher_for(mosquitto)
    publisher.offer_real_time({NOON: 1.0})
    publisher.offer_day_ahead(Series(NOON, np.ones(12)))
    mosquitto.stop()
    async with running(publisher.run()):
        await until(lambda: "no connection to the broker" in caplog.text)
        for _ in range(2):
            mosquitto.start()
            with Peer(mosquitto.port) as peer:
                await until(lambda: peer.payloads(DAY_AHEAD) and peer.payloads(REAL_TIME))
                assert peer.payloads(REAL_TIME)[-1] == entry("12:00", 1)
                mosquitto.stop()


@pytest.mark.parametrize("misreading", [{"scale": 10}, {"stamps": "end"}])
def test_a_site_is_refused_only_if_it_would_misread_the_feeds_prices(misreading):
    Publisher(load_settings(None, inputs={"real_time_price": {"stamps": "start"}}))
    with pytest.raises(UserError, match=r"\[inputs.real_time_price\]"):
        Publisher(load_settings(None, inputs={"real_time_price": misreading}))


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_a_login_that_may_not_write_prices_is_told_so(tmp_path, caplog, protocol):
    caplog.set_level(logging.INFO)
    acl = tmp_path / "acl"
    rules = f"topic read #\nuser feed\ntopic write {DAY_AHEAD}\n"
    acl.write_text(rules)
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker,
        Peer(broker.port) as peer,
    ):
        mqtt = {"port": broker.port, "username": "feed", "protocol": protocol}
        publisher = Publisher(load_settings(None, mqtt=mqtt))
        publisher.offer_day_ahead(Series(NOON, np.ones(12)))
        publisher.offer_real_time({NOON: 1.0})
        async with running(publisher.run()):
            await until(lambda: peer.payloads(DAY_AHEAD) and "refuses" in caplog.text)
            acl.write_text(f"{rules}topic write {REAL_TIME}\n")
            broker.process.send_signal(signal.SIGHUP)
            async with asyncio.timeout(15):
                while "back to normal" not in caplog.text:
                    publisher.offer_real_time({NOON: 1.0})
                    await asyncio.sleep(0.01)
            assert await until(lambda: peer.payloads(REAL_TIME)) == [entry("12:00", 1)]
    [warning] = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert warning.startswith(f"{REAL_TIME}: the broker refuses the prices (Not authorized): feed")


async def test_a_broker_without_mqtt_5_still_gets_the_prices(caplog):
    caplog.set_level(logging.INFO, "controller")
    port = free_port()
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    publisher = Publisher(load_settings(None, mqtt={"port": port}))
    publisher.offer_real_time({NOON: 1.0})
    try:
        async with running(publisher.run()):
            await until(lambda: REAL_TIME in broker.retained_messages)
    finally:
        await broker.shutdown()
    assert "does not say if a price is refused" in caplog.text
