from dataclasses import replace

import numpy as np
import pytest

from controller.demo.synthetic import ZONE
from controller.history import NOTHING, Heard, History, Issue, Series
from controller.models.training import Model
from controller.policy.strategy import Strategy
from controller.storage import archive
from controller.storage.database import Database, forecast_rows
from controller.timegrid import interval_on
from controller.valuation.backward_pass import make_plan
from controller.valuation.plan import Terms, is_served
from tests.rig.homes import HOME, HOME_HISTORY
from tests.rig.prices import SYNTHETIC, TEST_DAY, fitted, synthetic_issues
from tests.rig.reference import STEPPED

NOW = interval_on(TEST_DAY, ZONE, 6) + 1


def flat(price, at=NOW, count=288):
    return Issue(at * 300, Series(at, np.full(count, float(price))))


def hearing(issues):
    return Heard().after(issues, NOW - 5000, NOW + 1000)


def request(issues, now=NOW, history=SYNTHETIC, model=None, **strategy):
    history = replace(history, real_time=history.real_time.before(now), heard=hearing(issues))
    return Strategy(ZONE, **strategy).request(model or Model(), history, {}, now)


def shift(issues, now=NOW):
    made = request(issues, now)
    return made.blend.shift[now - made.outlook.start :] if made.blend else np.zeros(288)


def test_the_record_has_the_last_forecast_at_each_lead_whatever_the_order():
    issues = [flat(1, NOW - 200), flat(2, NOW - 20), flat(3, NOW - 2, count=5), flat(4, NOW + 1)]
    for order in (issues, [issues[0], issues[1], issues[3], issues[2]]):
        heard = hearing(order).window(NOW, NOW + 2)
        assert heard.prices.T.tolist() == [[3, 2, 1, 1], [4, 2, 1, 1]]


def test_a_spike_is_softened_and_beyond_the_forecast_the_baseline_is_the_usual_one():
    mild, wild = (shift([flat(price, count=24)]) for price in (150, 15_000))
    assert 30 < mild[12] < wild[12] < 300
    assert not wild[28:].any()


def test_a_late_forecast_fades_to_nothing():
    sizes = [
        shift([flat(150)._replace(issued=NOW * 300 - 3600 * hours)])[12] for hours in (0, 2, 5, 8)
    ]
    assert sizes[1] > sizes[2] > sizes[3] == 0


@pytest.mark.parametrize("price", [0, 5000, -1000])
def test_an_absurd_forecast_is_left_out(price):
    assert request([flat(price)]).blend is None


def test_trust_is_learned_from_what_came_true():
    def blend(told):
        return request(synthetic_issues(SYNTHETIC.real_time, NOW - 577, NOW, told)).blend

    noise = np.random.default_rng(0).normal
    assert blend(lambda truth: truth).trust > 0.8
    assert blend(lambda truth: truth + noise(0, 15, 48)).trust < 0.7
    assert blend(lambda truth: noise(40, 50, 48)) is None


def test_a_forecast_that_is_always_too_high_soon_moves_the_baseline_as_a_true_one_does():
    true, high = (
        shift(synthetic_issues(SYNTHETIC.real_time, NOW - 1441, NOW, told))[:240].mean()
        for told in (lambda truth: truth, lambda truth: truth + 20)
    )
    assert high == pytest.approx(true, abs=2)


def test_a_site_with_no_prices_of_its_own_plans_on_the_forecast():
    empty = History(NOTHING, NOTHING)
    assert request([], history=empty) is None
    made = request(synthetic_issues(SYNTHETIC.real_time, NOW - 1, NOW), history=empty)
    assert make_plan(made).values[0].max() > 20


def test_only_an_issue_that_matters_or_an_hour_brings_a_new_plan():
    first = flat(60, NOW + 12, 400)._replace(issued=NOW * 300)
    old = request([first])

    def revised(price):
        return flat(price, NOW + 12)._replace(issued=NOW * 300 + 1)

    assert is_served(request([first, revised(60.2)], NOW + 1), old)
    assert not is_served(request([first, revised(90)], NOW + 1), old)
    assert is_served(request([first], NOW + 11), old)
    assert not is_served(request([first], NOW + 12), old)


@pytest.mark.parametrize("terms", [Terms(), Terms(STEPPED), HOME], ids=["bare", "stepped", "home"])
def test_coarse_far_stages_give_nearly_the_values_of_fine_ones(terms, tmp_path):
    made = request([flat(60)], history=HOME_HISTORY, model=fitted(), terms=terms)
    fine = make_plan(replace(made, outlook=made.baseline, blend=None)).values
    archive.save(tmp_path / "plan.npz", make_plan(made))
    coarse = archive.load_plan(tmp_path / "plan.npz")
    assert is_served(made, coarse.request)
    assert np.abs(coarse.values - fine)[:12].mean() < 0.03 * np.abs(fine[:12]).mean()
    assert np.abs(coarse.values - fine).mean() < 0.1 * np.abs(fine).mean()
    assert np.allclose(make_plan(made, only_to_trade=True).values, coarse.values[:24], atol=0.01)


def test_with_no_forecast_a_plans_own_days_are_fine_whenever_it_is_made(monkeypatch):
    early, late = (request([], now, model=fitted()) for now in (NOW, NOW + 7))
    values = make_plan(early).values
    assert np.array_equal(values[7:], make_plan(late).values)
    monkeypatch.setattr("controller.valuation.backward_pass._FEW_NODES", 10**6)
    assert 0 < np.abs(values / make_plan(early).values - 1).mean() < 0.002


def test_the_stored_record_comes_back_and_holds_a_year_at_most(tmp_path):
    heard, later = hearing([flat(1, NOW - 200), flat(2)]), NOW + 366 * 288
    with Database(tmp_path / "site.db") as database:
        database.write(forecast_rows(heard))
        stored = database.history(heard.start, heard.end).heard
        np.testing.assert_array_equal(stored.window(heard.start, heard.end).table, heard.table)
        database.write(forecast_rows(Heard().after([flat(3, later)], later, later + 288)))
        assert database.history(heard.start, heard.end).heard.end == NOW
