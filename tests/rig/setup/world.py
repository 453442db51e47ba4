"""Stand-ins around a site that is being set up. All prices, load and sun here are synthetic."""

import asyncio
import contextlib
import json
import math
import threading
import time
from datetime import date, datetime
from itertools import groupby

import numpy as np
from aiohttp import ClientSession, TCPConnector, web

from controller.demo.synthetic import synthetic_prices, with_synthetic_home
from controller.feeds.aemo.addresses import MARKET_TIME
from controller.timegrid import DAY, day_of, days_between, interval_at, interval_on
from tests.rig.aemo_site import AemoSite, month_file, month_path
from tests.rig.assistant.inverters import MAKES, sensors
from tests.rig.assistant.stand_in import StandIn, served
from tests.rig.mosquitto import Peer
from tests.rig.programs import free_port

PREFIX = "/api/hassio_ingress/a-token"
DASHBOARD = [
    {"type": "grid", "stat_energy_from": "sensor.bought", "stat_rate": "sensor.sungrow_grid"},
    {"type": "solar", "stat_energy_from": "sensor.made", "stat_rate": "sensor.sungrow_solar"},
    {
        "type": "battery",
        "stat_energy_from": "sensor.out",
        "stat_energy_to": "sensor.in",
        "stat_rate": "sensor.sungrow_battery",
        "stat_soc": "sensor.sungrow_soc",
    },
]


@contextlib.contextmanager
def every(seconds, work):
    stop = threading.Event()

    def repeat():
        while not stop.wait(seconds):
            work()

    work()
    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def past(days):
    """Up to now."""
    first = date.today() - (days + 1) * DAY  # noqa: DTZ011
    return with_synthetic_home(synthetic_prices(first, days + 4), MARKET_TIME)


@contextlib.contextmanager
def market(days):
    """It gives the environment that sends a feed to this stand-in, whatever the settings say."""
    prices, now, posted = past(days).real_time, interval_at(time.time()), set()
    with AemoSite() as site:
        calendar = days_between(day_of(prices.start, MARKET_TIME), day_of(now, MARKET_TIME))
        for _, (first, *rest) in groupby(calendar, lambda day: day.month):
            start, end = (interval_on(it, MARKET_TIME) for it in (first, [first, *rest][-1] + DAY))
            start = max(start, prices.start)
            site.files[month_path(first)] = month_file(
                start, 3 * prices.window(start, min(end, now))
            )

        def post():
            if (interval := interval_at(time.time())) not in posted:
                posted.add(interval)
                site.post(interval, 95.0)

        with every(0.5, post):
            keys = {"FEED": "aemo", "LOCATION": "NSW1", "FEED_URL": site.url}
            yield {f"BESS_MARKET__{key}": it for key, it in keys.items()}


def hourly_means(days):
    """Of a home that has self-consumed: for each sensor, each hour's start and kW or percent."""
    home, end = past(days), interval_at(time.time()) // 12 * 12
    start = end - days * 288
    load, solar = (
        np.nan_to_num(it.window(start, end)).reshape(-1, 12).mean(1)
        for it in (home.load, home.solar)
    )
    soc, found = 50.0, {name: [] for name in ("soc", "battery", "load", "solar", "grid")}
    for hour, (load_kw, solar_kw) in enumerate(zip(load.tolist(), solar.tolist(), strict=True)):
        kw = min(max(load_kw - solar_kw, -5, (soc - 100) * 0.135), 5, (soc - 10) * 0.135)
        means = soc - kw / 0.27, kw, load_kw, solar_kw, load_kw - solar_kw - kw
        soc -= kw / 0.135
        for rows, mean in zip(found.values(), means, strict=True):
            rows.append((300 * start + 3600 * hour, mean))
    return {f"sensor.sungrow_{name}": rows for name, rows in found.items()}


@contextlib.contextmanager
def assistant(days, port=None, factors=None):
    """A stand-in Home Assistant with a Sungrow. `factors` falsify sensors, now and in the past."""
    inverter, means, factors = MAKES["sungrow"](), hourly_means(days), factors or {}
    home, port = StandIn(time.time, [inverter]), port or free_port()

    def statistics(message):
        since = datetime.fromisoformat(message["start_time"]).timestamp()
        return {
            name: [
                {"start": 1000 * at, "end": 1000 * (at + 3600), "mean": factors.get(name, 1) * mean}
                for at, mean in means[name]
                if at >= since
            ]
            for name in message["statistic_ids"]
            if name in means and message["period"] == "hour"
        }

    def report():
        (low, high), load_kw = inverter.band(), 2.6 + 0.02 * math.sin(5 * time.time())
        kw = min(max(load_kw - 0.4, low), high)
        for name, (state, attributes) in sensors(
            "sungrow", 55, kw, load_kw, 0.4, load_kw - 0.4 - kw
        ).items():
            home.set(name, state * factors.get(name, 1), attributes)

    config = {
        "state": "RUNNING",
        "version": "2026.12.2",
        "currency": "AUD",
        "time_zone": "Australia/Sydney",
    }
    home.answers = {
        "get_config": lambda _: config,
        "energy/get_prefs": lambda _: {"energy_sources": DASHBOARD},
        "recorder/statistics_during_period": statistics,
    }
    home.inverter, home.url = inverter, f"http://127.0.0.1:{port}"
    with served(home, port) as within, every(0.3, lambda: within(report)):
        home.within = within
        yield home
        within(lambda: [session.close() for session in list(home.sessions)])


class Gateway:
    """It sends watts on topics of its own, obeys the standard setpoint, and else self-consumes."""

    def __init__(self, peer):
        self.peer, self.factors, self.fault, self.power_kw = peer, {}, None, 0.0
        self._forced_kw = None

    @property
    def setpoints(self):
        return self.peer.payloads("bess/home/setpoint")

    @property
    def is_released(self):
        return not self.setpoints or self.setpoints[-1]["reason"] == "offline"

    def step(self):
        load_kw = 2.6 + 0.02 * math.sin(5 * time.time())
        if not self.is_released and self.fault != "deaf":
            self._forced_kw = self.setpoints[-1]["power_kw"]
        elif self.fault != "clings":
            self._forced_kw = None
        self.power_kw = kw = load_kw - 0.4 if self._forced_kw is None else self._forced_kw
        powers = {"battery": kw, "solar": 0.4, "grid": load_kw - 0.4 - kw}
        watts = {name: round(1000 * it * self.factors.get(name, 1)) for name, it in powers.items()}
        send = self.peer.client.publish
        send("shed/battery", json.dumps({"soc": 55, "power": watts["battery"]}))
        send("shed/solar/power", str(watts["solar"]))
        send("shed/grid/power", str(watts["grid"]))


@contextlib.contextmanager
def gateway(broker_port):
    with Peer(broker_port, "bess/#") as peer, every(0.2, (it := Gateway(peer)).step):
        yield it


def gateways_settings(broker_port):
    """As the page would send them."""
    inputs = {
        "soc": {"topic": "shed/battery", "field": "soc"},
        "power": {"topic": "shed/battery", "field": "power", "scale": 0.001},
        "grid": {"topic": "shed/grid/power", "field": "", "scale": 0.001},
        "solar": {"topic": "shed/solar/power", "field": "", "scale": 0.001},
    }
    return {
        "site.name": "home", "site.timezone": "Australia/Sydney", "grid.behind_meter": True,
        "battery.energy_kwh": 13.5, "battery.power_kw": 5,
        "mqtt.host": "127.0.0.1", "mqtt.port": broker_port,
        **{f"inputs.{name}.{key}": it for name in inputs for key, it in inputs[name].items()},
    }  # fmt: skip


@contextlib.contextmanager
def ingress(app_port, own_address):
    """A stand-in for the Supervisor's proxy, which calls the app from that address of its own."""

    async def forward(incoming):
        headers = {**incoming.headers, "X-Ingress-Path": PREFIX, "X-Forwarded-Host": incoming.host}
        headers["Host"] = "home.example.org"  # as behind the owner's own proxy
        path = incoming.path_qs.removeprefix(PREFIX)
        connector = TCPConnector(local_addr=(own_address, 0))
        async with ClientSession(connector=connector, auto_decompress=False) as session:
            url, body = f"http://127.0.0.1:{app_port}{path}", await incoming.read()
            async with session.request(
                incoming.method, url, headers=headers, data=body or None, allow_redirects=False
            ) as it:
                return web.Response(status=it.status, headers=it.headers, body=await it.read())

    async def start():
        app = web.Application()
        app.add_routes([web.route("*", PREFIX + "/{path:.*}", forward)])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", port).start()
        return runner

    port, loop = free_port(), asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()
    runner = asyncio.run_coroutine_threadsafe(start(), loop).result()
    try:
        yield f"http://127.0.0.1:{port}{PREFIX}/"
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
