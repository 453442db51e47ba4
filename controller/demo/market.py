"""Plays the market, the battery and any meter to a daemon, over MQTT, one interval at a time."""

import asyncio
import json
import math
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple

import aiomqtt

from controller.backtest.trial import Trial, metered_kw
from controller.daemon.supervisor import Daemon
from controller.history import History, Series
from controller.site.clock import SteppedClock
from controller.timegrid import (
    DAY,
    INTERVAL_H,
    INTERVAL_S,
    OperatingDay,
    interval_on,
    iso,
    operating_day,
)
from controller.valuation.plan import PUBLICATION_HOUR

_PATIENCE_S = 120


class Step(NamedTuple):
    interval: int
    price: float
    soc_percent: float
    power_kw: float
    load_kw: float
    solar_kw: float


class Market:
    def __init__(self, client: aiomqtt.Client, daemon: Daemon, clock: SteppedClock) -> None:
        self._client, self._daemon, self._clock = client, daemon, clock
        self._settings = daemon.view().settings
        self._topic = self._settings.topic

    async def play(self, history: History, trial: Trial) -> AsyncIterator[Step]:
        zone, soc = trial.strategy.zone, trial.start_soc_percent
        await self._client.subscribe(self._topic("setpoint"), qos=1)
        await _until(lambda: self._daemon.view().connected)
        await self._publish_day(history.day_ahead, operating_day(trial.first_day, zone))
        for date in trial.days:
            day, noon = operating_day(date, zone), interval_on(date, zone, PUBLICATION_HOUR)
            prices = history.real_time.window(day.start, day.end)
            columns = (each.tolist() for each in (prices, *metered_kw(history, day.start, day.end)))
            for interval, (price, *meter) in enumerate(zip(*columns, strict=True), day.start):
                if interval == noon:
                    await self._publish_day(history.day_ahead, operating_day(date + DAY, zone))
                await self._begin(interval, price)
                if self._settings.grid.behind_meter:
                    await self._read_meter(*meter)
                await self._send("battery", {"soc_percent": soc})
                power_kw = await self._setpoint(interval)
                yield Step(interval, price, soc, power_kw, *meter)
                soc = trial.strategy.terms.battery.soc_after(soc, power_kw, INTERVAL_H)
                soc = min(max(soc, 0), 100)

    async def _begin(self, interval: int, price: float) -> None:
        start = iso(interval * INTERVAL_S, self._settings.zone)
        # A plan takes a second, which is hours on this clock, so the clock waits for it.
        await _until(lambda: self._daemon.site.planner.is_settled)
        if not math.isnan(price):
            await self._send("price/real-time", {"interval_start": start, "price_per_mwh": price})
            await _until(lambda: interval in self._daemon.view().live_prices)
        self._clock.move_to(interval * INTERVAL_S)

    async def _read_meter(self, load_kw: float, solar_kw: float) -> None:
        await self._send("meter", {"load_kw": load_kw, "solar_kw": solar_kw})
        await _until(lambda: (self._daemon.view().flows or ())[:2] == (load_kw, solar_kw))

    async def _setpoint(self, interval: int) -> float:
        """The one that is in force. An earlier one may have followed the last interval's load."""
        start = iso(interval * INTERVAL_S, self._settings.zone)
        async with asyncio.timeout(_PATIENCE_S):
            while True:
                setpoint = json.loads((await anext(self._client.messages)).payload)
                if (
                    setpoint["interval_start"] == start
                    and setpoint["soc_percent"] is not None
                    and setpoint["power_kw"] == self._daemon.view().setpoint.power_kw
                ):
                    return float(setpoint["power_kw"])

    async def _publish_day(self, day_ahead: Series, day: OperatingDay) -> None:
        intervals, prices = Series(day.start, day_ahead.window(day.start, day.end)).known()
        if prices.any():
            rows = [
                {"interval_start": iso(interval * INTERVAL_S), "price_per_mwh": price}
                for interval, price in zip(intervals.tolist(), prices.tolist(), strict=True)
            ]
            await self._send("price/day-ahead", {"prices": rows})
            await _until(lambda: intervals[0] in self._daemon.view().day_ahead)

    async def _send(self, topic: str, body: dict[str, Any]) -> None:
        await self._client.publish(self._topic(topic), json.dumps(body), qos=1)


async def _until(condition: Callable[[], bool]) -> None:
    async with asyncio.timeout(_PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.002)
