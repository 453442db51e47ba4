"""Restarts, damaged files, failing disks, failing jobs and wrong clocks."""

import asyncio
import gc
import logging
import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import pytest

from controller.errors import UserError
from controller.history import History, Series
from controller.settings.strategy import strategy_of
from controller.site.inputs.prices import KEPT_AHEAD, KEPT_BEHIND, RecentPrices
from controller.storage import archive
from controller.storage.database import Database
from controller.storage.directory import StateDirectory
from controller.storage.seed_site import train_and_store
from controller.timegrid import interval_on, iso
from tests.rig.messages import day_ahead, settings_for
from tests.rig.prices import SYNTHETIC, TEST_DAY

AT = f"{TEST_DAY}T10:00:01"


def train(site, until=TEST_DAY):
    files = StateDirectory(site.settings.site.state_dir)
    train_and_store(SYNTHETIC, strategy_of(site.settings), until, files)
    return site


def test_a_restart_in_mid_interval_goes_on_with_the_same_plan_price_and_state(scripted):
    site = train(scripted(at=AT)).ready()
    for value in (80, 95, 70):
        site.wait(300, soc=50)
        site.price(value)
    before, offer = site.setpoint, site.daemon.site.control.offer
    site.wait(20)
    site.jobs.clear()
    assert site.restart().setpoint == (0, "no_soc")
    site.battery(50)
    assert site.setpoint == before
    assert np.array_equal(site.daemon.site.control.offer.thresholds, offer.thresholds)
    assert not site.jobs


@pytest.mark.parametrize("name", ["plan.npz", "model.npz", "site.db"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_an_empty_or_torn_file_is_set_aside_and_trading_goes_on(scripted, name, share):
    site = train(scripted(at=AT)).ready()
    site.stop()
    path = site.files.path / name
    torn = path.read_bytes()[: int(path.stat().st_size * share)]
    path.write_bytes(torn)
    site.ready().price(500)
    assert site.setpoint == (500, "discharge")
    assert name in site.problems["damaged_file"]
    assert path.with_name(f"{name}.damaged-1").read_bytes() == torn
    assert site.view.model.name == "trend"  # a lost model is fitted again from the history
    assert "damaged_file" not in site.restart().problems


@pytest.mark.parametrize("name", ["plan.npz", "model.npz", "site.db"])
def test_a_newer_format_is_refused_and_left_untouched(scripted, name):
    site = train(scripted(at=AT)).ready()
    site.stop()
    path = site.files.path / name
    if name == "site.db":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA user_version = 99")
    else:
        np.savez(path, version=99)
    stored = path.read_bytes()
    with pytest.raises(UserError, match=f"{name} has format version 99"):
        site.start()
    assert path.read_bytes() == stored


def test_with_a_full_disk_control_goes_on_and_the_record_catches_up(scripted, monkeypatch):
    site = scripted().ready()
    connect = sqlite3.connect

    def full(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")  # SQLite's own SQLITE_FULL
        return connection

    site.stop()
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", full)
        site.start().send("price/day-ahead", day_ahead(site.midnight, 240))
        site.battery(50)
        site.price(500)
        assert site.setpoint == (500, "discharge")
        assert "disk is full" in site.problems["disk"]
    site.wait(30)
    assert "disk" not in site.problems
    assert "discharge" in [record.reason for record in site.decisions()]


def test_a_plan_that_cannot_be_stored_is_used_from_memory(scripted):
    site = scripted().start()
    site.files.plan.mkdir()
    site.send("price/day-ahead", day_ahead(site.midnight))
    site.battery(50)
    site.price(500)
    assert site.setpoint == (500, "discharge")
    assert "plan.npz" in site.problems["disk"]


def test_a_failing_job_keeps_the_old_plan_and_is_tried_again(scripted):
    site = scripted().ready()
    old, site.job_error = site.view.plan, "it crashed"
    site.send("price/day-ahead", day_ahead(site.midnight, 48))
    site.price(500)
    site.wait(200, soc=50)
    assert (site.view.plan, site.setpoint) == (old, (500, "discharge"))
    assert site.metrics["bess_problem", "planning"] == 1
    assert 3 <= len(site.jobs) <= 7
    site.job_error = None
    site.wait(200)
    assert site.view.plan is not old
    assert "planning" not in site.problems


@pytest.mark.parametrize("fails", [False, True])
def test_the_model_is_refitted_at_noon_and_a_failure_leaves_the_old(scripted, fails):
    site = scripted(at=f"{TEST_DAY}T11:50:01", model={"refit_days": 10})
    train(site, date(2025, 2, 25)).ready()
    with Database(site.files.database) as database:
        database.add_history(SYNTHETIC)
    site.job_error = "it crashed" if fails else None
    site.wait(590)
    assert "Training" not in site.jobs
    site.wait(20)
    expected = date(2025, 2, 25) if fails else TEST_DAY
    assert archive.load_model(site.files.model).until == expected
    assert site.view.plan.request.model.until == expected
    assert ("training" in site.problems) == fails


def test_a_running_daemon_picks_up_a_trained_model(scripted):
    site = scripted(at=AT).ready()
    assert site.last("status")["plan"]["model"] == "BEN-DA"
    train(site).wait(6)
    assert site.last("status")["plan"]["model"] == "trend"


@pytest.mark.parametrize("jump_s", [-300, 40, -86_400])
def test_after_a_clock_jump_nothing_old_passes_as_fresh(scripted, jump_s):
    site = scripted().ready()
    site.price(500)
    site.wait(300, soc=50)
    site.price(500)
    site.clock.error_s = jump_s
    site.wait(11)
    assert site.setpoint == (0, "no_soc")
    site.battery(50)
    assert site.setpoint[0] == 0
    assert "jumped" in site.problems["clock"]


def test_jumps_and_reloads_leave_nothing_behind(scripted):
    site = scripted().ready()

    def tasks_after_five_of_each():
        for _ in range(5):
            site.clock.error_s += 60
            site.wait(11)
            site.daemon.reload(lambda: site.settings)
            site.wait(1)
        gc.collect()
        return sum(
            type(it) is asyncio.Task and it.get_loop() is site.loop for it in gc.get_objects()
        )

    assert tasks_after_five_of_each() == tasks_after_five_of_each()


def test_a_machine_that_boots_in_1970_plans_and_trades_once_its_clock_is_set(scripted):
    site = scripted().ready()
    site.stop()
    site.files.plan.unlink()
    site.clock.error_s = 30 - site.clock.true_time()
    site.start().battery(50)
    site.price(500, retain=True)
    assert site.setpoint == (0, "no_plan")
    site.clock.error_s = 0
    site.wait(12)
    site.battery(50)
    assert site.setpoint == (500, "discharge")


def test_a_reboot_on_the_time_of_its_shutdown_does_not_trade_on_the_stored_price(scripted):
    site = scripted().ready()
    site.price(500)
    site.stop()
    site.wait(7200)
    site.clock.error_s = -7200
    site.start().battery(50)
    assert site.setpoint == (0, "no_price")


def test_a_jump_back_does_not_lengthen_an_override(scripted):
    site = scripted().ready()
    site.send("override", {"power_kw": 100, "until": iso(site.clock.now() + 100)})
    site.clock.error_s = -3600
    site.wait(105, soc=50)
    assert site.setpoint[0] == 0


@pytest.mark.parametrize(("error_s", "reboots"), [(-600, True), (-1.7e9, True), (3600, False)])
def test_a_wrong_clock_does_not_cut_a_stop_short(scripted, error_s, reboots):
    site = scripted().ready()
    site.send("override", {"power_kw": 0, "until": iso(site.clock.now() + 1800)})
    if reboots:
        site.stop()
    site.clock.error_s = error_s
    (site.start() if reboots else site).wait(20)
    site.clock.error_s = 0
    site.wait(1700, soc=50)
    assert site.setpoint == (0, "override")
    site.wait(120, soc=50)
    assert site.setpoint == (0, "no_price")


def test_a_boot_in_1970_does_not_enlarge_the_first_years_budget(scripted):
    site = scripted(at="2025-12-01T10:00:01", battery={"cycles_per_year": 365})
    site.clock.error_s = 30 - site.clock.true_time()
    site.start().wait(20, soc=50)
    site.clock.error_s = 0
    site.wait(20, soc=50)
    assert site.restart().last("status")["warranty_cycles_left"] == pytest.approx(31)


def test_a_clock_that_is_years_ahead_does_not_date_the_model(scripted):
    site = train(scripted(at=AT)).ready()
    site.price(40)
    site.clock.error_s = 3 * 365 * 86_400
    site.wait(30)
    assert site.view.model.until == TEST_DAY


def test_a_refit_on_a_few_days_does_not_replace_a_model_of_many(scripted):
    site = train(scripted(at=AT, model={"refit_days": 10}), date(2025, 2, 25))
    site.settings.site.state_dir.joinpath("site.db").unlink()
    first = interval_on(date(2025, 2, 25), site.settings.zone)
    recent = Series(first, SYNTHETIC.real_time.window(first, first + 10 * 288))
    with Database(site.settings.site.state_dir / "site.db") as database:
        database.add_history(History(recent, SYNTHETIC.day_ahead))
    site.ready().wait(7300)
    assert site.view.model.until == date(2025, 2, 25)


def test_heartbeats_and_battery_messages_touch_neither_the_disk_nor_the_log(scripted, caplog):
    site = scripted().ready()
    site.price(500)
    site.wait(1)

    def files():
        return {path.name: path.read_bytes() for path in site.files.path.iterdir()}

    before = files()
    caplog.clear()
    with caplog.at_level(logging.INFO):
        site.wait(280, soc=50)
        assert files() == before
        assert not caplog.messages
        site.price(0)
    assert [message[:7] for message in caplog.messages] == ["charge "]


def test_days_of_running_leave_one_plan(scripted):
    site = scripted(control={"heartbeat_s": 300, "setpoint_valid_s": 400}).ready()
    site.wait(3 * 86_400)
    site.stop()
    assert len(site.jobs) == 4
    assert {path.name for path in site.files.path.iterdir()} == {
        "daemon.txt",
        "plan.npz",
        "site.db",
    }


def test_the_price_book_keeps_a_bounded_window():
    book = RecentPrices(lambda record: None, live=())
    for interval in range(30_000):
        book.take_real_time(interval, 1.0, now=interval)
    assert len(book.real_time) + len(book.live) <= 2 * (KEPT_BEHIND + KEPT_AHEAD) + 300
    assert not np.isnan(book.history(30_000).real_time.values).any()


def test_a_new_battery_never_trades_on_the_plan_of_the_old(scripted, tmp_path):
    site = scripted().ready()
    site.price(500)
    new = settings_for(tmp_path, battery={"power_kw": 200}, http={"port": site.settings.http.port})
    site.job_error = "it crashed"
    site.daemon.reload(lambda: new)
    site.wait(1)
    assert site.setpoint == (0, "no_plan")
    site.job_error = None
    site.wait(20)
    assert site.setpoint == (200, "discharge")


def test_bids_are_fixed_75_minutes_ahead_and_outlast_new_plans_and_restarts(scripted):
    site = train(scripted(at=f"{TEST_DAY}T10:40:01")).ready()
    assert [hour["hour_start"][11:16] for hour in site.last("bids")["hours"]] == ["11:00"]
    site.wait(300)
    fixed = site.last("bids")
    assert [fixed["hours"][1][key][11:16] for key in ("hour_start", "fixed_at")] == [
        "12:00",
        "10:45",
    ]
    assert len(fixed["hours"][1]["segments"]) == 10
    site.send("price/day-ahead", day_ahead(site.midnight, 48, lambda hour: 200 + hour))
    site.heard.clear()
    assert site.restart().last("bids") == fixed
