"""What an engineer runs beside a real daemon."""

import asyncio
import csv
import io
import json
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from controller.operation.check import check_site
from controller.timegrid import iso
from tests.rig.messages import PREFIX, price, settings_for
from tests.rig.process import feed, next_setpoint, setpoint_count
from tests.rig.programs import free_port, wait_for


def test_status_override_and_the_record(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port, site={"name": "=1+1"}, mqtt={"topic_prefix": PREFIX})
    daemon.trading(peer)
    state = json.loads(daemon.command("status", "--json").stdout)
    assert (state["site"], state["power_kw"], state["reason"]) == ("=1+1", 500, "discharge")
    assert "Discharging: power sells for $500 now" in daemon.command("status").stdout

    feed(peer, 500)
    answer = daemon.command("override", "--power-kw", "-9000", "--for", "10m")
    assert "Charging, as far as its power rating allows: an override" in answer.stdout
    assert 570 < daemon.metrics["bess_override_remaining_seconds",] <= 600
    count = setpoint_count(peer)
    assert "No override" in daemon.command("override", "--cancel").stdout
    next_setpoint(peer, "discharge", count)

    daemon.process.terminate()
    daemon.process.wait()
    exported = daemon.command("decisions").stdout
    rows = {row["reason"]: row for row in csv.DictReader(io.StringIO(exported))}
    assert (rows["override"]["power_kw"], rows["override"]["limited_by"]) == ("-500.0", "rating")
    assert "=" not in exported
    assert "an override is in force" in daemon.command("why", rows["override"]["time"]).stdout
    assert "not running" in daemon.command("why", "2020-01-01T12:00").stdout


def test_with_no_daemon_each_command_says_so(daemon_process, mosquitto):
    daemon = daemon_process(mosquitto.port)
    for arguments, words in [
        (["status"], "is it running"),
        (["decisions"], "cannot read the record"),
        (["override", "--power-kw", "0", "--for", "1h"], "no daemon confirmed"),
        (["override", "--power-kw", "0", "--for", "25h"], "a day"),
        (["override", "--power-kw", "0"], "--for"),
    ]:
        result = daemon.command(*arguments)
        assert result.returncode == 2
        assert words in result.stderr


def test_check_judges_each_topic_and_publishes_nothing(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port)
    feed(peer, 41.7, soc_percent=None)
    peer.send(PREFIX + "battery", {"soc_percent": 840}, retain=True)
    wait_for(lambda: len(peer.heard) == 4)
    result = daemon.command("check", "--wait", "1s")
    assert result.returncode == 2
    assert f"ok    {PREFIX}price/real-time: 41.7 per MWh" in result.stdout
    assert f"FAIL  {PREFIX}battery: the daemon would reject this message: soc_" in result.stdout
    assert len(peer.heard) == 4
    assert not daemon.state.exists()


async def test_check_takes_no_offence_at_earlier_prices_after_the_present_one(
    mosquitto, peer, tmp_path
):
    topic = PREFIX + "price/real-time"
    peer.send(topic, price(time.time(), 41.7), retain=True)
    settings = settings_for(tmp_path, mqtt={"port": mosquitto.port})
    checking = asyncio.create_task(check_site(settings, 1))
    while not checking.done():
        await asyncio.sleep(0.2)
        peer.send(topic, price(time.time() - 7200, 30))
    assert {subject: verdict for verdict, subject, _ in checking.result()}[topic] == "ok"


def test_check_leaves_a_running_daemon_alone(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port).trading(peer)
    count = setpoint_count(peer)
    result = daemon.command("check", "--wait", "1s")
    assert result.returncode == 0
    assert "daemon: running" in result.stdout
    assert {body["reason"] for body in peer.payloads(PREFIX + "setpoint")[count:]} == {"discharge"}


def test_check_names_a_broker_that_is_not_there(daemon_process):
    result = daemon_process(free_port()).command("check")
    assert result.returncode == 2
    assert "FAIL  broker: no connection" in result.stdout


def test_commands_follow_a_daemon_whose_mode_is_not_the_files(
    daemon_process, mosquitto, peer, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setenv("BESS_SITE__SHADOW", "true")
        daemon = daemon_process(mosquitto.port)
        daemon.start()
    wait_for(lambda: peer.payloads(PREFIX + "shadow/setpoint"))
    assert "(shadow mode)" in daemon.command("override", "--power-kw", "20", "--for", "5m").stdout
    assert not peer.payloads(PREFIX + "override")
    assert "it runs in shadow mode" in daemon.command("check", "--wait", "1s").stdout
    assert "The interval from" in daemon.command("why", "now").stdout
    assert "still to come" in daemon.command("why", "2099-01-01T12:00").stdout


def test_the_count_of_cycles_can_be_set_and_leaves_a_record(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port, battery={"cycles_per_year": 300}).trading(peer)
    answer = daemon.command("cycles", "--set", "120.5", "--note", "read off the display")
    assert "120.5 cycles are used in this warranty year, and 179.5 are left" in answer.stdout
    wait_for(lambda: abs(daemon.metrics["bess_warranty_cycles_left",] - 179.5) < 0.01)
    daemon.kill()
    assert "set from 0.0 to 120.5  read off the display" in daemon.command("cycles").stdout
    assert daemon.command("cycles", "--set", "-1").returncode == 2


def test_a_reserve_and_self_consumption_are_ordered_from_the_command_line(
    daemon_process, mosquitto, peer
):
    daemon = daemon_process(mosquitto.port)
    daemon.trading(peer)
    soon = iso(time.time() + 600)
    answer = daemon.command("override", "--soc-percent", "90", "--by", soon, "--for", "2h")
    assert "the reserve of 90 % cannot be reached" in answer.stdout
    assert "a reserve of 90 % from" in daemon.command("status").stdout
    daemon.command("override", "--follow", "--for", "3d")
    assert 2.9 < daemon.metrics["bess_override_remaining_seconds",] / 86_400 <= 3


def test_a_reserves_deadline_is_by_the_owners_clock(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port, tariff={"timezone": "Pacific/Honolulu"})
    daemon.trading(peer)
    due = datetime.now(ZoneInfo("Pacific/Honolulu")) + timedelta(minutes=10)
    reserve = "--soc-percent", "90", "--by", f"{due:%FT%H:%M}", "--for", "2h"
    answer = daemon.command("override", *reserve)
    assert f"cannot be reached by {due:%H:%M on %a}" in answer.stdout, answer.stderr
