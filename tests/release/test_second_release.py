"""`beecf0a/` was written by that commit, for a synthetic home. Never remake it."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from controller.storage import archive
from tests.release.test_promises import assert_has_the_old_decisions

SECOND = Path(__file__).parent / "beecf0a"


def test_a_daemon_finds_everything_that_the_second_release_stored(tmp_path, scripted):
    shutil.copytree(SECOND, tmp_path / "state")
    site = scripted(at="2025-03-07T22:33:01", **tomllib.loads((SECOND / "site.toml").read_text()))
    assert_has_the_old_decisions(site, SECOND)
    then = json.loads((SECOND / "status.json").read_text())
    site.start()
    for _ in range(2):  # as it is migrated, and afterwards
        now = site.last("status")
        for name in ("model", "override", "today", "last_30_days"):
            assert then[name].items() <= now[name].items(), name
        assert now["warranty_cycles_left"] == pytest.approx(then["warranty_cycles_left"])
        assert now["correction_note"] == then["correction_note"]
        assert "damaged_file" not in site.problems
        assert_has_the_old_decisions(site, SECOND)
        site.restart()
    assert "Training" not in site.jobs


def test_its_plan_keeps_the_tariff_the_profiles_and_the_correction():
    request = archive.load_plan(SECOND / "plan.npz").request
    assert request.terms.tariff.imports.periods[0].weekdays == (0, 4)
    assert request.solar_kw.max() > 1
    assert request.model.correction.fitted_for == request.terms.circumstances(has_day_ahead=True)
