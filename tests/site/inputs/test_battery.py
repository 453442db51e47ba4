"""Faults in what the battery reports and does."""

import json
import math

import pytest

from controller.timegrid import iso
from tests.rig.messages import PREFIX, moment


def test_a_setpoint_is_repeated_every_ten_seconds_lasts_thirty_and_is_never_retained(scripted):
    site = scripted().ready()
    site.price(0)
    site.heard.clear()
    site.wait(45, soc=50)
    sent = [json.loads(payload) for payload in site.heard["setpoint"]]
    assert [round(moment(body["time"]) % 300) for body in sent] == [11, 21, 31, 41]
    assert {round(moment(body["valid_until"]) - moment(body["time"])) for body in sent} == {30}
    assert set(site.broker.retained) == {PREFIX + "status", PREFIX + "bids"}


def test_a_stale_soc_stops_trading_until_the_next_good_one(scripted):
    site = scripted().ready()
    site.price(0)
    site.wait(59)
    assert site.setpoint == (-500, "charge")
    site.wait(1)
    assert site.setpoint == (0, "no_soc")
    site.battery(51)
    assert site.setpoint == (-500, "charge")


@pytest.mark.parametrize("value", [None, "unavailable", math.nan, True, 840, -1, [84]])
def test_a_nonsense_soc_is_rejected_and_the_last_good_one_ages(scripted, value):
    site = scripted().ready(84)
    site.price(500)
    site.wait(40)
    site.battery(value)
    assert site.setpoint == (500, "discharge")
    assert site.metrics["bess_rejected_messages_total", "bad_value", "soc"] == 1
    site.wait(21)
    assert site.setpoint == (0, "no_soc")


def test_below_the_minimum_it_may_charge_but_not_discharge(scripted):
    site = scripted(battery={"soc_min_percent": 15}).ready(14)
    site.price(500)
    assert site.setpoint == (0, "hold")
    assert not site.problems
    site.price(0)
    assert site.setpoint == (-500, "charge")


def test_jitter_never_turns_the_power_round_within_an_interval(scripted):
    site = scripted(battery={"efficiency": 1, "discharge_cost_per_mwh": 0}).ready(43.8)
    site.price(45)
    first = site.setpoint[0]
    assert first
    for soc in (44.4, 43.8, 0.5, 99.5, 44.4):
        site.wait(20)
        site.battery(soc)
        assert 0 <= site.setpoint[0] / first <= 1


def test_a_reported_limit_cuts_the_power_at_once_and_for_the_interval(scripted):
    site = scripted().ready()
    site.price(500)
    site.battery(50, max_discharge_kw=120)
    assert site.setpoint == (120, "discharge")
    assert site.last("setpoint")["limited_by"] == "battery"
    site.battery(50)
    assert site.setpoint == (120, "discharge")
    site.wait(300, soc=50)
    site.price(500)
    assert site.setpoint == (500, "discharge")


@pytest.mark.parametrize(("seen_kw", "words"), [(500, "sign"), (0, "not following"), (-490, None)])
def test_a_battery_that_reports_another_power_is_noticed(scripted, seen_kw, words):
    site = scripted().ready()
    site.price(0)
    for _ in range(10):
        site.battery(50, power_kw=seen_kw)
        site.wait(10)
    assert site.metrics["bess_power_error_watts",] == (seen_kw + 500) * 1000
    assert site.metrics["bess_problem", "not_following"] == bool(words)
    assert (words or "") in site.problems.get("not_following", "")


@pytest.mark.parametrize(("step", "words"), [(-0.25, "sign"), (0, "not following"), (0.25, None)])
def test_without_a_power_report_the_soc_gives_it_away(scripted, step, words):
    site = scripted().ready()
    for tick in range(45):
        site.price(0)
        site.wait(20, soc=50 + step * tick)
    assert ("not_following" in site.problems) == bool(words)
    assert (words or "") in site.problems.get("not_following", "")


@pytest.mark.parametrize(("age_s", "reason"), [(None, "no_soc"), (90, "no_soc"), (20, "discharge")])
def test_retained_messages_are_judged_by_their_own_stamps(scripted, age_s, reason):
    site = scripted().ready()
    site.stop()
    now = site.clock.now()
    stamp = {"time": iso(now - age_s)} if age_s else {}
    site.send("battery", {"soc_percent": 50, **stamp}, retain=True)
    site.send("override", {"power_kw": -100, "until": iso(now + 600)}, retain=True)
    site.price(500, retain=True)
    assert site.start().setpoint[1] == reason
    assert site.view.override is None


def test_an_override_keeps_to_the_limits_survives_a_restart_and_expires(scripted):
    site = scripted().ready()
    site.price(0)
    site.send("override", {"power_kw": 9000, "until": iso(site.clock.now() + 120)})
    assert site.setpoint == (500, "override")
    assert 110 < site.metrics["bess_override_remaining_seconds",] <= 120
    site.restart().battery(0)
    assert site.setpoint == (0, "override")
    site.wait(40, soc=50)
    assert site.setpoint == (500, "override")
    site.wait(121, soc=50)
    assert site.setpoint == (-500, "charge")


def test_an_override_lasts_a_day_at_most_and_a_past_one_cancels(scripted):
    site = scripted().ready()
    site.send("override", {"power_kw": 0, "until": "2031-01-01T00:00:00Z"})
    assert site.last("status")["override"]["until"].startswith("2025-06-03T10:00")
    site.send("override", {"power_kw": 0, "until": iso(site.clock.now() - 1)})
    assert site.setpoint == (0, "no_price")


def test_energy_and_profit_are_counted_and_survive_a_restart(scripted):
    site = scripted(at="2025-06-02T09:59:59").ready()
    site.price(500, offset_s=300)
    site.price(-20, offset_s=600)
    site.wait(601, soc=50)
    today = site.restart().last("status")["today"]
    assert today["profit"] == pytest.approx((490 + 20) * 0.5 / 12, abs=0.02)
    assert today["cycles"] == pytest.approx(0.5 / 12, abs=0.001)


def test_a_spent_warranty_budget_stops_discharge_even_after_a_restart(scripted):
    site = scripted(at="2025-12-31T10:00:01", battery={"cycles_per_year": 18.25}).ready()
    for _ in range(3):
        site.price(5000)
        site.wait(300, soc=50)
    site.restart().battery(50)
    site.price(5000)
    assert site.setpoint[0] < 0.5
    assert site.last("setpoint")["limited_by"] == "warranty"
    assert site.last("status")["today"]["discharged_kwh"] == 50  # one day's share of the year


def test_shadow_mode_trades_a_simulated_battery_on_topics_of_its_own(scripted):
    site = scripted(site={"shadow": True}, output={"topic": "inverter/watts"}).ready(3)
    site.price(0)
    site.wait(240)
    site.broker.cut_off_clients()
    assert site.last("shadow/setpoint")["reason"] == "offline"
    site.restart()
    assert site.last("shadow/setpoint")["soc_percent"] == pytest.approx(53, abs=0.01)
    site.stop()
    sent = {topic for topic in site.heard if not topic.startswith(("price", "battery"))}
    assert sent == {"shadow/setpoint", "shadow/status", "shadow/bids"}


@pytest.mark.parametrize(("age_s", "more"), [(3600, {}), (0, {"max_discharge_kw": None})])
def test_neither_an_old_message_nor_a_null_lifts_a_limit(scripted, age_s, more):
    site = scripted().ready()
    site.battery(50, max_discharge_kw=120, time=iso(site.clock.now() - 5))
    site.wait(2)
    site.battery(50, time=iso(site.clock.now() - age_s), **more)
    site.price(500)
    assert site.setpoint == (120, "discharge")
    site.restart().battery(50, max_discharge_kw=120)
    assert site.last("setpoint")["limited_by"] == "battery"


def test_a_limit_on_its_own_topic_must_be_heard_before_trading(scripted):
    site = scripted(inputs={"max_discharge": {"topic": PREFIX + "limit"}}).ready()
    site.price(500)
    assert site.setpoint == (0, "no_soc")
    assert PREFIX + "limit" in site.problems["soc"]
    site.send("limit", b"120", retain=True)
    site.restart().wait(300, soc=50)
    site.price(500)
    assert site.setpoint == (120, "discharge")


@pytest.mark.parametrize(("soc", "power_kw"), [(50, 429_496_729.5), (50, 500_000), (None, 0)])
def test_a_reading_that_cannot_be_true_is_rejected_and_stays_off_the_books(scripted, soc, power_kw):
    site = scripted().ready()
    site.battery(soc, power_kw=power_kw)
    site.wait(30)
    assert site.metrics["bess_rejected_messages_total", "bad_value", "soc"] == 1
    assert site.metrics["bess_cycles_total",] == 0


def test_bids_offer_no_discharge_that_the_warranty_would_refuse(scripted):
    site = scripted(at="2025-12-31T10:00:01", battery={"cycles_per_year": 18.25}).ready()
    segments = site.last("bids")["hours"][0]["segments"]
    assert {segment["discharge_above_per_mwh"] for segment in segments} == {100_000}


def test_a_soc_from_before_an_outage_is_not_vouched_for_after_it(scripted):
    site = scripted(inputs={"soc": {"vouched_by": ["power"]}}).ready(80)
    site.broker.is_up = False
    site.broker.cut_off_clients()
    site.wait(7200)
    site.broker.is_up = True
    site.wait(10)
    site.price(500)
    site.send("battery", {"power_kw": 0})
    assert site.setpoint == (0, "no_soc")


def test_bids_are_at_the_markets_prices_and_not_the_meters(scripted):
    both = {"add_per_mwh": 20}
    site = scripted(tariff={"import": both, "export": both}, battery={"efficiency": 1}).ready()
    segments = site.last("bids")["hours"][0]["segments"]
    assert 30 <= max(segment["charge_below_per_mwh"] for segment in segments) <= 50  # 60, less wear
