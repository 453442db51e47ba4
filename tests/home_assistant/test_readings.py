import json

import pytest

from tests.rig.assistant.home import DISCHARGE_PRICE, NOON
from tests.rig.assistant.inverters import stamp

WATTS = {"unit_of_measurement": "W"}


def trading(assisted_home, *more, **changes):
    home = assisted_home("goodwe", *more, **changes)
    home.price = DISCHARGE_PRICE
    home.until(lambda: home.inverter.band() == (5, 5))
    return home


def with_states(home, **states):
    home.distort = lambda sound: sound | {f"sensor.goodwe_{key}": it for key, it in states.items()}
    return home


@pytest.mark.parametrize(
    ("name", "state", "unit", "check", "said"),
    [
        ("soc", "unavailable", "%", "entity", "sensor.goodwe_soc is unavailable"),
        ("soc", "nan", "%", "entity", "'nan', which is not a number"),
        ("soc", 6.5, "kWh", "entity", "has the unit 'kWh', where % is needed"),
        ("soc", 840, "%", "input", "840, which is outside 0 to 100"),
        ("load", 5, "A", "entity", "has the unit 'A', where W, kW or MW is needed"),
        ("load", 1200, None, "entity", "sensor.goodwe_load has no unit"),
    ],
)
def test_an_unusable_reading_is_named_and_hands_back(assisted_home, name, state, unit, check, said):
    home = with_states(trading(assisted_home), **{name: (state, {"unit_of_measurement": unit})})
    assert said in home.run(10).problems[check]
    assert home.view.setpoint.soc_percent > 45
    home.until(lambda: home.inverter.is_handed_back, 60)
    assert home.metrics["bess_rejected_messages_total", "bad_value", name] >= 1
    with_states(home).until(lambda: home.inverter.band() == (5, 5), 30)


def test_a_missing_sensor_is_named(assisted_home):
    home = assisted_home("goodwe", inputs={"soc": {"entity": "sensor.goodwe_sco"}})
    assert "has no sensor.goodwe_sco: did you mean sensor.goodwe_soc?" in home.problems["entity"]


def test_sensors_that_freeze_together_hand_back_in_a_minute(assisted_home):
    home = trading(assisted_home)
    home.distort = lambda states: {key: it for key, it in states.items() if "price" in key}
    home.until(lambda: home.inverter.is_handed_back, 70)
    assert "sensor.goodwe_soc is frozen" in home.run(20).problems["entity"]
    assert home.restart().run(30).view.setpoint.reason == "no_soc"


def test_one_that_is_repeated_while_the_rest_move_is_frozen_unless_it_may_rest(assisted_home):
    home = with_states(trading(assisted_home), load=(1200, WATTS))
    assert home.run(240).inverter.band() == (5, 5)
    home.until(lambda: home.inverter.is_handed_back, 150)
    assert (
        "sensor.goodwe_load is frozen: it has not changed in 5 minutes" in home.problems["entity"]
    )


def test_one_that_is_said_to_rest_is_vouched_for(assisted_home):
    inputs = {"load": {"entity": "sensor.goodwe_load", "vouched_by": ["soc"]}}
    home = with_states(trading(assisted_home, inputs=inputs), load=(1200, WATTS))
    assert home.run(420).inverter.band() == (5, 5)


def test_units_signs_and_attributes_are_turned_at_the_edge(assisted_home):
    inputs = {
        "load": {"entity": "sensor.goodwe_load", "scale": -1},
        "solar": {"entity": "sensor.goodwe_solar", "field": "pv.watts", "scale": 0.001},
    }
    home = assisted_home("goodwe", inputs=inputs)
    with_states(
        home, load=(-1.5, {"unit_of_measurement": "kW"}), solar=("on", {"pv": {"watts": 700}})
    )
    assert home.run(10).view.flows[:2] == (1.5, pytest.approx(0.7))


def test_unavailable_solar_by_day_is_not_taken_for_zero(assisted_home):
    home = with_states(assisted_home("goodwe", NOON), solar=("unavailable", WATTS)).run(140)
    assert "no fresh solar power from sensor.goodwe_solar" in home.problems["meter"]
    assert min(home.view.solar_kw.values()) > 3


def test_a_limit_availability_and_an_override_can_be_entities(assisted_home):
    inputs = {
        "max_discharge": {"entity": "sensor.bms"},
        "available": {"entity": "binary_sensor.on_grid"},
        "override": {"entity": "input_number.wish", "duration_s": 60},
    }
    home = assisted_home("goodwe", inputs=inputs, starts=False)
    home.price, assistant = DISCHARGE_PRICE, home.assistant
    assistant.set("binary_sensor.on_grid", "on")
    assistant.set("input_number.wish", -4000, WATTS)
    assert home.start().run(20).view.setpoint.reason == "no_soc"
    assistant.set("sensor.bms", 2000, WATTS)
    assert home.run(5).inverter.band() == (2, 2)
    assistant.set("input_number.wish", -3000)
    assert home.run(5).inverter.band() == (-3, -3)
    assistant.set("binary_sensor.on_grid", "off")
    assert home.run(5).inverter.is_handed_back


def test_with_a_broker_too_each_input_comes_its_own_way(assisted_home):
    home = assisted_home("goodwe", mqtt={}, inputs={"soc": None})
    home.price = DISCHARGE_PRICE
    home.broker.publish("bess/goodwe/battery", json.dumps({"soc_percent": 50}))
    assert home.run(10).inverter.band() == (5, 5)
    assert json.loads(home.heard["bess/goodwe/setpoint"][-1])["power_kw"] == 5
    home.broker.is_up = False
    home.broker.cut_off_clients()
    assert home.run(20).inverter.band() == (5, 5)


def test_a_burst_of_changes_holds_no_price_up(assisted_home):
    home = assisted_home("goodwe")
    for count in range(10_000):
        home.assistant.set("sensor.goodwe_load", f"junk {count}")
    home.price = DISCHARGE_PRICE
    assert home.run(10).inverter.band() == (5, 5)
    assert home.metrics.get(("bess_rejected_messages_total", "bad_value", "load"), 0) < 10


def test_its_state_is_shown_and_a_pause_counts_down(assisted_home):
    home, pause = trading(assisted_home).run(5), "input_number.bess_goodwe_pause_for"
    assistant = home.assistant
    assert assistant["sensor.bess_goodwe_reason"] == "discharge"
    assert assistant["sensor.bess_goodwe_import_price"] == "9300.0"
    assert (
        assistant.states["sensor.bess_goodwe_profit_today"].attributes["unit_of_measurement"]
        == "USD"
    )
    assistant.call("input_number.set_value", {"entity_id": pause, "value": 4})
    assert (home.run(130).inverter.band(), assistant[pause]) == ((0, 0), "2.0")
    home.stop()
    assert assistant["sensor.bess_goodwe_reason"] == "unavailable"
    assert home.start().run(20).inverter.band() == (0, 0)
    assert (home.run(180).inverter.band(), assistant[pause]) == ((5, 5), "0.0")
    assistant.fire("bess_goodwe_override", {"power_kw": "lots"})
    assert home.run(5).metrics["bess_rejected_messages_total", "bad_value", "override"] == 1


def statistics(home, kw_of, kind):
    def answer(message):
        hour = int(home.clock.now() // 3600)
        ids = [it for it in message["statistic_ids"] if it in kw_of and message["period"] == "hour"]
        rows = range(hour - 72, hour)
        return {
            it: [
                {
                    "start": 3_600_000 * at,
                    kind: 9e4 if kind == "change" and at == rows[0] else kw_of[it],
                }
                for at in rows
            ]
            for it in ids
        }

    home.assistant.answers["recorder/statistics_during_period"] = answer


@pytest.mark.parametrize("from_dashboard", [False, True])
def test_the_first_plan_knows_the_homes_past(assisted_home, from_dashboard):
    home = assisted_home("goodwe", starts=False)
    statistics(home, {"sensor.goodwe_load": 0.9, "sensor.goodwe_solar": 2}, "mean")
    if from_dashboard:
        statistics(home, {"in": 0.1, "out": 0.5, "sun": 2, "from": 0.3, "to": 1}, "change")
        flows = {"flow_from": [{"stat_energy_from": "in"}], "flow_to": [{"stat_energy_to": "out"}]}
        sources = [
            {"type": "grid", **flows},
            {"type": "solar", "stat_energy_from": "sun"},
            {"type": "battery", "stat_energy_from": "from", "stat_energy_to": "to"},
            {"type": "gas", "stat_energy_from": "in"},
        ]
        home.assistant.answers["energy/get_prefs"] = lambda _: {"energy_sources": sources}
    view = home.start().run(15).view
    past = [at for at in view.load_kw if at < view.interval]
    assert len(past) >= 71 * 12
    assert {(round(view.load_kw[at], 6), view.solar_kw[at]) for at in past} == {(0.9, 2)}
    assert "meter_history" not in home.problems


def test_solar_forecasts_are_added_up_whatever_their_steps(assisted_home):
    home = assisted_home("goodwe", starts=False)
    noon = home.clock.now() // 3600 * 3600 + 7200
    hours = {stamp(noon + 3600 * n): 1000 for n in (0, 1, 2, 24, 25)}
    halves = {stamp(noon + 1800 * n): 1000 for n in range(4)}
    entries = {"east": {"wh_hours": hours}, "west": {"wh_hours": halves}}
    home.assistant.answers["energy/solar_forecast"] = lambda _: entries
    held = home.start().run(10).daemon.site._load_and_solar._solar_forecast
    assert [held[int(noon // 300) + 12 * n] for n in (0, 1, 2, 3, 12, 24)] == [3, 3, 1, 0, 0, 1]
