"""Readings that are well formed and untrue, and healthy batteries that look as if they were not."""

import pytest

from tests.rig.plant import Habits
from tests.rig.plant_site import against_ideal

BOTH_WAYS = pytest.mark.parametrize(("price", "sign"), [(500, 1), (-20, -1)], ids=["out", "in"])


@BOTH_WAYS
@pytest.mark.parametrize("reports_power", [True, False])
def test_a_stuck_soc_is_outvoted_by_the_energy_moved(plant_site, price, sign, reports_power):
    site = plant_site(Habits(reports_power=reports_power))
    site.fixed_price, site.gateway.stuck_at = price, 50
    site.run(hours=0.5).restart().run(hours=1)
    assert 35 < sign * (50 - site.plant.soc) <= 41
    assert site.setpoint[0] == 0
    assert "stays at 50 %" in site.problems["soc_stuck"]
    site.gateway.stuck_at = None
    assert "soc_stuck" not in site.run(hours=0.1).problems


@pytest.mark.parametrize(("price", "true", "false"), [(150, 80, 0), (150, 80, 12), (20, 20, 100)])
def test_one_false_soc_changes_nothing(scripted, price, true, false):
    site = scripted().ready(true)
    site.price(price)
    before = site.setpoint
    assert abs(before[0]) == 500
    site.battery(false)
    assert site.setpoint == before
    site.wait(280, soc=true)
    site.battery(false)
    site.price(price, offset_s=300)
    site.wait(25)
    assert site.setpoint == before


@pytest.mark.parametrize(("price", "old", "new", "kw"), [(500, 0, 30, 500), (-20, 100, 70, -500)])
def test_a_recalibration_is_taken_once_confirmed_and_decides_again(scripted, price, old, new, kw):
    site = scripted().ready(old)
    site.price(price)
    site.battery(new)
    assert site.setpoint[0] == 0
    site.wait(20, soc=new)
    assert site.setpoint[0] == kw


def test_slow_and_late_readings_are_judged_and_booked_at_their_own_time(plant_site):
    site = plant_site(Habits(every_s=300, late_s=90, stamps=True), at="14:00").run(hours=8)
    assert site.metered["discharged_kwh"] > 300
    assert site.booked() == pytest.approx(site.metered, rel=0.01)
    assert "not_following" not in site.longest_alarm_s


@pytest.mark.parametrize(("price", "soc"), [(-20, 92), (500, 8)])
@pytest.mark.parametrize("reports_power", [True, False])
def test_a_taper_is_no_fault(plant_site, price, soc, reports_power):
    limits = {"soc_min_percent": 0, "soc_max_percent": 100}
    site = plant_site(Habits(tapers=True, reports_power=reports_power), soc=soc, battery=limits)
    site.fixed_price = price
    site.run(hours=0.75)
    assert abs(site.plant.soc - 50) > 49
    assert not site.longest_alarm_s


def test_an_alarm_does_not_outlive_its_evidence(plant_site):
    site = plant_site(Habits(obeys=0))
    site.fixed_price = 500
    assert "not_following" in site.run(hours=0.05).problems
    site.send("override", {"power_kw": 0, "until": "2025-03-09T00:00:00Z"})
    assert "not_following" not in site.run(hours=0.2).problems


@pytest.mark.parametrize(("obeys", "words"), [(0, "not following"), (-1, "opposite")])
@pytest.mark.parametrize(("reports_power", "within_s"), [(True, 70), (False, 410)])
@BOTH_WAYS
def test_a_dead_or_reversed_consumer_is_caught(
    plant_site, price, sign, reports_power, within_s, obeys, words
):
    site = plant_site(Habits(obeys=obeys, reports_power=reports_power, whole_percents=True))
    site.fixed_price = price
    assert words in site.run(within_s / 3600).problems["not_following"]


@pytest.mark.parametrize(("vouched_by", "reason"), [(["power"], "hold"), ([], "no_soc")])
def test_live_power_can_vouch_for_a_soc_that_is_sent_on_change(plant_site, vouched_by, reason):
    site = plant_site(
        Habits(soc_on_change=True), soc=10, inputs={"soc": {"vouched_by": vouched_by}}
    )
    site.fixed_price = 500
    assert site.run(hours=1.01).setpoint == (0, reason)
    site.wait(61)
    assert site.setpoint == (0, "no_soc")


@pytest.mark.parametrize("field", ["power_kw", "max_charge_kw", "max_discharge_kw", "available"])
def test_an_impossible_field_spoils_no_other(scripted, field):
    site = scripted().ready()
    site.price(500)
    for _ in range(12):
        site.wait(20)
        site.battery(50, **{field: -4e9})
        assert site.setpoint == (500, "discharge")
    assert field in site.problems["input"]


@pytest.mark.parametrize("top_up", [True, False])
def test_a_battery_that_drains_under_its_floor_is_topped_up_at_any_price(plant_site, top_up):
    site = plant_site(Habits(drain_percent_a_day=144), soc=10, battery={"top_up": top_up})
    site.fixed_price = 5000
    assert any("soc_low" in site.tick().problems for _ in range(200))
    site.run(hours=0.5)
    assert (site.plant.soc > 6.5, site.metered["charged_kwh"] > 0) == (top_up, top_up)


def test_while_it_is_not_available_nothing_is_traded_booked_or_blamed(scripted):
    site = scripted().ready()
    for tick in range(60):
        site.battery(50 - tick / 5, power_kw=300, available=False)
        site.price(0)
        site.wait(20)
        assert site.setpoint == (0, "unavailable")
    assert site.problems.keys() == {"unavailable"}
    assert site.view.totals().discharged_kwh == site.view.totals().profit == 0
    site.battery(38, power_kw=0)
    site.price(0)
    assert site.setpoint == (-500, "charge")


@pytest.mark.parametrize(("price", "soc"), [(500, 0.2), (-20, 99.8)])
def test_a_power_that_the_inverter_would_ignore_is_not_sent(scripted, price, soc):
    site = scripted(battery={"min_power_kw": 40}).ready(soc)
    site.price(price)
    assert site.setpoint == (0, "hold")
    site.send("override", {"power_kw": 30 if price < 0 else -30, "until": "2026-01-01T00:00Z"})
    assert (site.setpoint[0], site.last("setpoint")["limited_by"]) == (0, "minimum")


@pytest.mark.parametrize("seed", [3, 4])
def test_a_healthy_plant_of_mixed_habits_is_safe_quiet_and_nearly_as_good(tmp_path, seed):
    site, share = against_ideal(tmp_path, seed, at="16:00", hours=4)
    assert site.plant.furthest_past <= 5
    assert not site.alerts
    assert share >= 0.95
