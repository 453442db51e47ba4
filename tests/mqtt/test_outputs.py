"""Outputs by template, and keep-alives, from the whole daemon on virtual time."""

import json
import re
import tomllib

import pytest

from controller.errors import UserError
from controller.policy.decide import Reason
from controller.settings.template import fill
from controller.site.seam import IN_COMMAND
from tests.rig.messages import settings_for
from tests.rig.programs import ROOT

WORDS = {"charge": "charge", "discharge": "sell", "hold": 0, "follow": "normal"}
POWER = {"topic": "set", "payload": "${power_kw}"}


def said(site, topic="set"):
    return [payload.decode() for payload in site.heard[topic]]


@pytest.mark.parametrize(
    ("payload", "discharging", "charging"),
    [
        ("${power_kw}", "500", "-500"),
        ("${power_kw * -1000}", "-500000", "500000"),
        ("${ power_kw*0.001 } MW", "0.5 MW", "-0.5 MW"),
        ("${abs_power_kw},${charge_kw},${discharge_kw}", "500,0,500", "500,500,0"),
        ('{"a": {"w": ${power_kw}}, "m": "${mode}"}', '{"a": {"w": 500}, "m": "discharge"}',
         '{"a": {"w": -500}, "m": "charge"}'),
        ("${solar_limit_kw} ${solar_limit_kw * 20 else 100}", "null 100", "null 100"),
        (WORDS, "sell", "charge"),
        (WORDS | {"charge": "in ${charge_kw}"}, "sell", "in 500"),
    ],
)  # fmt: skip
def test_a_payload_is_in_the_gateways_own_terms(scripted, payload, discharging, charging):
    site = scripted(outputs=[{"topic": "set", "payload": payload}]).ready()
    site.price(500)
    assert said(site)[-1] == discharging
    site.price(-50)
    assert said(site)[-1] == charging


@pytest.mark.parametrize(
    ("kw", "step", "text"),
    [(0.0, None, "0"), (1e-12, None, "0"), (4.999, 100, "-4900"), (-4.999, 100, "4900"),
     (0.0003, 0.1, "-0.3"), (0.004, 10, "0"), (1e9, None, "-1000000000000")],
)  # fmt: skip
def test_a_number_is_plain_and_is_cut_towards_zero(kw, step, text):
    assert fill("${power_kw * -1000}", {"power_kw": kw}, step) == text


@pytest.mark.parametrize(
    "text", ["{0} {power_kw} %s $mode $$", "{{ 7 * 7 }} \\1 \\n", "°é ☀ $(id)"]
)
def test_text_stays_text(scripted, text):
    output = {"topic": "set", "payload": f"a {text} ${{power_kw}}", "release": f"a {text}"}
    site = scripted(outputs=[output]).ready()
    site.price(500)
    site.stop()
    assert said(site)[-2:] == [f"a {text} 500", f"a {text}"]


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ({"payload": "${power_kw.__class__}"}, "cannot read"),
        ({"payload": "${power_kw * 2 + 1}"}, "cannot read"),
        ({"payload": "${power_kw"}, "cannot read"),
        ({"payload": "${power_w}"}, "did you mean power_kw"),
        ({"payload": "${mode * 2}"}, "mode is text"),
        ({"payload": '{"mode": ${mode}}'}, "begins as JSON"),
        ({"payload": "{power_kw}"}, "would never change"),
        ({"payload": {"charge": "c"}}, "each of charge, discharge, hold, follow"),
        ({"release": "${power_kw}"}, "sent as it stands"),
        ({"payload": "${grid_kw}"}, "needs a release"),
        ({"payload": "${grid_kw}", "release": "0"}, "needs grid.behind_meter"),
        ({"topic": "bess/site-1/setpoint"}, "is taken"),
    ],
)
def test_a_wrong_output_is_refused_with_its_cause(tmp_path, output, words):
    with pytest.raises(UserError, match=words):
        settings_for(tmp_path, outputs=[POWER | output])


ENDINGS = {
    "a stop": lambda site: site.stop(),
    "a death": lambda site: site.broker.cut_off_clients(),
    "no SoC": lambda site: site.wait(61),
    "no battery": lambda site: site.battery(50, available=False),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_control_is_handed_back_or_else_the_power_is_zero(scripted, ending):
    outputs = [POWER | {"release": "auto"}, {"topic": "mode", "payload": WORDS}]
    site = scripted(outputs=outputs, output={"topic": "bare", "unit": "W"}).ready()
    site.price(500)
    assert [said(site, topic)[-1] for topic in ("set", "mode", "bare")] == ["500", "sell", "500000"]
    ENDINGS[ending](site)
    assert [said(site, topic)[-1] for topic in ("set", "mode", "bare")] == ["auto", "0", "0"]


def test_a_top_up_is_commanded(scripted):
    site = scripted(outputs=[POWER | {"release": "auto"}], battery={"soc_min_percent": 10}).ready(4)
    assert site.setpoint[1] == "top_up"
    assert float(said(site)[-1]) == site.setpoint[0] < 0


def test_a_new_reason_must_be_given_a_side():
    assert set(Reason) - set(IN_COMMAND) == {"no_soc", "no_meter", "unavailable", "offline"}


def test_only_on_change_repeats_nothing_but_after_a_new_connection(scripted):
    once = {"topic": "once", "payload": WORDS, "release": "auto", "only_on_change": True}
    site = scripted(outputs=[POWER, once]).ready()
    site.price(500)
    site.wait(45)
    assert said(site).count("500") == 5
    assert said(site, "once") == ["auto", "0", "sell"]
    site.broker.cut_off_clients()
    site.wait(2)
    assert said(site, "once")[-2:] == ["auto", "sell"]


def test_a_watchdog_is_fed_only_in_command_and_readings_are_always_asked_for(scripted):
    keepalives = [
        {"topic": "watchdog", "payload": "1", "every_s": 7},
        {"topic": "ask", "every_s": 7, "only_asks_for_readings": True},
    ]
    site = scripted(keepalives=keepalives).start()
    site.wait(30)
    assert (said(site, "watchdog"), said(site, "ask")) == ([], [""] * 5)
    site.battery(50)
    assert said(site, "watchdog") == ["1"]
    site.wait(120)
    assert said(site, "watchdog") == ["1"] * 9  # until the SoC went stale, at 60 s
    assert len(said(site, "ask")) == 23


def test_shadow_mode_sends_no_output_and_feeds_no_watchdog(scripted):
    site = scripted(site={"shadow": True}, outputs=[POWER], keepalives=[{"topic": "dog"}]).ready()
    site.price(500)
    site.wait(40)
    assert site.last("shadow/setpoint")["power_kw"] == 500
    site.broker.cut_off_clients()
    assert not said(site) + said(site, "dog")


def test_the_documented_outputs_do_as_they_say(scripted):
    example = re.search(r"```toml(.*?)```", (ROOT / "docs/gateways.md").read_text(), re.S)[1]
    site = scripted(**tomllib.loads(example)).ready()
    site.price(-50)
    assert json.loads(said(site, "inverter/power/set")[-1]) == {"watts": 500_000, "why": "charge"}
    assert said(site, "inverter/mode/set")[-1] == "charge"
    assert said(site, "solar/limit/set")[-1] == "100"
