from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.demo.synthetic import ZONE
from controller.history import Series
from controller.learning.descent import gradients
from controller.learning.fitting import fit_model
from controller.models.correction import LARGEST, activations
from controller.models.features import INPUTS, LOOK_BACK
from controller.models.training import Fitting
from controller.policy.offers import offers
from controller.policy.strategy import Strategy
from controller.policy.warranty import Warranty
from controller.storage import archive
from controller.timegrid import DAY, interval_on
from controller.valuation.backward_pass import make_plan
from controller.valuation.plan import Terms
from tests.rig.homes import HOME, HOME_HISTORY
from tests.rig.prices import SYNTHETIC, TEST_DAY
from tests.rig.reference import STEPPED

LEARNED = Strategy(ZONE, fitting=Fitting("learned"))
TREND = Fitting("trend")


@cache
def model():
    return fit_model(LEARNED, SYNTHETIC, TEST_DAY)


def weights(fitted):
    return np.concatenate([layer.ravel() for layer in fitted.correction.layers])


def test_the_same_input_gives_the_same_fit_and_it_is_stored_whole(tmp_path):
    archive.save(tmp_path / "model.npz", fit_model(LEARNED, SYNTHETIC, TEST_DAY))
    stored = archive.load_model(tmp_path / "model.npz")
    assert stored == model()
    assert np.array_equal(weights(stored), weights(model()))
    assert not LEARNED.has_outgrown(stored)


def test_the_gradients_are_those_of_the_squared_error():
    random = np.random.default_rng(1)
    layers = tuple(random.normal(size=(2, ins + 1, outs)) for ins, outs in [(3, 4), (4, 4), (4, 2)])
    inputs, targets = random.normal(size=(2, 9, 3)), random.normal(size=(2, 9, 2))

    def error():
        return ((activations(layers, inputs)[-1] - targets) ** 2).sum() / 18

    for layer, slopes in zip(layers, gradients(layers, inputs, targets), strict=True):
        for at in np.ndindex(layer.shape):
            before = error()
            layer[at] += 1e-7
            assert (error() - before) / 1e-7 == pytest.approx(slopes[at], abs=1e-3)


def test_no_input_and_no_weights_take_the_correction_past_its_bound():
    wild = replace(model().correction, layers=tuple(1e3 * it for it in model().correction.layers))
    outputs = wild.predict(np.random.default_rng(1).normal(0, 1e9, (100, INPUTS)))
    assert np.abs(outputs).max() == LARGEST


def test_an_interval_alone_is_offered_as_in_its_whole_day_when_the_clocks_change():
    start = interval_on(TEST_DAY + 2 * DAY, ZONE)
    plan = make_plan(LEARNED.request(model(), SYNTHETIC, {}, start))
    for at, whole in enumerate(offers(plan, SYNTHETIC.real_time, start, start + 276), start):
        recent = Series(at - LOOK_BACK, SYNTHETIC.real_time.window(at - LOOK_BACK, at + 1))
        [alone] = offers(plan, recent, at, at + 1)
        assert alone.shift.per_mwh.any()
        np.testing.assert_allclose(alone.thresholds, whole.thresholds, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "on_bids", "words"),
    [
        ({"fitting": Fitting("learned", training_days=20)}, False, "off until a fit has 30 days"),
        ({"terms": Terms(final_soc_percent=50)}, False, "left out with planning.final_soc"),
        ({}, True, "bids leave out"),
    ],
)
def test_without_its_correction_it_is_trend_and_says_so(changes, on_bids, words):
    strategy = replace(LEARNED, **changes)
    plain = replace(strategy, fitting=replace(strategy.fitting, name="trend"))
    ours, trend = (
        replay(SYNTHETIC, Trial(each, TEST_DAY, TEST_DAY + DAY, on_bids))
        for each in (strategy, plain)
    )
    assert np.array_equal(ours.power_kw, trend.power_kw)
    assert words in ours.caveat
    assert trend.caveat is None


@pytest.mark.parametrize(
    "changes",
    [
        {"terms": HOME},
        {"terms": replace(HOME, late_prices=True)},
        {"terms": Terms(STEPPED)},
        {"warranty": Warranty(300_000)},
    ],
    ids=["home", "late feed at a home", "varying efficiency", "budget"],
)
def test_on_any_terms_a_short_history_moves_it_a_little_from_trend(changes):
    strategies = (replace(LEARNED, **changes), replace(LEARNED, fitting=TREND, **changes))
    trials = [Trial(each, TEST_DAY, TEST_DAY + 4 * DAY) for each in strategies]
    ours, trend = (score(replay(HOME_HISTORY, trial), trial).capture_percent for trial in trials)
    assert 0 < abs(ours - trend) < 3


@pytest.mark.parametrize(
    ("factor", "add_per_mwh", "is_kept"),
    [(1.15, 88, True), (1.2, 110, True), (0, 80, False), (1.15, 400, False)],
)
def test_only_a_large_edit_of_the_tariff_costs_the_correction(factor, add_per_mwh, is_kept):
    correction = replace(model().correction, fitted_for=HOME.circumstances(has_day_ahead=True))
    imports = replace(HOME.tariff.imports, factor=factor, add_per_mwh=add_per_mwh)
    edited = replace(LEARNED, terms=replace(HOME, tariff=replace(HOME.tariff, imports=imports)))
    start = interval_on(TEST_DAY, ZONE)
    request = edited.request(replace(model(), correction=correction), HOME_HISTORY, {}, start)
    assert (request.model.correction is not None) == is_kept
