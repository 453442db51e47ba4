"""The backtest tells the truth about the daemon."""

import asyncio
import json
import math
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import date

import pytest

from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.daemon.supervisor import Daemon, running
from controller.history import Series
from controller.mqtt.connection import new_client
from controller.settings.strategy import strategy_of
from controller.site.clock import SteppedClock
from controller.site.jobs.child_main import perform
from controller.site.jobs.launch_child import run_all_but_outlooks
from controller.storage.directory import StateDirectory
from controller.storage.seed_site import train_and_store
from controller.timegrid import DAY, day_of, interval_on, iso, operating_day
from tests.rig import messages
from tests.rig.homes import HOME_HISTORY
from tests.rig.plant_site import HOME_SECTIONS, billed
from tests.rig.prices import SYNTHETIC, forecast_trial, real_prices


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.0005)


async def in_this_process(job, timeout_s):
    return perform(job)


async def through_the_daemon(settings, history, trial):
    """The last setpoint that the broker carried for each interval, and the books.

    It restarts midway.
    """
    zone, late = settings.zone, settings.market.late_prices
    start, end = (interval_on(day, zone) for day in (trial.first_day, trial.until))
    train_and_store(
        history, trial.strategy, trial.first_day, StateDirectory(settings.site.state_dir)
    )
    clock, soc, setpoints = SteppedClock(start * 300), 50, []
    # With forecasts, 48 children a day would be slow.
    run_job = in_this_process if history.issues else run_all_but_outlooks
    daemon = Daemon(settings, clock, run_job=run_job)

    async with AsyncExitStack() as run, new_client(settings.mqtt, "test") as client:
        await run.enter_async_context(running(daemon))

        async def send(topic, body):
            await client.publish(messages.PREFIX + topic, json.dumps(body), qos=1)

        async def publish_day(day):
            day = operating_day(day, zone)
            intervals, prices = Series(
                day.start, history.day_ahead.window(day.start, day.end)
            ).known()
            rows = [
                messages.price(300 * i, p) for i, p in zip(intervals.tolist(), prices, strict=True)
            ]
            if rows:
                await send("price/day-ahead", {"prices": rows})
                await until(lambda: intervals[0] in daemon.view().day_ahead)

        await client.subscribe(messages.PREFIX + "setpoint", qos=1)
        await until(lambda: daemon.view().connected)
        await publish_day(trial.first_day)
        for interval in range(start, end):
            clock.move_to(interval * 300)
            if interval == (start + end) // 2 + 30:
                await run.aclose()
                await run.enter_async_context(
                    running(daemon := Daemon(settings, clock, run_job=run_job))
                )
                await until(lambda: daemon.view().connected)
            if settings.grid.behind_meter:
                load_kw, solar_kw = metered(history, interval)
                await send("meter", {"load_kw": load_kw, "solar_kw": solar_kw})
            await send("battery", {"soc_percent": soc})
            await until(
                lambda: (
                    (reading := daemon.site.control.decision.reading) and reading.at == clock.now()
                )
            )
            for issue in (it for it in history.issues if it.known_from == interval):
                rows = zip(*(part.tolist() for part in issue.prices.known()), strict=True)
                prices = [messages.price(300 * at, price) for at, price in rows]
                await send("price/forecast", {"issued": iso(issue.issued), "prices": prices})
                await until(lambda: daemon.view().forecasts.latest(2**31) == clock.now() // 300)
            if interval == interval_on(day_of(interval, zone), zone, 12):
                await publish_day(day_of(interval, zone) + DAY)
            await until(lambda: clock.now() // 300 in daemon.view().intervals)
            await until(lambda: daemon.site.planner.is_settled)
            price = history.real_time.window(interval - late, interval - late + 1).item()
            if not math.isnan(price):
                await send("price/real-time", messages.price((interval - late) * 300, price))
            async for message in client.messages:
                body = json.loads(message.payload)
                is_now = body["interval_start"] == iso(interval * 300, zone)
                if is_now and (body["price_per_mwh"] is not None or math.isnan(price)):
                    break
            setpoints.append(body)
            soc = trial.strategy.terms.battery.soc_after(soc, body["power_kw"], 1 / 12)
            soc = min(max(soc, 0), 100)
        clock.move_to(end * 300)
    return setpoints, daemon.view().totals()


def metered(history, interval):
    return (part.window(interval, interval + 1).item() for part in (history.load, history.solar))


async def check_against_the_backtest(tmp_path, mosquitto, history, first_day, days, **changes):
    # The clock moves an interval at a step, so a setpoint must last one to be counted whole.
    control = {"heartbeat_s": 299, "setpoint_valid_s": 300, "price_wait_s": 0}
    mqtt = {"port": mosquitto.port, "keepalive_s": 600}
    settings = messages.settings_for(tmp_path, mqtt=mqtt, control=control, **changes)
    trial = Trial(strategy_of(settings), first_day, first_day + days * DAY)
    expected = replay(history, trial)
    setpoints, books = await through_the_daemon(settings, history, trial)
    assert [body["reason"] for body in setpoints] == expected.reasons
    assert [body["power_kw"] for body in setpoints] == pytest.approx(expected.power_kw, abs=1e-3)
    assert {"charge", "discharge", "hold"} <= set(expected.reasons)
    return setpoints, books


async def test_a_real_week_with_a_clock_change_and_a_refit(real_data, tmp_path, mosquitto):
    history, model = real_prices("NYC 2024").history, {"name": "learned", "refit_days": 4}
    week, _ = await check_against_the_backtest(
        tmp_path, mosquitto, history, date(2024, 10, 31), 7, model=model
    )
    assert len(week) == 7 * 288 + 12


async def test_two_real_days_with_aemos_forecasts(real_data, tmp_path, mosquitto):
    history, _ = forecast_trial("SA")
    site, market = {"timezone": "Australia/Brisbane"}, {"day_ahead": False}
    await check_against_the_backtest(
        tmp_path, mosquitto, history, date(2021, 1, 23), 2, site=site, market=market
    )


async def test_a_late_feed_with_a_budget_and_no_day_ahead_prices(tmp_path, mosquitto):
    await check_against_the_backtest(
        tmp_path,
        mosquitto,
        replace(SYNTHETIC, day_ahead=Series.of({})),
        date(2025, 3, 8),
        3,
        market={"late_prices": True},
        battery={"cycles_per_year": 100},
    )


async def test_a_homes_week_with_a_clock_change_and_its_bill(tmp_path, mosquitto):
    week, books = await check_against_the_backtest(
        tmp_path, mosquitto, HOME_HISTORY, date(2025, 3, 7), 7, **HOME_SECTIONS
    )
    bill = 0
    for body in week:
        interval = int(messages.moment(body["interval_start"]) // 300)
        load_kw, sun_kw = metered(HOME_HISTORY, interval)
        limit_kw = sun_kw if body["solar_limit_kw"] is None else body["solar_limit_kw"]
        grid_kw = load_kw - min(sun_kw, limit_kw) - body["power_kw"]
        buying, selling = billed(interval * 300, body["price_per_mwh"])
        bill += grid_kw * (buying if grid_kw > 0 else selling) / 12_000
    assert len(week) == 7 * 288 - 12
    assert books.bill == pytest.approx(bill, rel=0.001)
