"""The closed loop of daemon, inverter, solar and meter."""

from itertools import pairwise

import pytest

from controller.timegrid import iso
from tests.rig.messages import day_ahead
from tests.rig.plant import Habits, Home
from tests.rig.plant_site import HOME_SECTIONS

SLUGGISH = {"lag_s": 7, "ramp_s": 10, "every_s": 4, "meter_offset_s": 2}
FLAT = {"import": {"factor": 0, "add_per_mwh": 300}, "export": {"factor": 0}}
"""On this tariff the best that a battery can do is to follow the load."""
METERS = pytest.mark.parametrize(
    "meter",
    [{}, {"meter": "grid"}, {"meter": "grid", "reports_solar": False}],
    ids=["load and solar", "grid and solar", "grid alone"],
)


def steps(*kw):
    """One value for each five minutes from 10:00."""
    return lambda now: kw[min(int((now - 15 * 3600) % 86_400 // 300), len(kw) - 1)]


def trace(site, minutes):
    """The battery's true power and the grid's, every two seconds, in lists of five minutes."""
    site.tick_s = 2
    return [
        [(site.tick().plant.power_kw, site.plant.grid_kw) for _ in range(150)]
        for _ in range(minutes // 5)
    ]


@METERS
def test_it_settles_after_a_kettle_and_a_cloud_and_does_not_oscillate(plant_site, meter):
    home = Home(steps(0.5, 2.7, 0.5, 0.5, 0.5, 2.7), steps(2, 2, 2, 0.2, 4, 0.2), 5)
    site = plant_site(Habits(**meter, **SLUGGISH), home, at="10:00", tariff=FLAT)
    net_kw = [0, -1.5, 0.7, -1.5, 0.3, -3.5, 2.5]
    for part, (before, after) in zip(trace(site, 30), pairwise(net_kw), strict=True):
        travelled = sum(abs(b[0] - a[0]) for a, b in pairwise(part))
        assert travelled <= 1.5 * abs(after - before)
        assert max(abs(grid_kw) for _, grid_kw in part[60:-2]) < 0.1


@METERS
@pytest.mark.parametrize("follows_band", [False, True])
def test_it_finds_the_sun_that_curtailment_hides(plant_site, meter, follows_band):
    """The solar holds export at zero, so it never shows a surplus for the battery to wait for."""
    home = Home(steps(0.5, 0.5, 2.7, 0.5), steps(4, 4, 4, 1.5, 4), 0)
    habits = Habits(follows_band=follows_band, **meter, **SLUGGISH)
    site = plant_site(habits, home, at="10:00", soc=20, tariff=FLAT, grid={"export_limit_kw": 0})
    for part, surplus_kw in zip(trace(site, 25), [3.5, 3.5, 1.3, 1, 3.5], strict=True):
        last_minute = part[-32:-2]
        assert sum(-power_kw for power_kw, _ in last_minute) / 30 > 0.9 * surplus_kw
        assert sum(grid_kw for _, grid_kw in last_minute) / 30 < 0.15


def test_with_no_price_or_plan_it_serves_the_load_and_with_no_meter_it_stops(scripted):
    site = scripted(**HOME_SECTIONS).start()
    site.battery(50)
    assert site.setpoint == (0, "no_meter")
    site.send("meter", {"load_kw": 1.2, "solar_kw": 0.2})
    assert (site.setpoint, site.last("setpoint")["mode"]) == ((1, "no_plan"), "follow")
    site.send("price/day-ahead", day_ahead(site.midnight))
    site.send("meter", {"load_kw": 1.2, "solar_kw": 3.4})
    assert site.setpoint == (-2.2, "no_price")
    site.wait(61, soc=50)
    assert site.setpoint == (0, "no_meter")
    assert "bess/site-1/meter" in site.problems["meter"]


def test_the_grids_power_needs_the_batterys_own(scripted):
    site = scripted(**HOME_SECTIONS).start()
    site.battery(50)
    site.send("meter", {"grid_kw": 2})
    assert "needs the battery's own" in site.problems["meter"]
    site.battery(50, power_kw=1)
    assert site.setpoint == (3, "no_plan")


def test_a_meter_in_watts_is_refused_with_the_cause(scripted, caplog):
    site = scripted(**HOME_SECTIONS).start()
    site.battery(50)
    site.send("meter", {"load_kw": 1200, "solar_kw": 3400})
    assert site.setpoint == (0, "no_meter")
    assert "check its unit and its sign" in caplog.text


def test_shadow_mode_takes_the_real_battery_out_of_the_reading(scripted):
    site = scripted(**HOME_SECTIONS | {"site": {"shadow": True}}).start()
    for _ in range(30):
        site.battery(3, power_kw=2)
        site.send("meter", {"grid_kw": 0})
        site.wait(10)
    body = site.last("shadow/setpoint")
    assert (body["power_kw"], body["grid_kw"]) == (2, 0)
    assert body["soc_percent"] == pytest.approx(50 - 100 * 2 / 12 / 0.95 / 13.5, abs=0.05)
    assert "setpoint" not in site.heard


def test_load_and_solar_are_stored_and_a_forecast_replaces_their_profile(scripted):
    site = scripted(**HOME_SECTIONS).ready()
    for _ in range(190):
        site.send("meter", {"load_kw": 1.5, "solar_kw": 3})
        site.wait(20, soc=50)
    assert set(site.restart().view.load_kw.values()) == {1.5}
    noon = site.midnight + 12 * 3600
    values = [{"interval_start": iso(noon + 3600 * hour), "solar_kw": 6} for hour in range(3)]
    site.send("forecast", {"values": values})
    request = site.restart().view.plan.request
    assert set(request.solar_kw[noon // 300 - request.start :][:36]) == {6}
    assert request.load_kw[:100] == pytest.approx(1.5)


@pytest.mark.parametrize(
    "home",
    [Home(steps(0.4, 2.7, 0.4), steps(0), 0), Home(steps(0.5), steps(4.5, 4.5, 2), 0)],
    ids=["a kettle", "less sun than it counts on"],
)
@pytest.mark.parametrize("obeys", [1, 0])
def test_an_inverter_that_follows_ahead_of_its_setpoint_obeys(plant_site, home, obeys):
    habits = Habits(follows_band=True, every_s=30, meter_offset_s=10, obeys=obeys)
    home = home if obeys else home._replace(export_limit_kw=5)
    grid = {"export_limit_kw": home.export_limit_kw}
    site = plant_site(habits, home, at="10:00", tariff=FLAT, grid=grid).run(hours=0.3)
    assert ("not_following" in site.longest_alarm_s) != obeys
