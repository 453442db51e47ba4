import shutil
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.demand import Peaks
from controller.demo.synthetic import ZONE
from controller.errors import UserError
from controller.history import Series
from controller.models.names import NAMES
from controller.models.training import Model
from controller.policy.strategy import Strategy
from controller.settings.strategy import strategy_of
from controller.storage import archive
from controller.storage.database import Database
from controller.storage.directory import StateDirectory, TooNew
from controller.storage.salvage import rebuild
from controller.storage.seed_site import train_and_store
from controller.timegrid import interval_on
from controller.valuation.backward_pass import make_plan
from controller.valuation.plan import Reserve
from tests.rig.homes import DEMAND, FIXED, HOME, HOME_HISTORY, IN_NEW_YORK, settings_of
from tests.rig.prices import SYNTHETIC, TEST_DAY, planned
from tests.rig.scripted import ScriptedSite

VERSION_1 = Path(__file__).parent / "version-1"
"""Written by the first release from synthetic prices. Never remake these: they must always open."""


@pytest.mark.parametrize("name", NAMES[:-1])
def test_a_plan_comes_back_whole_with_its_model(tmp_path, name):
    plan = planned(name)
    archive.save(tmp_path / "plan.npz", plan)
    loaded = archive.load_plan(tmp_path / "plan.npz")
    assert loaded.serves(plan.request)
    assert np.array_equal(loaded.values, plan.values)
    assert np.array_equal(loaded.request.chain.matrices, plan.request.chain.matrices)
    assert [path.name for path in tmp_path.iterdir()] == ["plan.npz"]


def test_a_homes_plan_comes_back_with_its_tariff_and_profiles(tmp_path):
    request = Strategy(ZONE, HOME).request(Model(), HOME_HISTORY, {}, interval_on(TEST_DAY, ZONE))
    archive.save(tmp_path / "plan.npz", make_plan(request))
    loaded = archive.load_plan(tmp_path / "plan.npz")
    assert loaded.serves(request)
    assert np.array_equal(loaded.request.solar_kw, request.solar_kw)


def test_a_plan_of_the_first_release_is_one_for_the_bare_market(tmp_path):
    old = archive.load_plan(VERSION_1 / "plan.npz")
    assert not old.request.terms.has_site
    assert make_plan(old.request).values == pytest.approx(old.values, abs=0.01)
    archive.save(tmp_path / "plan.npz", old)
    assert archive.load_plan(tmp_path / "plan.npz").serves(old.request)


def test_a_site_of_the_first_release_opens_whole(tmp_path, scripted):
    shutil.copytree(VERSION_1, tmp_path / "state")
    site = scripted(at="2025-03-07T23:10:01", planning={"soc_segments": 10}).start()
    status = site.last("status")
    assert status["model"] == {"name": "trend", "trained_until": "2025-03-07", "days": 8}
    assert status["today"]["discharged_kwh"] == pytest.approx(41.5, abs=0.2)
    assert status["override"]["power_kw"] == -100
    assert "discharge" in [record.reason for record in site.decisions()]
    assert archive.load_plan(VERSION_1 / "plan.npz").request.model.name == "DB-Dep"
    assert "damaged_file" not in site.problems


def test_rows_before_the_damage_are_carried_into_the_new_database(tmp_path):
    path = tmp_path / "site.db"
    with Database(path) as database:
        database.add_history(SYNTHETIC)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    rebuild(path)
    with Database(path) as database:
        database.verify()
        assert np.array_equal(
            database.history(0, 10**8).real_time.values, SYNTHETIC.real_time.values
        )


def test_training_on_a_file_of_load_alone_leaves_the_stored_solar(tmp_path):
    files, strategy = StateDirectory(tmp_path), Strategy(ZONE, HOME)
    train_and_store(HOME_HISTORY, strategy, None, files)
    doubled = Series(HOME_HISTORY.load.start, 2 * HOME_HISTORY.load.values)
    train_and_store(replace(SYNTHETIC, load=doubled), strategy, None, files)
    with Database(files.database) as database:
        stored = database.history(0, 10**8)
    assert np.array_equal(stored.load.values, doubled.values)
    assert np.array_equal(stored.solar.values, HOME_HISTORY.solar.values)


def test_an_archive_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "model.npz", version=1, tree=np.array(date.min, dtype=object))
    with pytest.raises(UserError, match="damaged"):
        archive.load_model(tmp_path / "model.npz")


DAMAGE = st.lists(
    st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=40)), min_size=1, max_size=6
)


@pytest.mark.parametrize("name", ["model.npz", "plan.npz", "site.db"])
def test_no_damage_to_a_stored_file_stops_the_daemon(tmp_path, name):
    sound = (VERSION_1 / name).read_bytes()

    @settings(max_examples=60)
    @given(DAMAGE, st.sampled_from([1, 1, 1, 0.99, 0.4]))
    def start_on(damage, share):
        broken = bytearray(sound)
        for place, noise in damage:
            start = int(place**3 * len(sound))  # mostly near the start, where the structure is
            broken[start : start + len(noise)] = noise
        shutil.rmtree(tmp_path / "state", ignore_errors=True)
        (tmp_path / "state").mkdir()
        (tmp_path / "state" / name).write_bytes(broken[: int(share * len(broken))])
        with closing(ScriptedSite(tmp_path, at="2025-03-07T23:10:01")) as site:
            try:
                site.ready().price(500)
            except TooNew:  # the noise fell on the version
                return
            assert site.setpoint[1] in ("discharge", "override")

    start_on()


def test_a_plan_comes_back_with_its_demand_levels_load_chain_and_reserve(tmp_path):
    change = {"from": "2025-03-08", "daily_charge": 2}
    tariff = FIXED | {"demand": [DEMAND], "changes": [change]}
    strategy, now = (
        strategy_of(settings_of(IN_NEW_YORK, tariff=tariff)),
        interval_on(TEST_DAY, ZONE),
    )
    peaks, reserve = Peaks(strategy.terms.tariff), Reserve(90, now + 50, now + 900)
    request = strategy.request(Model(), HOME_HISTORY, {}, now, peaks, reserve)
    archive.save(tmp_path / "plan.npz", make_plan(request))
    loaded = archive.load_plan(tmp_path / "plan.npz")
    assert loaded.serves(request)
    assert np.array_equal(make_plan(loaded.request).values, loaded.values)
