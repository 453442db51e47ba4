"""A site on `learned`: what it says of its correction, and when it does without."""

import csv
import io

import numpy as np
import pytest

from controller.history import History, Series
from controller.operation.past_decisions import account_of, write_decisions
from controller.settings.strategy import strategy_of
from controller.site.jobs.launch_child import JobFailed
from controller.storage import archive
from controller.storage.database import Database
from controller.storage.seed_site import train_and_store
from controller.timegrid import DAY, interval_at
from tests.rig.prices import SYNTHETIC, TEST_DAY

AT = f"{TEST_DAY}T00:00:01"
DEFAULT = {"name": None}


def trained(site, history=SYNTHETIC):
    train_and_store(history, strategy_of(site.settings), TEST_DAY, site.files)
    return site


def test_a_new_site_fits_learned_by_itself_and_says_how_far_it_trusts_it(scripted):
    site = scripted(at=AT, model=DEFAULT)
    site.files.path.mkdir()
    with Database(site.files.database) as database:
        now = interval_at(site.clock.now())
        database.add_history(History(SYNTHETIC.real_time.before(now), SYNTHETIC.day_ahead))
    status = site.ready().last("status")
    assert status["model"]["name"] == archive.load_model(site.files.model).name == "learned"
    assert "counts for 8 %, and in full once a fit has 600 days" in status["correction_note"]


def test_the_status_and_the_record_say_how_far_it_moved_the_thresholds(scripted):
    site, statuses = trained(scripted(at=AT, model=DEFAULT)), []
    model = archive.load_model(site.files.model)
    for says in (0, 2):
        model.correction.layers[-1][:] = 0
        model.correction.layers[-1][:, -1] = says
        archive.save(site.files.model, model)
        site.files.plan.unlink(missing_ok=True)
        site.ready(soc_percent=50.5).price(500 + says)  # clear of a segment's edge
        statuses.append(site.last("status"))
        site.stop()
    plain, status = statuses
    moved = status["correction_per_mwh"]
    rise = status["charge_below_per_mwh"] - plain["charge_below_per_mwh"]
    assert rise == pytest.approx(0.9 * moved, rel=0.01)
    words = f"learning raised the thresholds by about ${moved:.0f}"
    assert words in account_of(site.settings, site.clock.now())
    write_decisions(site.settings, 0, 1e11, out := io.StringIO())
    rows = csv.DictReader(out.getvalue().splitlines())
    *_, figure = [row["correction_per_mwh"] for row in rows if row["reason"] == "discharge"]
    assert float(figure) == pytest.approx(moved, abs=1e-3)


def test_a_stored_trend_stays_trend_through_its_refits(scripted):
    site = scripted(at=AT)
    train_and_store(SYNTHETIC, strategy_of(site.settings), TEST_DAY - 3 * DAY, site.files)
    with Database(site.files.database) as database:
        database.add_history(SYNTHETIC)
    site = scripted(at=AT, model=DEFAULT | {"refit_days": 1}).ready()
    assert (site.view.model.name, site.view.model.until) == ("trend", TEST_DAY)
    assert site.last("status")["correction_note"] is None


@pytest.mark.parametrize(
    "change",
    [{"battery": {"power_kw": 250}}, {"tariff": {"import": {"add_per_mwh": 50}}}],
    ids=["battery", "tariff"],
)
def test_after_a_change_the_correction_is_off_until_it_has_been_fitted_again(scripted, change):
    trained(scripted(at=AT, model=DEFAULT))
    site = scripted(at=AT, model=DEFAULT, **change)
    run_job = site.run_job

    async def plans_alone(job, timeout_s):
        if type(job).__name__ == "Training":
            raise JobFailed("it crashed")
        return await run_job(job, timeout_s)

    site.run_job = plans_alone
    site.ready().price(500)
    status = site.last("status")
    assert (status["reason"], status["correction_per_mwh"]) == ("discharge", None)
    assert "off until the next fit" in status["correction_note"]

    site.run_job = run_job
    site.restart().wait(300, soc=50)
    site.price(500)
    assert site.last("status")["correction_per_mwh"] is not None
    site.jobs.clear()
    site.restart()
    assert "Training" not in site.jobs


def test_gaps_in_the_recent_prices_fade_the_correction(scripted):
    site = scripted(at=AT, model=DEFAULT)
    prices, now = SYNTHETIC.real_time, interval_at(site.clock.now())
    gap = np.arange(prices.start, prices.end) >= now - 200
    gapped = Series(prices.start, np.where(gap, np.nan, prices.values))
    trained(site, History(gapped, SYNTHETIC.day_ahead)).ready().price(500)
    assert "counts for 0 %, since recent prices have gaps" in site.last("status")["correction_note"]


def test_a_correction_with_unsound_numbers_is_set_aside_and_fitted_again(scripted):
    site = trained(scripted(at=AT, model=DEFAULT))
    model = archive.load_model(site.files.model)
    model.correction.layers[0][0, 0, 0] = np.nan
    archive.save(site.files.model, model)
    site.ready().price(500)
    assert "unsound" in site.problems["damaged_file"]
    assert site.setpoint == (500, "discharge")
    assert archive.load_model(site.files.model).correction
