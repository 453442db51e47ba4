"""What a release stored, and the names that it used, hold in every later one.

`a50d9d6/` was written by that commit, from synthetic prices, with the status and the decisions
that it then gave. Never remake it. `released_names.txt` may only grow.
"""

import csv
import io
import json
import shutil
from pathlib import Path

import pytest

from controller.operation.past_decisions import write_decisions
from tests.rig.interface import names_in_use

HERE = Path(__file__).parent
FIRST = HERE / "a50d9d6"


@pytest.fixture
def upgraded(tmp_path, scripted):
    shutil.copytree(FIRST, tmp_path / "state")
    return scripted(
        at="2025-03-07T22:33:01", battery={"cycles_per_year": 300}, planning={"soc_segments": 10}
    )


def assert_has_the_old_decisions(site, release=FIRST):
    out = io.StringIO()
    write_decisions(site.settings, 0, 1e11, out)
    old = list(csv.DictReader((release / "decisions.csv").read_text().splitlines()))
    new = list(csv.DictReader(out.getvalue().splitlines()))
    assert [{name: row[name] for name in old[0]} for row in new[: len(old)]] == old


def test_a_daemon_finds_everything_that_the_first_release_stored(upgraded):
    site, then = upgraded.start(), json.loads((FIRST / "status.json").read_text())
    for _ in range(2):  # as it is migrated, and afterwards
        now = site.last("status")
        for name in ("model", "override", "today", "last_30_days"):
            assert then[name].items() <= now[name].items(), name
        assert now["warranty_cycles_left"] == pytest.approx(then["warranty_cycles_left"])
        assert now["plan"]["from"] == then["plan"]["from"]
        assert "damaged_file" not in site.problems
        assert_has_the_old_decisions(site)
        site.restart()
    assert not site.jobs
    site.battery(50)
    site.send("override", {"power_kw": 0, "until": then["time"]})
    site.price(500)
    assert site.setpoint == (500, "discharge")


def test_the_first_releases_record_can_be_read_without_changing_it(upgraded):
    assert_has_the_old_decisions(upgraded)
    assert upgraded.files.database.read_bytes() == (FIRST / "site.db").read_bytes()


def test_no_released_name_is_gone(scripted):
    released = set((HERE / "released_names.txt").read_text().splitlines())
    assert released - names_in_use(scripted(battery={"cycles_per_year": 300}).ready()) == set()
