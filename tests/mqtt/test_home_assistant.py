"""Discovery's payloads. tests/deploy/with_home_assistant.py gives them to the real thing."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from controller.daemon.reporting.status import status
from controller.site.jobs.child_main import perform
from controller.timegrid import iso
from tests.rig import messages
from tests.rig.shipped import HOME, scripted_home

STATE_CLASSES = {
    "power": {"measurement"},
    "battery": {"measurement"},
    "energy": {"total_increasing"},
    "monetary": {"total", None},
    "enum": {None},
    "problem": {None},
    None: {"measurement", "total_increasing", None},
}


def entities(site):
    return {
        config["name"]: config | {"platform": topic.split("/")[1], "topic": topic}
        for topic, payload in site.broker.retained.items()
        if topic.startswith("homeassistant/") and payload and (config := json.loads(payload))
    }


def render(site, template, **values):
    """With the few of Home Assistant's own functions that these templates use."""
    jinja = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
    return jinja.from_string(template).render(
        utcnow=lambda: datetime.fromtimestamp(site.clock.now(), UTC),
        timedelta=timedelta,
        as_timestamp=messages.moment,
        **values,
    )


def shown(site, template="value_template", topic="state_topic"):
    return {
        name: render(site, config[template], value_json=site.last(config[topic]))
        for name, config in entities(site).items()
        if template in config
    }


def send(site, topic, body):
    site.broker.publish(HOME + topic, json.dumps(body))
    site.wait(0)


@pytest.fixture
def home(scripted):
    site = scripted_home(scripted, "home-assistant.toml").start()
    send(site, "battery", {"soc_percent": 50})
    send(site, "meter", {"load_kw": 1.2, "solar_kw": 0.2})
    send(site, "price/real-time", messages.price(site.clock.now(), 15_000))
    return site


def test_every_entity_keeps_to_the_conventions(home):
    found = entities(home).values()
    assert len({config["unique_id"] for config in found}) == len(found) == 25
    assert len({json.dumps(config["device"]) for config in found}) == 1
    for config in found:
        assert config["topic"].count("/") == 4
        assert "object_id" not in config
        assert config.get("state_class") in STATE_CLASSES[config.get("device_class")]
        assert ("expire_after" in config) == config["platform"].endswith("sensor")
    assert entities(home)["Setpoint"]["expire_after"] == home.settings.control.setpoint_valid_s


def test_every_entity_shows_its_value(home):
    states = shown(home)
    assert "None" not in states.values()
    assert states["Explanation"].startswith("Selling")
    wanted = {
        "Setpoint": "5.0", "Mode": "discharge", "Reason": "discharge", "Market price": "15.0",
        "Import price": "17.33", "State of charge": "50.0", "Grid": "-4.0", "Pause for": "0",
    }  # fmt: skip
    assert {name: states[name] for name in wanted} == wanted
    assert states["Health"] == "OFF"
    home.wait(61)
    assert (shown(home)["Health"], shown(home)["State of charge"]) == ("ON", "None")


def test_the_attributes_say_who_is_in_command_and_what_is_wrong(home):
    for wait_s, is_in_command in [(0, True), (61, False)]:
        home.wait(wait_s)
        attributes = shown(home, "json_attributes_template", "json_attributes_topic")
        assert json.loads(attributes["Setpoint"])["in_command"] is is_in_command
        assert bool(json.loads(attributes["Health"])) is not is_in_command


@pytest.mark.parametrize("end", [lambda site: site.stop(), lambda it: it.broker.cut_off_clients()])
def test_every_entity_is_unavailable_after_a_stop_or_a_death(home, end):
    assert set(shown(home, "availability_template", "availability_topic").values()) == {"online"}
    end(home)
    assert set(shown(home, "availability_template", "availability_topic").values()) == {"offline"}
    assert shown(home)["Setpoint"] == "0.0"  # and no template fails on the short last status


def test_trading_is_paused_and_resumed(home):
    def use(name, value="PRESS"):
        config = entities(home)[name]
        command = render(home, config["command_template"], value=value)
        home.broker.publish(config["command_topic"], command)
        home.wait(0)
        return shown(home)["Pause for"], shown(home)["Reason"]

    assert use("Pause for an hour") == ("60", "override")
    assert use("Resume") == ("0", "discharge")
    assert use("Pause for", 15) == ("15", "override")
    assert use("Pause for", 0) == ("0", "discharge")
    assert use("Self-consumption for", 20) == ("0", "override")
    assert shown(home)["Self-consumption for"] == "20"
    for percent in (90, 0):
        use("Reserve in 3 hours, for a day", percent)
        assert float(shown(home)["Reserve in 3 hours, for a day"]) == percent


def test_it_is_announced_again_when_home_assistant_starts(home):
    topic = entities(home)["Setpoint"]["topic"]
    for word, times in [("offline", 1), ("online", 2)]:
        home.loop.call_soon(home.broker.publish, "homeassistant/status", word)
        home.wait(0)
        assert len(home.heard[topic]) == times


def test_shadow_mode_is_another_device_and_cannot_pause_the_real_one(home, scripted):
    home.stop()
    shadow = entities(scripted_home(scripted, "home-assistant.toml", live=False).start())
    assert shadow["Setpoint"]["device"] != entities(home)["Setpoint"]["device"]
    assert shadow["Setpoint"]["topic"] != entities(home)["Setpoint"]["topic"]
    assert shadow["Resume"]["command_topic"] == HOME + "shadow/override"


def test_nothing_is_announced_unless_asked_for(scripted):
    assert not entities(scripted().ready())


def test_the_outlook_is_a_sentence_with_its_hours_as_attributes(home):
    home.project = perform
    home.wait(20)
    outlook = status(home.view)["outlook"]
    send(home, "override", {"power_kw": 0, "until": iso(home.clock.now() + 60)})  # is news
    attributes = shown(home, "json_attributes_template", "json_attributes_topic")["Outlook"]
    assert (shown(home)["Outlook"], json.loads(attributes)) == (outlook["summary"], outlook)
    assert len(outlook["intervals"]) >= 24
    assert len(attributes) < 16_000
