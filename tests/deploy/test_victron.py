"""config/victron.toml, against a stand-in Victron."""

import json
import math
import random
import time

import pytest

from controller.timegrid import interval_at
from tests.rig import messages
from tests.rig.aemo_site import AemoSite
from tests.rig.programs import wait_for
from tests.rig.shipped import HOME, scripted_home, set_up_home
from tests.rig.victron import FORCE_CHARGE, KEEPALIVE, TARGET, StandInVictron


def test_one_command_and_a_victron_trade_a_home(daemon_process, mosquitto, peer):
    skipped_s, taken = 0, 0
    victron = StandInVictron(lambda: time.time() + skipped_s, peer.send)

    def grid_w():
        nonlocal taken
        for message in peer.heard[taken:]:
            victron.hear(message.topic, message.payload)
            taken += 1
        victron.step()
        return victron.grid_w

    def is_silent():
        victron.load_w += 100
        said, victron.publish = [], lambda *message: said.append(message)
        grid_w()
        victron.publish = peer.send
        return not said

    assert is_silent()
    with AemoSite() as aemo:
        for later in (0, 1):  # in case the test runs into the next interval
            aemo.post(interval_at(time.time()) + later, 15_000)
        daemon = daemon_process(mosquitto.port)
        more = "[model]\ntraining_days = 20"
        set_up_home(daemon, "victron.toml", more=more, feed_url=aemo.url)
        daemon.start()
        victron.load_w, victron.solar_w = 1000, 200
        wait_for(lambda: grid_w() == -4190, 60)
        victron.solar_w = 3000  # the battery makes way, within the export limit
        wait_for(lambda: grid_w() == -5000 and daemon.status["power_kw"] == 3.15)
        for at in (time.time() + 300, time.time()):
            peer.send(HOME + "price/real-time", messages.price(at, -900))
        wait_for(lambda: grid_w() and victron.dc_discharge_w == -4750)
        assert not daemon.problems
        assert "15000 per MWh" in daemon.command("check", "--wait", "5s").stdout

    daemon.kill()
    wait_for(lambda: grid_w() == 0, 3)
    assert (victron.override(TARGET), victron.override(FORCE_CHARGE)) == (None, 0)
    victron.hear(KEEPALIVE, "")
    assert not is_silent()
    skipped_s = 60
    assert is_silent()


def home_with_a_victron(scripted, live=True, **when):
    site = scripted_home(scripted, "victron.toml", live, **when)
    victron = StandInVictron(site.clock.now, site.broker.publish)
    site.broker.listener = lambda *message: (site.hear(*message), victron.hear(*message))
    return site.start(), victron


def run(site, victron, minutes, per_mwh, weather=lambda: None):
    """Each price comes 25 s late. Returns the reasons that were given."""
    reasons = set()
    for _ in range(minutes * 12):
        if 25 <= (now := site.clock.now()) % 300 < 30:
            site.broker.publish(HOME + "price/real-time", json.dumps(messages.price(now, per_mwh)))
        weather()
        victron.step()
        site.wait(5)
        reasons.add(site.view.decision.reason)
    return reasons


def override(site, power_kw):
    body = {"power_kw": power_kw, "until": site.clock.now() + 3600}
    site.broker.publish(HOME + "override", json.dumps(body))


@pytest.mark.parametrize(("phases", "ac_solar_w"), [(1, None), (3, None), (3, 600)])
def test_holding_leaves_the_battery_idle_on_any_phases_and_sources(scripted, phases, ac_solar_w):
    site, victron = home_with_a_victron(scripted)
    victron.phases, victron.ac_solar_w = phases, ac_solar_w
    victron.load_w, victron.solar_w = 3000, 2000
    override(site, 0)
    run(site, victron, 1, 40)
    assert victron.dc_discharge_w == pytest.approx(0, abs=11)


@pytest.mark.parametrize("power_kw", [3, -0.8, -5])
def test_the_batterys_power_is_given_and_read_at_the_grid_side(scripted, power_kw):
    """Only the full charge is forced, and without that it would get 1 kW."""
    site, victron = home_with_a_victron(scripted)
    override(site, power_kw)
    run(site, victron, 2, 40)
    assert victron.grid_w == 1000 - 1000 * power_kw
    assert site.view.reported_kw == pytest.approx(power_kw, abs=0.002)


def test_a_phase_that_falls_silent_stops_the_trading(scripted):
    site, victron = home_with_a_victron(scripted)
    run(site, victron, 1, 40)
    victron.publish = lambda topic, body: "L3" in topic or site.broker.publish(topic, body)
    run(site, victron, 2, 40)
    assert (site.view.decision.reason, victron.override(TARGET)) == ("no_meter", None)


def test_it_stands_aside_for_a_scheduled_charge(scripted):
    site, victron = home_with_a_victron(scripted)
    assert "discharge" in run(site, victron, 3, 15_000)
    victron.start_scheduled_charge()
    run(site, victron, 2, 15_000)
    assert (site.view.decision.reason, victron.dc_discharge_w) == ("unavailable", -4750)
    victron.is_scheduled = False
    victron.hear(FORCE_CHARGE, '{"value": 0}')
    assert "discharge" in run(site, victron, 5, 15_000)


def test_it_asks_for_nothing_below_the_gxs_own_floor(scripted):
    site, victron = home_with_a_victron(scripted)
    victron.floor = 48
    run(site, victron, 8, 15_000)
    assert (site.view.decision.power_kw, site.view.decision.limited_by) == (0, "battery")
    assert not site.problems


def test_readings_that_never_change_stay_fresh(scripted):
    site, victron = home_with_a_victron(scripted)
    victron.load_w = 0
    override(site, 0)
    assert run(site, victron, 10, 40) == {"override"}
    assert (victron.soc, victron.override(TARGET)) == (50, 0)


def test_under_cloud_and_a_restless_load_it_empties_and_fills_within_its_limits(scripted):
    site, victron = home_with_a_victron(scripted, at="2025-06-02T10:00:01+10:00")  # by day
    dice, socs, faults = random.Random(1), [], set()

    def weather():
        if dice.random() < 0.1:
            victron.load_w = dice.choice([300, 900, 2700])
        victron.solar_w = round(1500 + 1500 * math.sin(site.clock.now() / 200))
        socs.append(victron.soc)
        faults.update(site.problems if len(socs) > 12 else ())

    victron.soc = 25
    run(site, victron, 5, 15_000)  # by day, nothing is traded until the solar has been heard
    reasons = run(site, victron, 40, 15_000, weather)
    assert 9 < min(socs) < 11
    reasons |= run(site, victron, 20, -900, weather)
    assert victron.soc > 20
    assert reasons <= {"charge", "discharge", "hold", "awaiting_price", "no_price"}
    assert not faults


def test_in_shadow_mode_it_asks_for_readings_and_commands_nothing(scripted):
    site, victron = home_with_a_victron(scripted, live=False)
    assert "discharge" in run(site, victron, 3, 15_000)
    site.broker.cut_off_clients()
    assert site.heard[KEEPALIVE]
    assert not any(topic.startswith("W/") for topic in site.heard)
