"""Neither a bug beside the control loop, nor a flood, nor a client of the port can stop it."""

import json
import resource
import socket
import sqlite3
import subprocess
import time
import urllib.request
from contextlib import ExitStack
from itertools import pairwise

import psutil
import pytest

from controller.timegrid import iso
from tests.rig.messages import PREFIX, moment
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.plant_site import HOME_SECTIONS
from tests.rig.process import feed, get, next_setpoint, setpoint_count
from tests.rig.programs import wait_for


@pytest.mark.parametrize(
    "place",
    [
        "controller.daemon.reporting.health_checks.drained_below_percent",
        "controller.daemon.reporting.status.explain",
        "controller.policy.strategy.make_bid",
    ],
    ids=["a health check", "the status", "the bids"],
)
def test_a_bug_in_reporting_is_shown_and_trading_goes_on(scripted, monkeypatch, caplog, place):
    monkeypatch.setattr(place, lambda *_: 1 / 0)
    site = scripted().ready()
    site.price(500)
    site.wait(100, soc=50)
    assert site.setpoint == (500, "discharge")
    assert "ZeroDivisionError" in site.problems["internal"]
    assert caplog.text.count("Traceback") <= 1


def test_after_a_start_on_a_full_disk_the_record_is_read_once_it_is_freed(scripted, monkeypatch):
    site = scripted(battery={"cycles_per_year": 365}).ready()
    site.price(500)
    site.wait(200, soc=50)
    site.stop()
    site.wait(100)
    site.files.plan.unlink()

    def full(*_, **__):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorname = "SQLITE_IOERR_SHMSIZE"
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", full)
        site.start().wait(20, soc=50)
        assert site.setpoint == (0, "no_plan")
    site.wait(30, soc=50)
    site.price(500)
    assert site.setpoint == (500, "discharge")
    assert site.view.totals().discharged_kwh == pytest.approx(500 * 200 / 3600, rel=0.01)
    assert "disk" not in site.problems


def test_a_draft_left_by_a_kill_is_removed_but_not_one_being_written(scripted):
    site = scripted()
    site.files.path.mkdir()
    with subprocess.Popen(["true"]) as ended:
        pass
    dead, live = (
        site.files.path / f".model.npz.{pid}" for pid in (ended.pid, psutil.Process().ppid())
    )
    dead.touch()
    live.touch()
    site.start()
    assert (dead.exists(), live.exists()) == (False, True)


def test_half_requests_are_closed_and_control_never_notices(daemon_process, mosquitto, peer):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    def held():
        return sum(it.laddr.port == daemon.port for it in process.net_connections() if it.raddr)

    daemon = daemon_process(mosquitto.port).trading(peer, preexec_fn=few_files)
    process = psutil.Process(daemon.process.pid)
    before, lines = process.num_fds(), daemon.log.count("\n")
    with ExitStack() as stack:
        for _ in range(400):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port), 20))
            client.sendall(b"GET /metrics HTTP/1.1\r\nHo")
        assert "bess_info" in get(daemon.port, "metrics")
        # Those that come in one burst are open for a moment before the oldest are closed.
        assert process.num_fds() <= before + 128
        wait_for(lambda: held() <= 64, 5)  # before any has been idle for too long
        mosquitto.stop()
        count = setpoint_count(peer)
        mosquitto.start()
        wait_for(lambda: "broker" not in daemon.problems and peer.subscribed.is_set())
        feed(peer, 0)
        next_setpoint(peer, "charge", count)
        wait_for(lambda: process.num_fds() <= before + 2, 20)
    assert daemon.log.count("\n") < lines + 20


def test_only_a_host_name_that_is_its_own_is_served(daemon_process, mosquitto):
    daemon = daemon_process(mosquitto.port, http={"allowed_hosts": ["bess.example.org"]}).start()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(host):
        url = f"http://127.0.0.1:{daemon.port}/status.json"
        return direct.open(urllib.request.Request(url, headers={"Host": host}), timeout=10).status

    for host in ("localhost:9840", "[::1]:1", "192.168.1.5", "pi.local", "Bess.example.org:80"):
        assert ask(host) == 200
    with pytest.raises(OSError, match="421"):
        ask("rebound.example.com")


@pytest.mark.parametrize("flood", ["forecast", "meter"])
def test_a_flood_of_sound_messages_does_not_stop_the_setpoints(daemon_process, tmp_path, flood):
    """No setpoint is let expire, and the connection is kept."""
    sections = {name: HOME_SECTIONS[name] for name in ("battery", "grid")}
    options = "allow_anonymous true\nmax_queued_messages 200000"
    with Mosquitto(tmp_path, options) as broker, Peer(broker.port, PREFIX + "setpoint") as peer:
        control = {"heartbeat_s": 1, "setpoint_valid_s": 6}
        daemon = daemon_process(broker.port, control=control, **sections).start()
        peer.send(PREFIX + "battery", {"soc_percent": 50})
        if flood == "meter":
            lines = [json.dumps({"load_kw": n % 997 / 300}) for n in range(100_000)]
        else:
            stamps = [iso(time.time() + 300 * n) for n in range(8000)]
            rows = [{"interval_start": at, "solar_kw": 1, "load_kw": 1} for at in stamps]
            lines = [json.dumps({"values": rows})] * 100
        next_setpoint(peer, "no_meter")
        count = setpoint_count(peer) - 1
        with Peer(broker.port, "nothing") as sender:
            for line in lines:
                sender.client.publish(PREFIX + flood, line)
            sender.send("last", "1")
        peer.send(PREFIX + "override", {"power_kw": 0, "until": iso(time.time() + 600)})
        peer.send(PREFIX + "battery", {"soc_percent": 50})
        wait_for(lambda: daemon.status["override"], 60)
        ended = time.time()
        wait_for(lambda: moment(peer.payloads(PREFIX + "setpoint")[-1]["time"]) > ended)
        sent = peer.payloads(PREFIX + "setpoint")[count:]
        turned_away = [n for key, n in daemon.metrics.items() if "too_fast" in key]
    assert sum(turned_away) > 0.8 * len(lines)
    assert len(sent) < 200
    assert "offline" not in {body["reason"] for body in sent}
    for earlier, later in pairwise(sent):
        assert moment(later["time"]) < moment(earlier["valid_until"])
