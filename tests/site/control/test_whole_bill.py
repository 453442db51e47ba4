"""The live site with demand charges, known prices and reserves."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.demo.synthetic import ZONE
from controller.history import NOTHING, Series
from controller.settings.strategy import strategy_of
from controller.storage.seed_site import train_and_store
from controller.timegrid import DAY, interval_on, iso
from tests.rig import messages
from tests.rig.homes import DEMAND, FIXED, HOME_HISTORY
from tests.rig.plant_site import HOME_SECTIONS

ON_DEMAND = {"tariff": HOME_SECTIONS["tariff"] | {"demand": [DEMAND], "daily_charge": 1.44}}
DAY_AHEAD = {"market": {"settles_on": "day_ahead"}}
FIRST = date(2025, 2, 28)


def home(scripted, at, **changes):
    return scripted(at=at, **HOME_SECTIONS | changes)


def read(site, soc=50, **meter):
    site.send("meter", {"load_kw": 1, "solar_kw": 0} | meter)
    site.battery(soc)


def live_through(site, seconds, **readings):
    for _ in range(seconds // 20):
        read(site, **readings)
        site.wait(19.97)


def publish_day(site, day):
    start, end = (interval_on(each, ZONE) for each in (day, day + DAY))
    prices = HOME_HISTORY.day_ahead.window(start, end)
    rows = [messages.price(300 * at, prices[at - start]) for at in range(start, end, 3)]
    site.send("price/day-ahead", {"prices": rows})


@pytest.mark.parametrize(
    "changes", [ON_DEMAND, DAY_AHEAD, {"tariff": FIXED}], ids=["demand", "day-ahead", "fixed"]
)
def test_the_daemon_decides_as_the_backtest_does_into_a_new_month(scripted, changes):
    # One reading stands for its whole interval, as it does in a backtest.
    control = {"heartbeat_s": 299, "setpoint_valid_s": 300, "price_wait_s": 0}
    control |= {"meter_max_age_s": 300, "soc_max_age_s": 300}
    site = home(scripted, f"{FIRST - DAY}T23:59:00", control=control, **changes)
    strategy, history = strategy_of(site.settings), HOME_HISTORY
    terms, trial = strategy.terms, Trial(strategy, FIRST, FIRST + 2 * DAY)
    history = replace(history, real_time=NOTHING) if terms.knows_prices else history
    expected = replay(history, trial)
    train_and_store(history, strategy, FIRST, site.files)
    publish_day(site.start(), FIRST)
    soc, powers_kw = 50, []
    for interval in range(*trial.span):
        site.wait(300 * interval - site.clock.now() - 0.009)
        if interval == trial.span[0] + 288 + 230:
            site.restart()
        for day in trial.days:
            if interval == interval_on(day, ZONE, terms.publication_hour):
                publish_day(site, day + DAY)
        row = interval - expected.start
        read(site, soc, load_kw=expected.load_kw[row], solar_kw=expected.solar_kw[row])
        if not terms.knows_prices:
            site.price(expected.prices[row])
        powers_kw.append(site.setpoint[0])
        soc = min(max(terms.battery.soc_after(soc, powers_kw[-1], 1 / 12), 0), 100)
    assert powers_kw == pytest.approx(expected.power_kw, abs=0.01)
    assert not {"price", "plan", "internal"} & site.problems.keys()
    assert min(powers_kw) < -1 < 1 < max(powers_kw)
    if terms.knows_prices:
        assert site.view.totals().bill == pytest.approx(score(expected, trial).bill, abs=0.03)


def test_the_months_peak_is_booked_and_survives_a_restart_and_a_reload(scripted):
    site = home(scripted, "2025-06-01T17:00:00", **ON_DEMAND).start()
    site.send("override", {"power_kw": 0, "until": "2025-06-01T23:00:00"})
    live_through(site, 1800, load_kw=4)
    live_through(site, 600, load_kw=1)
    for _ in range(2):
        status = site.last("status")
        assert status["demand"][0]["peak_kw"] == pytest.approx(4, abs=0.02)
        assert status["demand_charge"] == pytest.approx(40, abs=0.2)
        assert status["today"]["bill"] == pytest.approx(40, abs=1.5)
        assert site.metrics["bess_demand_peak_watts", "0"] == pytest.approx(4000, abs=20)
        site.restart()


def test_a_month_joined_part_way_is_seeded_from_the_history(scripted):
    site = home(scripted, "2025-03-07T12:00:00", **ON_DEMAND)
    spike = interval_on(date(2025, 3, 3), ZONE, 18)
    load = Series(spike - 2880, np.where(abs(np.arange(-2880, 600) - 2.5) < 3, 7.0, 1.0))
    history = replace(HOME_HISTORY, load=load, solar=NOTHING)
    train_and_store(history, strategy_of(site.settings), date(2025, 3, 7), site.files)
    [charge] = site.start().last("status")["demand"]
    assert (charge["peak_kw"], charge["level_kw"]) == (7, 7)


def test_a_day_whose_day_ahead_prices_never_come_is_self_consumption(scripted):
    site = home(scripted, "2025-03-07T12:02:00", **DAY_AHEAD).start()
    publish_day(site, date(2025, 3, 6))
    read(site)
    site.price(-500)
    assert site.setpoint == (1, "no_price")
    assert "price/day-ahead" in site.problems["price"]


def reserve(site, soc_percent, hours):
    by = site.clock.now() + 3600 * hours
    site.send("override", {"soc_percent": soc_percent, "by": iso(by), "until": iso(by + 3600)})


def test_a_reserve_waits_out_a_spike_is_reached_in_time_and_survives_a_restart(scripted):
    site, soc, socs = scripted(at="2025-06-02T10:00:01").ready(10), 10, []
    reserve(site, 90, 4)
    for step in range(60):
        if step == 20:
            site.restart()
        site.battery(soc)
        site.price(17_500 if step < 6 or step > 50 else 400)
        assert site.setpoint[0] >= 0 or step >= 6
        assert "reserve" not in site.problems
        for _ in range(15):
            soc = site.view.strategy.terms.battery.soc_after(soc, site.setpoint[0], 20 / 3600)
            site.wait(19.975)
            site.battery(soc)
        socs.append(soc)
    assert min(socs[47:59]) > 89.9


def test_a_reserve_out_of_reach_is_said_to_be_and_charges_at_once(scripted):
    site = scripted().ready(10)
    site.price(500)
    reserve(site, 90, 1)
    assert site.setpoint[0] == -500
    assert "cannot be reached" in site.problems["reserve"]
    assert "allow 55 %" in site.problems["reserve"]
    assert "reserve" in site.last("status")["explanation"]


def test_following_is_an_override_that_survives_a_restart(scripted):
    site = home(scripted, "2025-06-02T01:00:01", tariff=FIXED).start()
    site.send("override", {"mode": "follow", "until": "2025-06-02T02:00:00"})
    read(site.restart())
    assert site.setpoint == (1, "override")
    assert site.last("status")["override"]["mode"] == "follow"


@pytest.mark.parametrize(
    "body",
    [
        {"soc_percent": 140},
        {"soc_percent": 90, "by": "2025-06-02T13:00:00"},
        {"soc_percent": 90, "by": "soon"},
        {"soc_percent": 90, "power_kw": 5},
        {"soc_percent": 90, "mode": "follow"},
        {"mode": "charge"},
    ],
)
def test_an_override_that_makes_no_sense_is_rejected(scripted, body):
    site = scripted().ready()
    site.send("override", body | {"until": "2025-06-02T12:00:00"})
    assert site.view.override is None
    assert sum(site.view.tally.rejected.values()) == 1


def test_an_excluded_load_is_neither_served_nor_learned_but_is_billed(scripted):
    site = home(scripted, "2025-06-02T19:00:00", tariff=FIXED).start()
    live_through(site, 600, load_kw=8, excluded_load_kw=7)
    assert site.setpoint[0] == 1
    assert list(site.view.load_kw.values()) == pytest.approx([1] * len(site.view.load_kw), abs=0.01)
    assert site.view.totals().bill == pytest.approx(7 * 0.3 / 6, abs=0.01)
