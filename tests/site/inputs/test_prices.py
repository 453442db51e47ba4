"""Faults in the price feeds."""

import pytest

from controller.timegrid import iso
from tests.rig.messages import PREFIX, day_ahead, moment, price

CHARGING, DISCHARGING, HOLDING = (-500, "charge"), (500, "discharge"), (0, "hold")


@pytest.mark.parametrize(("day", "hours"), [("2025-03-09", 23), ("2025-11-02", 25)])
def test_a_day_with_a_clock_change_gives_each_interval_its_own_price(scripted, day, hours):
    site = scripted(at=f"{day}T00:00:01").start()
    site.send("price/day-ahead", day_ahead(site.midnight, hours, lambda hour: 20 + hour))
    request = site.view.plan.request
    assert len(site.view.plan.values) == 12 * hours
    planned = request.outlook.between(request.start, request.end).day_ahead
    assert planned.tolist() == [20 + n // 12 for n in range(12 * hours)]


def test_a_restart_in_the_repeated_hour_loads_the_saved_plan(scripted):
    site = scripted(at="2025-11-02T01:30:01-04:00").start()
    site.send("price/day-ahead", day_ahead(site.midnight, 25))
    site.wait(3600)
    site.jobs.clear()
    site.restart().battery(50)
    site.price(500)
    assert site.setpoint == DISCHARGING
    assert site.last("setpoint")["interval_start"] == "2025-11-02T01:30:00-05:00"
    assert not site.jobs


def test_without_tomorrows_prices_it_trades_on_todays_and_plans_again_when_they_come(scripted):
    site = scripted(at="2025-06-02T21:00:01").ready()
    assert "day_ahead" not in site.problems
    site.wait(4 * 3600, soc=50)
    site.price(500)
    assert site.setpoint == DISCHARGING
    assert site.last("status")["health"] == "degraded"
    assert "2025-06-03 have not come" in site.problems["day_ahead"]
    site.send("price/day-ahead", day_ahead(site.midnight))
    assert site.last("status")["plan"]["day_ahead"] == {"2025-06-03": "published"}
    assert site.last("status")["health"] == "ok"


def test_a_short_gap_in_day_ahead_prices_is_filled_and_shown(scripted):
    site = scripted().start()
    body = day_ahead(site.midnight)
    del body["prices"][14:17]
    site.send("price/day-ahead", body)
    assert "gaps" in site.problems["day_ahead"]
    assert site.view.plan.request.chain.prices.min() == 30


def test_a_day_of_zeros_is_not_published_and_replaces_nothing(scripted):
    site = scripted().ready()
    plan = site.view.plan
    site.send("price/day-ahead", day_ahead(site.midnight, 48, lambda hour: 0))
    assert site.view.plan is plan
    assert site.metrics["bess_rejected_messages_total", "bad_value", "day_ahead_prices"] == 1


def test_day_ahead_prices_may_come_in_quarter_hours(scripted):
    site = scripted().start()
    site.send(
        "price/day-ahead", {"prices": [price(site.midnight + 900 * n, 1 + n) for n in range(96)]}
    )
    assert list(site.view.day_ahead.values()) == [1 + n // 3 for n in range(288)]


def test_a_stamp_belongs_to_the_interval_that_holds_it(scripted):
    site = scripted(at="2025-06-02T12:05:02").ready()
    site.send(
        "price/real-time", {"interval_start": "2025-06-02T12:05:01-04:00", "price_per_mwh": 0}
    )
    assert site.setpoint == CHARGING
    assert site.last("setpoint")["interval_start"] == "2025-06-02T12:05:00-04:00"


def test_a_corrected_price_decides_again_and_counts_once(scripted):
    site = scripted().ready()
    site.price(300)
    assert site.setpoint == DISCHARGING
    site.price(20)
    assert site.setpoint == CHARGING
    assert list(site.view.real_time.values()) == [20]


def test_old_and_repeated_prices_go_into_the_history_and_drive_nothing(scripted):
    site = scripted().ready()
    site.price(500, offset_s=-300)
    assert site.setpoint == (0, "no_price")
    site.price(0)
    sent = len(site.heard["setpoint"])
    site.price(900, offset_s=-900)
    site.price(700, offset_s=-600)
    site.price(0)
    assert (site.setpoint, len(site.heard["setpoint"])) == (CHARGING, sent)
    assert sorted(site.restart().view.real_time.values()) == [0, 500, 700, 900]


def test_an_early_price_waits_for_its_interval(scripted):
    site = scripted(at="2025-06-02T10:04:50").ready()
    site.price(0)
    site.price(500, offset_s=300)
    assert site.setpoint == CHARGING
    site.wait(10)
    assert site.setpoint == DISCHARGING


def test_a_missing_price_holds_the_power_for_a_minute_and_then_stops(scripted):
    site = scripted().ready()
    site.price(500)
    site.wait(355, soc=50)
    assert site.setpoint == (500, "awaiting_price")
    assert moment(site.last("setpoint")["valid_until"]) == moment("2025-06-02T10:06:00")
    site.wait(5)
    assert site.setpoint == (0, "no_price")
    assert "price" in site.problems


def test_it_charges_at_a_negative_price_and_takes_a_spike_as_real(scripted):
    site = scripted().ready()
    for value, expected in [
        (10, CHARGING),
        (-50, CHARGING),
        (100, DISCHARGING),
        (9000, DISCHARGING),
    ]:
        site.price(value)
        assert site.setpoint == expected
        site.wait(300, soc=50)


def test_it_never_discharges_at_a_negative_price_even_to_make_room(scripted):
    site = scripted().start()
    site.send("price/day-ahead", day_ahead(site.midnight, 24, lambda hour: -900))
    site.battery(100)
    site.price(-50)
    assert site.setpoint == HOLDING


def test_prices_a_thousand_times_too_small_raise_a_warning(scripted):
    site = scripted().ready()
    site.price(0.031)
    assert "units" not in site.problems
    for _ in range(6):
        site.wait(300, soc=50)
        site.price(0.045)
    assert "units may differ" in site.last("status")["problems"]["units"]
    assert site.metrics["bess_problem", "units"] == 1


def test_a_late_feed_trades_on_the_price_of_the_interval_before(scripted):
    site = scripted(market={"late_prices": True}).ready()
    site.price(500)
    assert site.setpoint == (0, "no_price")
    site.price(40, offset_s=-300)
    assert site.setpoint[1] in ("charge", "discharge", "hold")
    assert site.last("setpoint")["price_per_mwh"] == 60  # what BEN-DA expects: the day-ahead price


def test_a_market_without_day_ahead_prices_plans_on_its_own_history(scripted):
    site = scripted(market={"day_ahead": False}).start()
    for step in range(1, 600):
        site.price(30 + 30 * (step // 24 % 2), offset_s=-300 * step)
    site.wait(300, soc=50)
    site.price(500)
    assert site.setpoint == DISCHARGING
    assert not site.problems


@pytest.mark.parametrize(
    "body",
    [
        {"interval_start": "ten o'clock", "price_per_mwh": 5},
        {"interval_start": iso(moment("2025-06-02T11:00:00")), "price_per_mwh": 5},
        {"price_per_mwh": 5},
        *(
            price(moment("2025-06-02T10:00:00"), value)
            for value in (None, "5x", True, 1e6, 10**400)
        ),
    ],
)
def test_a_doubtful_price_is_rejected(scripted, body):
    site = scripted().ready()
    site.send("price/real-time", body)
    assert site.setpoint == (0, "no_price")
    assert sum(site.view.tally.rejected.values()) == 1


def test_a_day_of_zeros_in_another_time_zone_replaces_nothing(scripted):
    site = scripted().ready()
    before = dict(site.view.day_ahead)
    site.send("price/day-ahead", day_ahead(site.midnight + 20 * 3600, 24, lambda hour: 0))
    assert site.view.day_ahead == before


@pytest.mark.parametrize(("stamps", "price"), [(None, 11), ("end", 12)])
def test_stamps_that_mark_the_end_are_a_setting_and_otherwise_a_warning(scripted, stamps, price):
    site = scripted(inputs={"real_time_price": {"stamps": stamps}}).ready()
    for value in range(5, 13):
        site.wait(300, soc=50)
        site.price(value, offset_s=300)
    assert site.last("setpoint")["price_per_mwh"] == price
    assert ("stamps" in site.problems) == (stamps is None)


@pytest.mark.parametrize(("stamps", "offset_s"), [("start", 0), ("end", 900)])
def test_a_price_may_hold_for_a_quarter_of_an_hour(scripted, stamps, offset_s):
    site = scripted(inputs={"real_time_price": {"holds_minutes": 15, "stamps": stamps}}).ready()
    site.price(500, offset_s)
    site.wait(100, soc=50)
    for expected in ["discharge"] * 3 + ["no_price"]:
        assert site.setpoint[1] == expected
        site.wait(300, soc=50)


@pytest.mark.parametrize(
    ("stamp", "zone"), [("2025-06-02 10:00", None), ("2025-06-03T00:00:00", "Australia/Brisbane")]
)
def test_a_stamp_with_no_offset_and_a_number_as_text_are_taken(scripted, stamp, zone):
    site = scripted(inputs={"real_time_price": {"timezone": zone}}).ready("50")
    site.send("price/real-time", {"interval_start": stamp, "price_per_mwh": " 500.0"})
    assert site.setpoint == (500, "discharge")


@pytest.mark.parametrize(("tomorrow", "days"), [(24, 2), (0, 1)])
def test_one_message_may_hold_two_lists_and_the_present_price(scripted, tomorrow, days):
    shared = {"topic": PREFIX + "sensor"}
    lists = shared | {"list_field": ["today", "tomorrow"]}
    site = scripted(
        inputs={"day_ahead_prices": lists, "real_time_price": shared | {"field": "now"}}
    )
    site.start().battery(50)
    body = {
        "today": day_ahead(site.midnight)["prices"],
        "tomorrow": day_ahead(site.midnight + 86_400, tomorrow)["prices"],
    }
    site.send("sensor", body | {"now": "unavailable"})
    assert (len(site.view.day_ahead), site.setpoint[1]) == (288 * days, "no_price")
    site.send("sensor", {"today": "unknown", "now": 500})
    assert site.setpoint == (500, "discharge")
