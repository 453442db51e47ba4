"""Closed loops on meters that lie, lag or fall silent."""

from contextlib import ExitStack, closing
from itertools import count, pairwise

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.rig.assistant.lies import AssistedSite
from tests.rig.lies import (
    FLAT,
    PLANTS,
    UNCURTAILED,
    Dial,
    MeteredSite,
    Sensors,
    adds_to_a_breach,
    faults_of_the_response,
    frozen,
    lie_to,
    longest_s,
    scaled,
    silent,
    swapped,
    with_battery,
)
from tests.rig.plant import Home
from tests.rig.plant_site import SYNTHETIC_HOME, synthetic_load_kw

BY_LOAD = ("load_kw", "solar_kw")


@pytest.fixture(params=[MeteredSite, AssistedSite], ids=["MQTT", "Home Assistant"])
def home(request, tmp_path):
    """Starts a site, from its load, its sun and its sensors."""
    with ExitStack() as stack:

        def start(load, sun, sensors, solar_limit_kw=99, price=None, **more):
            dials = (kw if callable(kw) else Dial(kw) for kw in (load, sun))
            more = {"tariff": FLAT} | more if price is None else more
            more["grid"] = UNCURTAILED | more.get("grid", {})
            site = request.param(tmp_path, Home(*dials, solar_limit_kw), sensors, **more)
            site.fixed_price = price
            return stack.enter_context(closing(site)).start()

        yield start


def named(moments, check="meter"):
    """When the check first failed, in seconds, and what it said last."""
    failing = [
        it for it in moments if check in it.problems and "no fresh" not in it.problems[check]
    ]
    assert failing, f"{check} never failed"
    return failing[0].at - moments[0].at, failing[-1].problems[check]


def is_steady(moments):
    """An inverter that follows the load by its own meter takes no harm from a lie to us."""
    return all(abs(it.grid_kw) < 0.07 for it in moments[len(moments) // 2 :])


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        (scaled("grid_kw", -1), "wrong sign"),
        (scaled("grid_kw", 0.001), "another unit"),
        (scaled("grid_kw", 4), "4.0 times"),
        (scaled("grid_kw", 1 / 3), "one phase"),
        (swapped("grid_kw", "load_kw"), "swapped"),
        (scaled("power_kw", -1), "battery's power reading has the wrong sign"),
        (frozen("power_kw", 0), "battery's power reading does not show"),
    ],
    ids=["sign", "MW", "scale", "a phase", "swapped", "power's sign", "no power"],
)
@pytest.mark.parametrize("home", [MeteredSite], indirect=True)
def test_a_lie_in_a_spike_is_named_and_the_battery_handed_back_until_it_is_mended(home, lie, words):
    site = home(0.8, 3, Sensors(lie=lie, noise_kw=0.01), price=5000, soc=80, every_s=10)
    moments = site.watch(9.5)
    assert words in named(moments)[1]
    assert longest_s(moments, adds_to_a_breach(99, 5)) <= 120
    assert pytest.approx(0) in [it.grid_kw for it in moments if it.reason == "no_meter"][-3:]
    site.sensors.lie = None
    *_, last = site.watch(22)
    assert (last.reason, last.grid_kw) == ("discharge", pytest.approx(-5, abs=0.2))
    assert "meter" not in last.problems


@pytest.mark.parametrize("home", [AssistedSite], indirect=True)
def test_the_other_sign_in_a_spike_is_named_through_home_assistant_too(home):
    check = test_a_lie_in_a_spike_is_named_and_the_battery_handed_back_until_it_is_mended
    check(home, scaled("grid_kw", -1), "wrong sign")


def test_a_grid_with_the_other_sign_does_not_run_away(home):
    moments = home(0.8, 3, Sensors(lie=scaled("grid_kw", -1), noise_kw=0.01)).watch(10)
    assert longest_s(moments, adds_to_a_breach(99, 5)) <= 60
    assert is_steady(moments[:60]) or "wrong sign" in named(moments)[1]
    assert moments[-1].grid_kw == pytest.approx(0, abs=0.07)


def test_a_meter_that_freezes_is_given_up_before_the_rating_and_resumed_with(home):
    site = home(1.3, 0, Sensors(noise_kw=0.01), at="19:00")
    site.watch(3)
    site.sensors.lie = frozen("grid_kw", 0.5)
    moments = site.watch(10)
    assert "frozen" in "".join(moments[-1].problems.values())
    assert moments[-1].reason == "no_meter"
    assert max(it.power_kw for it in moments) < 4
    site.sensors.lie = None
    assert site.watch(2.5)[-1].reason == "discharge"


@pytest.mark.parametrize("phase_s", [0, 50])
def test_it_settles_on_a_slow_meter_that_repeats_itself(home, phase_s):
    site = home(load := Dial(0.5), 0, Sensors(holds_s=60), every_s=10, at="19:00")
    site.watch(4 + phase_s / 60)
    load.kw = 2.5
    moments = site.watch(10)
    assert max(it.power_kw for it in moments) < 2.6
    assert max(abs(it.grid_kw) for it in moments[9:]) < 0.07
    assert not any("meter" in it.problems for it in moments)


@pytest.mark.parametrize(("name", "sign"), [("load_kw", -1), ("load_kw", 1), ("solar_kw", 1)])
def test_a_reading_that_includes_the_battery_is_named_or_does_no_harm(home, name, sign):
    site = home(2.5, 1.2, Sensors(BY_LOAD, lie=with_battery(name, sign)), soc=89)
    moments = site.watch(10)
    assert is_steady(moments[:60]) or f"the {name[:-3]} reading includes" in named(moments)[1]
    assert moments[-1].grid_kw == pytest.approx(0, abs=0.07)


def test_a_load_that_the_grid_contradicts_is_named_and_not_used(home):
    sensors = Sensors(("grid_kw", *BY_LOAD), lie=scaled("load_kw", 1 / 3))
    moments = home(3, 0, sensors).watch(6)
    assert "does not add up" in named(moments, "readings")[1]
    assert abs(moments[-1].grid_kw) < 0.07


def test_a_load_and_a_solar_that_are_swapped_show_at_night(home):
    moments = home(1, 0, Sensors(BY_LOAD, lie=swapped(*BY_LOAD)), at="22:00").watch(7)
    assert "swapped" in named(moments)[1]
    assert moments[-1].reason == "no_meter"


@pytest.mark.parametrize(("names", "check"), [(BY_LOAD, "meter"), (Sensors.names, "readings")])
def test_a_solar_that_stays_silent_after_the_night_is_named_and_the_limit_kept(home, names, check):
    site = home(0.8, sun := Dial(0), Sensors(names), price=5000, at="07:45", soc=85)
    site.watch(2)
    site.sensors.lie = silent("solar_kw")
    assert not {"meter", "readings"} & site.watch(10)[-1].problems.keys()
    site.watch(4)
    sun.kw = 5
    moments = site.watch(5)
    assert "solar" in moments[-1].problems[check]
    assert longest_s(moments, adds_to_a_breach(99, 5)) <= 15


def test_a_cut_for_the_import_limit_is_not_taken_back(home):
    limit = {"import_limit_kw": 8}
    site = home(load := Dial(1), 0, Sensors(), price=-500, soc=20, grid=limit, every_s=10)
    site.tick_s = 5  # the meter's pace
    assert site.watch(0.5)[-1].power_kw == -5
    load.kw = 5
    assert sum(it.grid_kw > 8.05 for it in site.watch(3)) <= 3


def test_it_yields_to_sun_that_the_solar_inverters_own_limit_hides(home):
    limit = {"export_limit_kw": 1.5}
    site = home(0.8, sun := Dial(0), Sensors(), 1.5, price=600, soc=60, grid=limit)
    assert site.watch(3)[-1].power_kw == pytest.approx(2.3, abs=0.1)
    sun.kw = 2.5
    site.watch(3)
    booked, true = site.booked()["profit"], site.metered["profit"]
    moments = site.watch(30)
    assert min(it.solar_kw for it in moments) > 2.25
    assert max(it.power_kw for it in moments) < 0.05
    gained = site.metered["profit"] - true
    assert site.booked()["profit"] - booked == pytest.approx(gained, abs=0.02)


def test_with_an_export_limit_of_nothing_it_charges_from_the_sun(home):
    site = home(0.5, sun := Dial(0), Sensors(), 0, soc=20, grid={"export_limit_kw": 0})
    site.watch(1)
    sun.kw = 4
    assert site.watch(5)[-1].power_kw == pytest.approx(-3.5, abs=0.15)


@pytest.mark.parametrize("home", [MeteredSite], indirect=True)  # a recipe has a budget of writes
def test_a_sunny_day_at_the_export_limit_takes_a_few_dozen_changes_of_mode(home):
    """Export pays so well that it sells all that the limit allows, and stores only the rest."""
    load, sun, _ = SYNTHETIC_HOME
    tariff = FLAT | {"export": {"factor": 0, "add_per_mwh": 280}}
    roomy = {"grid": {"export_limit_kw": 1.5}, "battery": {"energy_kwh": 40}, "soc": 15}
    site = home(
        load, sun, Sensors(noise_kw=0.02), 1.5, at="07:00", every_s=15, tariff=tariff, **roomy
    )
    modes = [it.mode for it in site.watch(10 * 60)]
    assert 3 < site.metered["charged_kwh"] < 15
    assert sum(one != other for one, other in pairwise(modes)) <= 36


@pytest.mark.parametrize(
    ("side", "load_kw", "sun_kw", "soc"), [("export", 1, 8, 90), ("import", 9, 0, 10)]
)
@pytest.mark.parametrize("home", [MeteredSite], indirect=True)  # a recipe keeps the export limit
def test_a_limit_that_the_battery_cannot_keep_fails_a_check(home, side, load_kw, sun_kw, soc):
    site = home(load_kw, sun_kw, Sensors(), soc=soc, every_s=10, grid={"import_limit_kw": 8})
    assert f"{side} limit" in named(site.watch(30), "grid_limit")[1]


def test_time_without_a_price_is_left_out_and_booked_when_the_prices_come(home):
    site = home(3, 0, Sensors(), price=200, at="17:00", soc=10, every_s=20)
    site.watch(18)
    site.missed = []
    site.watch(2)
    before = site.tick().metered["bill"]
    site.watch(120)
    assert site.view.totals().hours_without_price == pytest.approx(2, abs=0.1)
    assert site.booked()["bill"] == pytest.approx(before, rel=0.02)
    if not site.missed:
        return  # a sensor has only the present price
    site.send_missed_prices()
    site.watch(1)
    assert site.view.totals().hours_without_price == pytest.approx(0)
    assert site.booked()["bill"] == pytest.approx(site.metered["bill"], rel=0.02)


def test_time_without_a_meter_is_left_out_and_only_that_check_fails(home):
    site = home(synthetic_load_kw, 0, Sensors(), price=-100, at="12:00", soc=30, every_s=20)
    site.watch(60)
    site.sensors.lie = silent("grid_kw", "solar_kw")
    site.watch(1)
    before = site.metered.copy()
    moments = site.watch(180)
    unseen = {name: site.metered[name] - before[name] for name in before}
    site.sensors.lie = None
    site.watch(60)
    assert {name for it in moments for name in it.problems} - {"meter_history", "entity"} == {
        "meter"
    }
    books = site.view.totals()
    assert (books.hours_without_meter, books.hours_covered) == pytest.approx((3, 2), abs=0.04)
    assert books.bill == pytest.approx(site.metered["bill"] - unseen["bill"], rel=0.02)
    assert books.discharged_kwh == pytest.approx(site.metered["discharged_kwh"], rel=0.02)


FOLLOWER = {"follows": True, "ramp_s": 10, "every_s": 7, "at": "19:00", "soc": 80}


def kettle_kw(now):
    return 0.5 + 2.2 * (now % 661 < 300)


@pytest.mark.parametrize("home", [MeteredSite], indirect=True)
def test_the_load_is_known_while_the_inverter_follows_it_by_itself(home):
    """The meter's noise makes each setpoint a new one, and the inverter goes to none of them."""
    site = home(kettle_kw, 0, Sensors(noise_kw=0.05), **FOLLOWER)
    site.watch(1)
    errors = [site.tick().view.setpoint.power_kw - site.plant.load_kw for _ in range(600)]
    assert sum(abs(kw) > 0.3 for kw in errors) < 60


@pytest.mark.parametrize("home", [MeteredSite], indirect=True)
def test_a_late_meter_does_not_turn_kettles_into_a_bill(home):
    site = home(kettle_kw, 0, Sensors(late_s=20), **FOLLOWER)
    site.watch(120)
    assert site.booked()["bill"] == pytest.approx(site.metered["bill"], abs=0.01)


def test_the_gain_over_self_consumption_is_nothing_when_it_does_just_that(home):
    site = home(2, 0, Sensors(), at="19:00", every_s=20)
    site.watch(60)
    books = site.view.totals()
    assert books.profit == pytest.approx(2 * (0.3 - 0.03), rel=0.02)
    assert books.gain_over_self_consumption == pytest.approx(0, abs=0.01)


def test_no_lie_adds_to_a_breach_for_two_minutes_or_goes_unnamed_for_ten(tmp_path):
    folders = (tmp_path / str(number) for number in count())

    @settings(max_examples=10)
    @given(**{name: st.sampled_from(choices) for name, choices in PLANTS.items()})
    @example(
        lie="MW", begins_min=4, lag_s=10, ramp_s=0, every_s=5, holds_s=20, noise_kw=0.02,
        follows=False, load_kw=0.5, sun_kw=0, price=40,
    )  # fmt: skip
    def run(**drawn):
        assert not faults_of_the_response(*lie_to(next(folders), **drawn))

    run()
