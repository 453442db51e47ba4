"""The driver against an inverter, a Home Assistant and an owner that do not do as it expects."""

import asyncio
import re

import pytest

from controller.settings.load import load_settings
from controller.settings.recipe import SHIPPED
from tests.rig import messages
from tests.rig.assistant.home import CHARGE_PRICE, DISCHARGE_PRICE, FOLLOW_PRICE, NOON, sections

EMS, OWN = "select.ems_mode", "Self-consumption mode (default)"
SE = "solaredge_i1_storage"


def discharging(home, kw=5):
    home.override(kw)
    home.until(lambda: home.inverter.band() == (kw, kw))
    return home


def by_hand(home, entity_id, value):
    is_number = entity_id.startswith("number")
    service, key = ("set_value", "value") if is_number else ("select_option", "option")
    home.assistant.call(
        f"{entity_id.split('.')[0]}.{service}", {"entity_id": entity_id, key: value}
    )
    home.run(5)


def test_following_the_load_and_shadow_mode_write_nothing(assisted_home):
    home = assisted_home("solaredge").run(600)
    assert (home.inverter.writes, home.plant.grid_kw) == (0, pytest.approx(0))
    home.stop()
    home.settings = home.settings.model_copy(
        update={"site": home.settings.site.model_copy(update={"shadow": True})}
    )
    home.price = DISCHARGE_PRICE
    home.start().run(60)
    assert home.assistant["sensor.bess_solaredge_shadow_setpoint"] == "5.0"
    assert home.inverter.writes == 0


def test_a_write_that_does_not_stick_is_named_handed_back_and_tried_later(assisted_home):
    home = assisted_home("sungrow")
    home.inverter.deaf_to = {EMS}
    home.price = DISCHARGE_PRICE
    home.until(lambda: "inverter" in home.problems, 90)
    assert f"{EMS} = Forced mode does not stick" in home.problems["inverter"]
    assert "does not stick" in home.run(60).assistant.notifications["bess_sungrow_inverter"]
    assert home.inverter.values["select.battery_forced_charge_discharge"] == "Stop (default)"
    writes = home.inverter.writes
    assert home.run(180).inverter.writes == writes
    home.inverter.deaf_to = set()
    home.until(lambda: home.inverter.band() == (5, 5), 200)
    assert "inverter" not in home.run(10).problems


def test_no_mode_is_forced_until_its_power_has_held(assisted_home):
    home = assisted_home("solaredge")
    home.inverter.deaf_to = {f"number.{SE}_discharge_limit"}
    home.override(1)
    for _ in range(30):
        assert home.run(5).plant.power_kw < 1.3
    assert "storage_discharge_limit = 1000" in home.problems["inverter"]
    assert home.inverter.is_handed_back


def test_a_value_that_is_shown_and_then_slips_back_is_not_the_owners_doing(assisted_home):
    home = assisted_home("goodwe").override(2)
    for _ in range(12):
        home.inverter.values["select.ems_mode"] = "auto"
        home.run(5)
    assert "does not stick" in home.problems["inverter"]
    assert "stepped_aside" not in home.problems


@pytest.mark.parametrize("is_killed", [False, True])
def test_no_limit_is_lifted_under_a_forced_mode_that_will_not_end(assisted_home, is_killed):
    home = discharging(assisted_home("deye"), 0).override(1).run(30)
    home.inverter.deaf_to = {"select.ss_load_limit"}
    home.kill() if is_killed else home.stop()
    before = home.inverter.writes
    for _ in range(36):
        assert home.run(50).plant.power_kw <= 1
    assert home.inverter.writes - before < 12
    home.inverter.deaf_to = set()
    home.until(lambda: home.inverter.is_handed_back, 620)


def test_an_inverter_that_was_out_of_reach_is_handed_back_when_it_returns(assisted_home):
    home = discharging(assisted_home("sigenergy"), 2)
    home.inverter.is_reachable = False
    assert "is unavailable in Home Assistant" in home.run(40).problems["inverter"]
    home.kill()
    home.run(120).inverter.is_reachable = True
    home.until(lambda: home.inverter.is_handed_back, 120)
    assert "fell silent" in home.run(5).assistant.notifications["bess_sigenergy_hand_back"]


def test_a_missed_poll_costs_no_write(assisted_home):
    home = discharging(assisted_home("solaredge"), 2).run(60)
    writes, home.inverter.is_reachable = home.inverter.writes, False
    home.run(10).inverter.is_reachable = True
    assert (home.run(60).inverter.writes, home.inverter.band()) == (writes, (2, 2))
    assert "stepped_aside" not in home.problems


def test_a_missing_entity_is_named_with_the_likely_one_and_nothing_is_written(assisted_home):
    home = assisted_home("goodwe", inverter={"entities": {"ems_mode": "select.roof_ems_mode"}})
    home.price = DISCHARGE_PRICE
    said = "has no select.roof_ems_mode: did you mean select.goodwe_ems_mode? (inverter.entities"
    assert said in home.run(30).problems["inverter"]
    assert (home.view.setpoint.reason, home.inverter.writes) == ("offline", 0)


@pytest.mark.parametrize(
    ("entity_id", "attributes", "said"),
    [
        ("number.ems_power_limit", {"unit_of_measurement": "hp"}, "has the unit 'hp'"),
        ("select.ems_mode", {"options": ["auto", "eco"]}, "has no option 'charge_battery'"),
    ],
)
def test_a_control_of_another_kind_is_named(assisted_home, entity_id, attributes, said):
    home = assisted_home("goodwe", starts=False)
    controls = home.inverter.controls
    home.inverter.controls = controls | {entity_id: (controls[entity_id][0], attributes)}
    home.assistant.poll()
    assert said in home.start().override(2).run(20).problems["inverter"]
    assert home.inverter.writes == 0


@pytest.mark.parametrize("in_home_assistant", [True, False])
def test_it_steps_aside_for_the_owner_even_through_a_restart(assisted_home, in_home_assistant):
    home = discharging(assisted_home("solaredge", inverter={"step_aside_minutes": 10}), 2)
    mode = "Discharge to Minimize Import"
    if in_home_assistant:
        by_hand(home, f"select.{SE}_command_mode", mode)
    else:
        home.run(60).inverter.values["select.storage_command_mode"] = mode
    said = home.run(15).problems["stepped_aside"]
    assert f"changed to '{mode}'" in said
    assert re.search(r"steps aside until 10:1\d on Mon 2 Jun", said)
    assert home.inverter.band() == (0, 5)
    assert home.inverter.values["number.storage_discharge_limit"] == 11_400
    assert home.run(120).restart().run(300).inverter.band() == (0, 5)
    home.until(lambda: home.inverter.band() == (2, 2), 240)
    assert "stepped_aside" not in home.problems


def test_the_helper_hands_back_and_takes_over_again(assisted_home):
    home, helper = discharging(assisted_home("sungrow")), "input_select.bess_sungrow_commanded_by"
    by_hand(home, helper, "inverter")
    assert home.run(120).inverter.is_handed_back
    by_hand(home, helper, "controller")
    home.until(lambda: home.inverter.band() == (5, 5), 15)


def test_with_the_daemon_dead_the_owners_own_mode_stays(assisted_home):
    home = discharging(assisted_home("sungrow"))
    home.kill()
    by_hand(home.run(60), EMS, "Forced mode")
    home.loop.run_until_complete(home.assistant.shut_down())
    home.assistant.start_up()
    assert home.run(700).inverter.band() == (0, 0)


@pytest.mark.parametrize("loses_its_state", [False, True])
def test_a_limit_that_a_killed_daemon_left_is_not_taken_for_the_owners(
    assisted_home, loses_its_state
):
    home = discharging(assisted_home("sigenergy"), 1)
    home.kill()
    for path in home.files.path.glob("site.db*") if loses_its_state else ():
        path.unlink()
    home.mend()
    discharging(home.start().run(40), 4).stop()
    assert home.inverter.is_handed_back


def test_a_limit_that_the_owner_sets_binds_and_is_the_one_put_back(assisted_home):
    home, limit = discharging(assisted_home("solaredge"), 2), f"number.{SE}_discharge_limit"
    by_hand(home, limit, 3000)
    home.until(lambda: home.inverter.band() == (2, 2))
    assert home.override(5).run(30).inverter.band() == (3, 3)
    discharging(home, 1).kill()
    assert home.run(60).inverter.band() == (-5, 3)


def test_a_limit_that_is_found_at_zero_is_kept_and_named(assisted_home):
    home = assisted_home("huawei")
    by_hand(home, "number.batteries_maximum_discharging_power", 0)
    assert "discharging_power was found at 0" in home.run(10).problems["inverter"]
    home.stop()
    assert home.inverter.band() == (-5, 0)


@pytest.mark.parametrize(
    ("fault", "said"),
    [("loads_automations", "!include automations.yaml"), ("is_admin", "an administrator's")],
)
def test_it_does_not_go_live_without_its_way_back(assisted_home, fault, said):
    home = assisted_home("sungrow", starts=False)
    setattr(home.assistant, fault, False)
    home.price = DISCHARGE_PRICE
    assert said in home.start().run(100).problems["watchdog"]
    assert home.inverter.writes == 0
    setattr(home.assistant, fault, True)
    home.until(lambda: home.inverter.band() == (5, 5), 90)


def test_an_automation_that_is_turned_off_stops_trading_and_one_deleted_is_made_again(
    assisted_home,
):
    home, automation = discharging(assisted_home("fronius")), "automation.bess_fronius_hand_back"
    home.assistant.call("automation.turn_off", {"entity_id": automation})
    assert home.run(5).inverter.is_handed_back
    assert "is turned off" in home.problems["watchdog"]
    del home.assistant.automations[automation]
    home.assistant.remove(automation)
    home.until(lambda: home.inverter.band() == (5, 5), 90)


def test_with_no_watchdog_a_command_lapses_by_itself_and_is_renewed_until_then(assisted_home):
    home = discharging(assisted_home("tesla", inverter={"watchdog": False}), 3)
    for _ in range(60):
        assert home.run(5).inverter.band() == (3, 3)
    assert not home.assistant.automations
    home.kill()
    home.until(lambda: home.inverter.is_handed_back, 90)


def test_after_a_crash_of_home_assistant_a_fallen_mode_is_mended(assisted_home):
    home = discharging(assisted_home("foxess"), 3)
    home.loop.run_until_complete(home.assistant.shut_down(cleanly=False))
    assert home.run(60).inverter.values["select.work_mode"] == "Feed-in First"
    assert "cannot reach" in home.problems["home_assistant"]
    home.assistant.start_up()
    home.until(lambda: home.inverter.band() == (3, 3))


def test_a_stuck_control_loop_hands_back(assisted_home):
    home = discharging(assisted_home("goodwe"))
    home.daemon.site._tasks[0].cancel()
    home.daemon._time.expect(1e6)
    home.until(lambda: home.inverter.is_handed_back, 45)


def test_the_budget_holds_through_restarts_and_never_refuses_a_release(assisted_home, tmp_path):
    own = tmp_path / "own.toml"
    own.write_text(SHIPPED["sungrow"].read_text().replace("= 1000", "= 20"))
    home = assisted_home("sungrow", inverter={"recipe": str(own)})
    for turn in range(24):
        home.override(2 + turn % 3).run(20)
        assert home.plant.power_kw <= 2 + turn % 3
        home.restart().run(5) if turn % 4 == 3 else None
    assert 14 <= home.inverter.writes <= 20
    assert "20 writes a day are spent" in home.run(10).problems["writes"]
    assert home.inverter.is_handed_back
    home.stop()
    home.clock.start += 25 * 3600
    home.plant.now = home.clock.true_time()
    discharging(home.start().run(15))


def test_a_reload_does_not_blink_and_a_heartbeat_changes_no_state(assisted_home, tmp_path):
    home = assisted_home("solaredge")
    home.price = CHARGE_PRICE
    writes = home.run(60).inverter.writes
    helper = home.assistant.states["input_select.bess_solaredge_commanded_by"]
    changes = sections(tmp_path, "solaredge", battery={"discharge_cost_per_mwh": 35})
    given = messages.sections(tmp_path, **changes) | {"http": {"port": home.settings.http.port}}
    home.daemon.reload(lambda: load_settings(None, **given))
    assert (home.run(60).inverter.writes, home.inverter.band()) == (writes, (-5, -5))
    assert home.daemon.settings.battery.discharge_cost_per_mwh == 35
    assert home.assistant.states["input_select.bess_solaredge_commanded_by"] is helper


def test_the_connections_limit_is_set_where_the_inverter_has_none_in_force(assisted_home):
    home = assisted_home(
        "sungrow", NOON, soc=100, starts=False, grid={"curtail_solar": True, "export_limit_kw": 1.5}
    )
    home.inverter.values |= {"switch.export_power_limit": "off", "number.export_power_limit": 0}
    home.assistant.poll()
    home.price = FOLLOW_PRICE
    assert home.start().run(60).plant.grid_kw == pytest.approx(-1.5)
    home.stop()
    assert home.inverter.values["switch.export_power_limit"] == "off"
    assert home.inverter.values["number.export_power_limit"] == 0


def test_a_battery_with_no_meter_holds_and_never_follows(assisted_home):
    inputs = {"load": None, "solar": None}
    home = assisted_home("goodwe", None, grid=None, tariff=None, inputs=inputs)
    assert home.run(200).inverter.band() == (0, 0)
    assert not home.problems


def test_a_stop_in_the_middle_of_a_write_still_restores_that_limit(assisted_home):
    home = assisted_home("sigenergy")
    answer = home.assistant.answer

    async def never_answers_for_the_limit(session, message):
        result = await answer(session, message)
        if message.get("service_data", {}).get("value") == 1:
            await asyncio.sleep(15)
        return result

    home.assistant.answer = never_answers_for_the_limit
    assert home.override(1).inverter.values["number.ess_max_discharging_limit"] == 1
    home.stop()
    assert home.inverter.is_handed_back


@pytest.mark.parametrize("end", ["stop", "shutdown"])
def test_an_integration_that_is_slow_to_show_each_write_is_still_handed_back(assisted_home, end):
    home = discharging(assisted_home("deye"), 0).override(-2).run(20)
    write = home.inverter.write
    home.inverter.write = lambda *what: home.loop.call_later(4, write, *what)
    assert home.inverter.band()[1] < -1.9
    home.stop() if end == "stop" else home.loop.run_until_complete(home.assistant.shut_down())
    home.until(lambda: home.inverter.is_handed_back, 5)


def test_a_start_that_is_cut_short_forgets_none_of_the_owners_limits(assisted_home):
    home = discharging(assisted_home("sigenergy", inverter={"watchdog": False}), 1)
    home.kill()
    home.mend()
    home.assistant.answers["subscribe_entities"] = lambda _: home.assistant.sessions[0].close()
    home.start().run(5)
    del home.assistant.answers["subscribe_entities"]
    discharging(home.run(30), 4).stop()
    assert home.inverter.is_handed_back
