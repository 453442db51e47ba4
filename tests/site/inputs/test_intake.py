"""Junk, floods and gateways' own formats."""

import json
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.mqtt.incoming import Interpreter, input_topics
from controller.policy.override import Override
from controller.site.facts import RealTime, Rejected, Soc
from tests.rig.messages import PREFIX, moment, price, settings_for
from tests.rig.scripted import ScriptedSite

NOW = moment("2025-06-02T10:00:01")


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"hello", "not_json"),
        (b"\xff\xfe{}", "not_json"),
        (b"[" * 100_000, "too_deep"),
        (b'{"soc_percent": 5, "x": ' + b"[" * 40 + b"]" * 40 + b"}", "too_deep"),
        (b" " * 10_000_000, "too_large"),
        (b"50", "bad_value"),
    ],
    ids=range(6),
)
def test_junk_is_rejected_counted_and_logged_once(scripted, caplog, payload, cause):
    site = scripted().ready()
    caplog.clear()
    for _ in range(20):
        site.send("battery", payload)
    assert site.metrics["bess_rejected_messages_total", cause, "soc"] == 20
    assert len(caplog.messages) == 1
    site.wait(300)
    site.send("battery", payload)
    assert caplog.messages[-1].endswith("(and 19 more like it)")


def test_a_flood_of_corrections_is_limited_and_cannot_shut_out_the_next_price(scripted):
    site = scripted(at="2025-06-02T10:04:50", limits={"messages_per_minute": 100}).ready()
    for number in range(300):
        site.price(100 + number)
    site.price(0, offset_s=300)
    site.wait(10)
    assert site.setpoint == (-500, "charge")
    assert site.metrics["bess_rejected_messages_total", "too_fast", "real_time_price"] > 150
    assert len(site.decisions()) < 35


GATEWAY = {
    "soc": {"topic": "bms/soc", "scale": 100},
    "max_discharge": {"topic": "bms/limits", "field": "out.0", "scale": 0.001},
    "real_time_price": {"topic": "meter", "field": "now.c", "time_field": "now.t", "scale": 10},
    "override": {"topic": "panel/kw", "duration_s": 600},
}


@pytest.mark.parametrize(
    ("topic", "body", "fact"),
    [
        ("bms/soc", 0.25, Soc(25, NOW)),
        ("bms/soc", "0.25", Soc(25, NOW)),
        ("bms/limits", {"out": [120_000]}, (120,)),
        ("meter", {"now": {"c": 4.5, "t": NOW * 1000}}, RealTime(NOW // 300, 45)),
        ("panel/kw", -40, Override(-40, NOW + 600)),
        (
            PREFIX + "override",
            {"power_kw": 1, "until": "2025-06-02T14:01:01Z"},
            Override(1, NOW + 60),
        ),
    ],
)
def test_an_input_can_come_from_any_topic_and_field(tmp_path, topic, body, fact):
    interpreter = Interpreter(settings_for(tmp_path, inputs=GATEWAY))
    assert interpreter.read(topic, json.dumps(body).encode(), False, NOW) == [fact]


@pytest.mark.parametrize(
    ("topic", "body"), [("bms/soc", 55), ("bms/limits", {}), ("meter", {"now": {"c": 4}})]
)
def test_a_gateways_message_is_checked_after_it_is_scaled(tmp_path, topic, body):
    with pytest.raises(Rejected):
        Interpreter(settings_for(tmp_path, inputs=GATEWAY)).read(
            topic, json.dumps(body).encode(), False, NOW
        )


KEYS = (
    "interval_start price_per_mwh prices soc_percent time power_kw max_charge_kw until now c t out"
)
STAMPS = st.datetimes().map(lambda stamp: stamp.isoformat() + "-04:00") | st.integers(
    -900, 900
).map(lambda seconds: price(NOW + seconds, 0)["interval_start"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | STAMPS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS.split()), inner)
    ),
    max_leaves=12,
)
NUMBERS = st.floats(-200, 200) | VALUES
PRICES = st.fixed_dictionaries({"interval_start": STAMPS, "price_per_mwh": NUMBERS})
NEARLY_RIGHT = st.fixed_dictionaries(
    {"interval_start": STAMPS, "until": STAMPS, "prices": st.lists(PRICES, max_size=4)}
    | dict.fromkeys(["price_per_mwh", "soc_percent", "power_kw"], NUMBERS),
    optional={"time": STAMPS, "max_charge_kw": NUMBERS},
)
PAYLOADS = st.binary(max_size=20) | (VALUES | NEARLY_RIGHT).map(
    lambda body: json.dumps(body).encode()
)


@pytest.mark.parametrize("inputs", [{}, GATEWAY], ids=["standard", "gateway"])
def test_no_message_can_raise_or_take_the_power_past_its_rating(tmp_path, inputs):
    with closing(ScriptedSite(tmp_path, inputs=inputs).ready()) as site:

        @settings(max_examples=200)
        @given(PAYLOADS, st.booleans())
        def send(payload, retained):
            for topic in set(input_topics(site.settings).values()):
                site.broker.clients[0].deliver(topic, payload, retained)
            site.wait(0.1)
            assert abs(site.setpoint[0]) <= 500
            json.dumps(site.last("status"), allow_nan=False)

        send()
