"""A reload builds a new site: nothing of the old settings lingers, and the power does not blink."""

import json

import pytest

from tests.rig.messages import PREFIX, settings_for
from tests.rig.plant_site import HOME_SECTIONS


def reload(site, /, **changes):
    """Returns the setpoints that were sent from then on."""
    folder, http = site.files.path.parent, {"port": site.settings.http.port}
    site.heard.clear()
    site.daemon.reload(lambda: settings_for(folder, http=http, **changes))
    site.wait(1)
    return [
        json.loads(payload)
        for topic in ("setpoint", "shadow/setpoint")
        for payload in site.heard[topic]
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"limits": {"price_per_mwh": 20_000}},
        {"inputs": {"power": {"topic": "inverter/power"}}},
        {"tariff": {"import": {"add_per_mwh": 5}}},
        {"battery": {"discharge_cost_per_mwh": 12}},
        {"home_assistant": {"discovery": True}},
    ],
    ids=lambda changes: next(iter(changes), "nothing"),
)
@pytest.mark.parametrize("shadow", [False, True])
def test_the_power_does_not_blink(scripted, changes, shadow):
    site = scripted(site={"shadow": shadow}).ready()
    site.price(500)
    site.wait(25, soc=50)
    [client] = site.broker.clients
    assert {body["power_kw"] for body in reload(site, site={"shadow": shadow}, **changes)} == {500}
    assert site.broker.clients == [client]
    assert [record.reason for record in site.decisions()].count("offline") == 1  # at the start


def test_a_home_goes_on_following_its_load_and_keeps_its_books_and_counters(scripted):
    site = scripted(**HOME_SECTIONS).start()
    site.battery(50, power_kw=1)
    site.send("meter", {"grid_kw": 0.5})
    site.send("battery", b"junk")
    site.wait(36)
    assert {body["power_kw"] for body in reload(site, **HOME_SECTIONS)} == {1.5}
    assert site.view.totals().discharged_kwh == pytest.approx(0.0125, abs=0.0025)  # 1 to 1.5 kW
    assert site.metrics["bess_rejected_messages_total", "not_json", "soc"] == 1


def test_a_limit_and_a_doubted_soc_are_not_forgotten(scripted):
    site = scripted().ready()
    site.price(500)
    site.battery(50, max_discharge_kw=120)
    site.battery(99, max_discharge_kw=120)
    [*_, last] = reload(site, battery={"discharge_cost_per_mwh": 12})
    assert (last["power_kw"], round(last["soc_percent"])) == (120, 50)


@pytest.mark.parametrize(("name", "value"), [("max_discharge", b"0"), ("available", b"false")])
def test_what_a_removed_input_last_said_is_forgotten(scripted, name, value):
    site = scripted(inputs={name: {"topic": PREFIX + "own"}, "soc": {"topic": PREFIX + "soc"}})
    site.ready().send("soc", b"50")
    site.send("own", value)
    site.price(500)
    assert site.setpoint[0] == 0
    reload(site, inputs={"soc": {"topic": PREFIX + "soc"}})
    site.wait(300)
    site.send("soc", b"50")
    site.price(500)
    assert site.setpoint == (500, "discharge")


def test_a_new_input_is_heard_at_once(scripted):
    site = scripted().ready()
    site.price(500)
    site.send("limit", b"120", retain=True)
    reload(site, inputs={"max_discharge": {"topic": PREFIX + "limit"}})
    assert site.setpoint == (120, "discharge")


@pytest.mark.parametrize("job_error", [None, "it crashed"])
def test_a_dearer_tariff_stops_the_charge_at_once(scripted, job_error):
    site = scripted().ready()
    site.price(0)
    assert site.setpoint == (-500, "charge")
    site.job_error = job_error
    sent = reload(site, tariff={"import": {"add_per_mwh": 900}})
    assert sent
    assert min(body["power_kw"] for body in sent) >= 0


def test_an_output_that_is_removed_is_released(scripted):
    site = scripted(output={"topic": PREFIX + "kw"}).ready()
    site.price(500)
    reload(site)
    assert site.heard["kw"][-1] == b"0"
    assert site.setpoint == (500, "discharge")
