"""config/victron.toml, against a stand-in Victron."""

import json
import math
import random
import subprocess
import time
from contextlib import contextmanager

from controller.timegrid import interval_at
from tests.rig import messages
from tests.rig.aemo_site import AemoSite
from tests.rig.programs import BESS, wait_for
from tests.rig.shipped import HOME, scripted_home, set_up_home
from tests.rig.victron import KEEPALIVE, TARGET, StandInVictron


@contextmanager
def aemo_feed(daemon, per_mwh):
    with AemoSite() as site:
        for later in (0, 1):  # in case the test runs into the next interval
            site.post(interval_at(time.time()) + later, per_mwh)
        options = ["-c", daemon.config, "--location", "NSW1", "--base-url", site.url]
        with subprocess.Popen([*BESS, "feed", "aemo", *options]) as feed:
            try:
                yield
            finally:
                feed.kill()


def test_the_feed_the_broker_the_daemon_and_a_victron_trade_a_home(daemon_process, mosquitto, peer):
    skipped_s, taken = 0, 0
    victron = StandInVictron(lambda: time.time() + skipped_s, peer.send)

    def flows_w():
        nonlocal taken
        for message in peer.heard[taken:]:
            victron.hear(message.topic, message.payload)
            taken += 1
        victron.step()
        return victron.discharge_w, victron.grid_w

    def is_silent():
        victron.load_w += 100
        said, victron.publish = [], lambda *message: said.append(message)
        flows_w()
        victron.publish = peer.send
        return not said

    assert is_silent()
    daemon = daemon_process(mosquitto.port)
    set_up_home(daemon, "victron.toml")
    daemon.start()
    victron.load_w, victron.solar_w = 1000, 200
    with aemo_feed(daemon, 15_000):
        wait_for(lambda: flows_w() == (5000, -4200), 60)
        victron.solar_w = 3000  # the battery makes way, within the export limit
        wait_for(lambda: flows_w() == (3000, -5000))
        wait_for(lambda: flows_w() and daemon.status["power_kw"] == 3)
    with aemo_feed(daemon, -900):
        wait_for(lambda: flows_w() == (-5000, 3000))
    assert not daemon.problems

    daemon.kill()
    wait_for(lambda: flows_w() == (-2000, 0), 3)
    assert peer.payloads(TARGET)[-1] == {"value": None}
    assert not is_silent()
    skipped_s = 60
    assert is_silent()


def home_with_a_victron(scripted, live=True):
    site = scripted_home(scripted, "victron.toml", live)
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


def test_readings_that_never_change_stay_fresh(scripted):
    site, victron = home_with_a_victron(scripted)
    victron.load_w = 0
    site.broker.publish(
        HOME + "override", json.dumps({"power_kw": 0, "until": site.clock.now() + 3600})
    )
    assert run(site, victron, 10, 40) == {"override"}
    assert (victron.soc, victron.target_w) == (50, 0)


def test_under_cloud_and_a_restless_load_it_empties_and_fills_within_its_limits(scripted):
    site, victron = home_with_a_victron(scripted)
    dice, socs, faults = random.Random(1), [], set()

    def weather():
        if dice.random() < 0.1:
            victron.load_w = dice.choice([300, 900, 2700])
        victron.solar_w = round(1500 + 1500 * math.sin(site.clock.now() / 200))
        socs.append(victron.soc)
        faults.update(site.problems if len(socs) > 12 else ())

    victron.soc = 25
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
