"""A real daemon process, a real Mosquitto, and real signals."""

import json
import os
import signal
import socket
import sys
import time

import psutil
import pytest

from controller.site.jobs import launch_child
from tests.rig.kills import kill_repeatedly
from tests.rig.messages import PREFIX, day_ahead, moment, price
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.process import feed, get, next_setpoint, setpoint_count, write_toml
from tests.rig.programs import wait_for


def test_sigterm_leaves_a_zero_and_the_process_stayed_light(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port).trading(peer)
    assert json.loads(get(daemon.port, "healthz"))["health"] == "ok"
    libraries = " ".join(area.path for area in psutil.Process(daemon.process.pid).memory_maps())
    assert "numpy" in libraries
    assert not any(f"/{name}/" in libraries for name in ("pandas", "numba", "scipy", "random"))
    daemon.process.terminate()
    assert daemon.process.wait(10) == 0
    assert next_setpoint(peer, "offline") == peer.payloads(PREFIX + "setpoint")[-1]
    assert peer.payloads(PREFIX + "setpoint")[-1]["power_kw"] == 0
    wait_for(lambda: peer.payloads(PREFIX + "status")[-1]["health"] == "offline")
    assert "Traceback" not in daemon.log


def test_sigkill_fires_the_will_and_a_restart_goes_on(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port).trading(peer)
    daemon.kill()
    assert next_setpoint(peer, "offline")["power_kw"] == 0
    count = setpoint_count(peer)
    daemon.start()
    peer.send(PREFIX + "battery", {"soc_percent": 50})
    assert next_setpoint(peer, "discharge", count)["power_kw"] == 500


def test_a_frozen_daemon_expires_and_trusts_nothing_queued_when_it_thaws(
    daemon_process, mosquitto, peer
):
    daemon = daemon_process(mosquitto.port, mqtt={"keepalive_s": 5}).trading(peer)
    daemon.process.send_signal(signal.SIGSTOP)
    frozen_at = time.time()
    peer.send(PREFIX + "battery", {"soc_percent": 50})
    next_setpoint(peer, "offline")
    assert moment(next_setpoint(peer, "discharge")["valid_until"]) < frozen_at + 2.1
    time.sleep(max(frozen_at + 11 - time.time(), 0))
    count = setpoint_count(peer)
    daemon.process.send_signal(signal.SIGCONT)
    next_setpoint(peer, "no_soc", count)
    assert not any(body["power_kw"] for body in peer.payloads(PREFIX + "setpoint")[count:])


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_it_waits_for_a_broker_and_outlives_its_restart(daemon_process, tmp_path, protocol):
    broker = Mosquitto(tmp_path)
    daemon = daemon_process(broker.port, mqtt={"protocol": protocol}).start(connected=False)
    with pytest.raises(OSError, match="503"):
        get(daemon.port, "healthz")
    with broker, Peer(broker.port) as peer:
        wait_for(lambda: "broker" not in daemon.problems)
        feed(peer, 500)
        next_setpoint(peer, "discharge")
        broker.stop()
        wait_for(lambda: "broker" in daemon.problems)
        time.sleep(1)
        count, back_at = setpoint_count(peer), time.time()
        broker.start()
        wait_for(lambda: "broker" not in daemon.problems and peer.subscribed.is_set())
        feed(peer, 0)
        next_setpoint(peer, "charge", count)
        assert all(moment(s["time"]) > back_at for s in peer.payloads(PREFIX + "setpoint")[count:])
    assert daemon.log.count("no connection") <= 2


def test_a_second_daemon_on_the_state_directory_refuses_and_names_the_first(
    daemon_process, mosquitto, peer
):
    daemon = daemon_process(mosquitto.port).start()
    second = daemon.command("run")
    assert second.returncode == 2
    assert f"process {daemon.process.pid}" in second.stderr
    assert "offline" not in [body["reason"] for body in peer.payloads(PREFIX + "setpoint")]


def test_after_a_burst_of_junk_the_next_price_is_acted_on(daemon_process, tmp_path):
    options = "allow_anonymous true\nmax_queued_messages 50000"
    with Mosquitto(tmp_path, options) as broker, Peer(broker.port, PREFIX + "setpoint") as peer:
        daemon = daemon_process(broker.port).trading(peer)
        for number in range(10_000):
            peer.client.publish(PREFIX + "price/real-time", f"junk {number}", qos=1)
        peer.send(PREFIX + "battery", b"x" * 10_000_000)
        feed(peer, 0)
        next_setpoint(peer, "charge")
        metrics = daemon.metrics
    assert metrics["bess_rejected_messages_total", "not_json", "real_time_price"] == 10_000
    assert metrics["bess_rejected_messages_total", "too_large", "soc"] == 1
    assert daemon.log.count("rejected") == 2


def test_a_gateway_is_served_by_settings_alone(daemon_process, mosquitto, peer):
    prices = {"field": "rate.cents", "time_field": "from", "scale": 10}
    daemon = daemon_process(
        mosquitto.port,
        output={"topic": "inverter/set", "unit": "W", "positive": "charge"},
        **{
            "inputs.soc": {"topic": "bms/soc", "scale": 100},
            "inputs.real_time_price": {"topic": "tariff/now", **prices},
            "inputs.day_ahead_prices": {
                "topic": "tariff/ahead",
                "list_field": "data.rates",
                **prices,
            },
        },
    ).start()

    def in_cents(body):
        return {"from": body["interval_start"], "rate": {"cents": body["price_per_mwh"] / 10}}

    ahead = day_ahead(time.time() // 3600 * 3600 - 86_400, 84)["prices"]
    peer.send("tariff/ahead", {"data": {"rates": [in_cents(row) for row in ahead]}})
    peer.send("bms/soc", "0.5")
    for value, watts in [(5, b"500000"), (150, b"-500000")]:
        for at in (time.time() + 300, time.time()):
            peer.send("tariff/now", in_cents(price(at, value)))
        wait_for(
            lambda watts=watts: (
                watts in [m.payload for m in peer.heard if m.topic == "inverter/set"]
            )
        )
    assert next_setpoint(peer, "discharge")["price_per_mwh"] == 150
    daemon.kill()
    wait_for(lambda: peer.payloads("inverter/set")[-1] == 0)


def test_shadow_mode_leaves_no_will_on_the_real_topic(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port, site={"shadow": True}).start()
    feed(peer, 500, soc_percent=None)
    next_setpoint(peer, "discharge", topic="shadow/setpoint")
    daemon.kill()
    next_setpoint(peer, "offline", topic="shadow/setpoint")
    assert not setpoint_count(peer)


def test_a_reload_applies_good_settings_and_keeps_the_old_over_bad(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port).trading(peer)

    def reload(**battery):
        write_toml(daemon.config, daemon.sections | {"battery": {"energy_kwh": 1000, **battery}})
        daemon.process.send_signal(signal.SIGHUP)

    reload(power_kw=200, efficiency=90)
    assert "efficiency" in wait_for(lambda: daemon.problems.get("settings"))
    assert daemon.status["power_kw"] == 500
    reload(power_kw=200)
    wait_for(lambda: daemon.status["power_kw"] == 200)
    assert "settings" not in daemon.problems


def test_systemd_hears_ready_then_the_watchdog_then_stopping(daemon_process, mosquitto, tmp_path):
    name = f"bess-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" + name)
        systemd.settimeout(30)
        environment = os.environ | {"NOTIFY_SOCKET": "@" + name, "WATCHDOG_USEC": "300000"}
        daemon = daemon_process(
            mosquitto.port, control={"heartbeat_s": 300, "setpoint_valid_s": 400}
        )
        daemon.launch(env=environment)
        heard = [systemd.recv(1000) for _ in range(20)]
        assert heard[0] == b"READY=1"
        assert heard.count(b"WATCHDOG=1") > 10
        daemon.process.terminate()
        wait_for(lambda: systemd.recv(1000) == b"STOPPING=1")


def test_kills_leave_no_hole_in_the_record_of_decisions(tmp_path, mosquitto, peer):
    published, missing, holes = kill_repeatedly(tmp_path, mosquitto, peer, kills=6)
    assert published - missing
    assert not holes


@pytest.mark.parametrize(
    ("program", "words"),
    [("import time; time.sleep(60)", "ran past"), ("import os; os.abort()", "crashed")],
)
async def test_a_job_that_hangs_or_crashes_is_ended_and_reported(
    monkeypatch, tmp_path, program, words
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launch_child, "COMMAND", [sys.executable, "-c", program])
    before = psutil.Process().children()
    with pytest.raises(launch_child.JobFailed, match=words):
        await launch_child.run_in_child(b"x" * 1_000_000, timeout_s=2)
    assert psutil.Process().children() == before


def test_with_its_port_busy_it_trades_on_and_takes_the_port_when_it_is_free(
    daemon_process, mosquitto, peer
):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        daemon = daemon_process(mosquitto.port, http={"port": squatter.getsockname()[1]})
        daemon.launch()
        wait_for(lambda: peer.payloads(PREFIX + "status"), 60)
        feed(peer, 500)
        next_setpoint(peer, "discharge")
        assert "cannot listen" in peer.payloads(PREFIX + "status")[-1]["problems"]["http"]
    wait_for(lambda: "http" not in peer.payloads(PREFIX + "status")[-1]["problems"])
    assert daemon.metrics["bess_problem", "http"] == 0
