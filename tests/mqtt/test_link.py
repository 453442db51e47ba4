"""A real daemon on brokers that stall, replay and refuse."""

import signal
import time

import aiomqtt
import pytest

from tests.rig.messages import PREFIX
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.process import feed, next_setpoint, setpoint_count, write_toml
from tests.rig.programs import wait_for
from tests.rig.strict_broker import StrictBroker

OPEN = "allow_anonymous true\n"


@pytest.mark.parametrize("stall_s", [1, 2.5], ids=["a few waiting", "a full window"])
def test_a_stop_while_the_broker_stalls_leaves_zero_on_every_topic(
    daemon_process, mosquitto, peer, stall_s
):
    control = {"heartbeat_s": 0.1, "setpoint_valid_s": 2}
    daemon = daemon_process(mosquitto.port, output={"topic": "set"}, control=control).trading(peer)
    mosquitto.process.send_signal(signal.SIGSTOP)
    time.sleep(stall_s)
    daemon.process.terminate()
    assert daemon.process.wait(10) == 0
    mosquitto.process.send_signal(signal.SIGCONT)
    time.sleep(0.5)
    peer.send("marker", "1")
    wait_for(lambda: peer.payloads("marker"))
    assert peer.payloads("set")[-1] == 0
    assert peer.payloads(PREFIX + "setpoint")[-1]["reason"] == "offline"


def test_each_command_goes_only_on_the_connection_that_holds_its_will(scripted):
    """MQTT orders messages within one connection, so on any other they could follow the zero."""
    site = scripted(output={"topic": "set"}).ready()
    site.price(500)
    for topic in ("set", PREFIX + "setpoint"):
        assert [it.will.topic for it in site.broker.clients if topic in it.sent_to] == [topic]


@pytest.mark.parametrize(
    ("count", "size", "is_kept"),
    [(5, 50, False), (1000, 5, True), (1, 600_000, True)],
    ids=["a trickle", "many messages", "a large one"],
)
def test_a_late_answer_ends_the_connection_unless_it_is_behind_a_flood(
    scripted, count, size, is_kept
):
    site = scripted().ready()
    [client] = site.broker.clients

    async def unanswered(*_, **__):
        del client.publish
        for _ in range(count):
            site.broker.publish(PREFIX + "price/day-ahead", b"x" * size)
        raise aiomqtt.MqttError("Operation timed out")

    client.publish = unanswered
    site.price(500)
    site.wait(1)
    assert (site.broker.clients == [client]) is is_kept


def test_with_mqtt_5_what_a_bridge_replays_is_not_acted_on(
    daemon_process, mosquitto, peer, tmp_path
):
    button = {"topic": "button", "duration_s": 3600}
    daemon = daemon_process(mosquitto.port, mqtt={"protocol": "5"}, **{"inputs.override": button})
    peer.send(PREFIX + "battery", {"soc_percent": 79}, retain=True)
    daemon.start()
    feed(peer, 500, soc_percent=None)
    wait_for(lambda: daemon.status["plan"])
    far = Mosquitto(tmp_path, OPEN + f"persistence true\npersistence_location {tmp_path}/")
    with far, Peer(far.port) as gateway:
        gateway.send(PREFIX + "battery", {"soc_percent": 80}, retain=True)
        gateway.send("button", "400", retain=True)
        far.process.terminate()
        far.process.wait()
    with far.config.open("a") as config:
        config.write(f"connection near\naddress 127.0.0.1:{mosquitto.port}\ntopic # out 1\n")
    with far:
        wait_for(lambda: peer.payloads("button") and len(peer.payloads(PREFIX + "battery")) > 1)
        count = setpoint_count(peer)
        wait_for(lambda: setpoint_count(peer) > count + 1)
    assert not any(body["power_kw"] for body in peer.payloads(PREFIX + "setpoint"))
    assert daemon.status["override"] is None
    assert daemon.metrics["bess_rejected_messages_total", "retained", "soc"] >= 2

    for _ in range(3):  # a live sender that sets the flag on everything
        time.sleep(1.1)
        peer.send(PREFIX + "battery", {"soc_percent": 80}, retain=True)
        peer.send("button", "400", retain=True)
    next_setpoint(peer, "discharge")
    assert daemon.status["override"] is None


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_broker_that_retains_nothing_is_named_and_traded_on(daemon_process, tmp_path, protocol):
    with Mosquitto(tmp_path, OPEN + "retain_available false") as broker, Peer(broker.port) as peer:
        daemon = daemon_process(broker.port, mqtt={"protocol": protocol})
        assert "retain_available" in daemon.command("check", "--wait", "1s").stdout
        assert not peer.heard
        daemon.start(connected=False)
        assert "retain_available" in wait_for(lambda: daemon.problems.get("refused"))
        feed(peer, 500, retain=False)
        next_setpoint(peer, "discharge")
        wait_for(lambda: peer.payloads(PREFIX + "bids"))
        assert peer.payloads(PREFIX + "status")
    assert "mqtt.host" not in daemon.log.split("retain_available")[0]


def test_a_refused_report_is_named_and_left_out_until_a_reload(daemon_process, mosquitto, peer):
    with StrictBroker(mosquitto.port, unwritable="homeassistant/") as broker:
        daemon = daemon_process(broker.port, home_assistant={"discovery": True})
        daemon.start(connected=False)
        assert "publish on homeassistant/#" in wait_for(lambda: daemon.problems.get("refused"))
        wait_for(lambda: "broker" not in daemon.problems)
        feed(peer, 500)
        next_setpoint(peer, "discharge")
        assert broker.hang_ups == 4
        assert "retain_available" not in daemon.problems["refused"]
        broker.unwritable = ()
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: any(m.topic.startswith("homeassistant/") for m in list(peer.heard)))
        assert "refused" not in daemon.problems


def test_a_refused_setpoint_is_named_by_the_daemon_and_by_check(daemon_process, mosquitto, peer):
    with StrictBroker(mosquitto.port, unwritable="inverter/") as broker:
        daemon = daemon_process(broker.port, output={"topic": "inverter/set"})
        daemon.start(connected=False)
        assert "publish on inverter/set: its ACL" in wait_for(
            lambda: daemon.problems.get("refused")
        )
        result = daemon.command("check", "--wait", "1s")
        assert result.returncode == 2
        assert "FAIL  daemon: the broker closes the connection at a publish on inv" in result.stdout
        assert "mqtt.host" not in daemon.log
        broker.unwritable = ()
        wait_for(lambda: not {"refused", "broker"} & daemon.problems.keys())


def test_no_subscription_has_more_than_eight_filters(daemon_process, mosquitto, peer):
    names = ["soc", "power", "max_charge", "max_discharge", "override"]
    inputs = {f"inputs.{name}": {"topic": f"gateway/{name}"} for name in names}
    with StrictBroker(mosquitto.port) as broker:
        daemon_process(broker.port, **inputs).start()
        feed(peer, 500, soc_percent=None)
        for name, value in [("soc", "50"), ("max_charge", "100"), ("max_discharge", "100")]:
            peer.send(f"gateway/{name}", value)
        assert next_setpoint(peer, "discharge")["power_kw"] == 100
        assert not broker.hang_ups


def test_check_names_a_subscription_that_the_broker_hangs_up_on(daemon_process, mosquitto):
    with StrictBroker(mosquitto.port, unreadable=PREFIX + "battery") as broker:
        result = daemon_process(broker.port).command("check")
    assert result.returncode == 2
    assert "did not answer a subscription" in result.stdout
    assert PREFIX + "battery" in result.stdout


def test_a_reload_with_a_host_that_cannot_be_looked_up_is_refused(daemon_process, mosquitto, peer):
    daemon = daemon_process(mosquitto.port).start()
    write_toml(daemon.config, daemon.sections | {"mqtt": {"host": "127.0..1"}})
    daemon.process.send_signal(signal.SIGHUP)
    assert "mqtt.host" in wait_for(lambda: daemon.problems.get("settings"))
    count = setpoint_count(peer)
    wait_for(lambda: setpoint_count(peer) > count + 1)
    assert "broker" not in daemon.problems
    assert "Traceback" not in daemon.log
