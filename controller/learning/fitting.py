"""Fits any model: its chain, and for `learned` the correction to that chain's values."""

import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from controller.history import History, Series
from controller.learning.descent import descend, untrained
from controller.models.correction import DAYS_TO_LEARN, Correction, standardised
from controller.models.names import LEARNED
from controller.models.outlook import Outlook
from controller.models.training import Model, train, training_outlook, with_forecasts
from controller.policy.strategy import Strategy
from controller.timegrid import DAY, PER_DAY, day_of, days_between, interval_on

Progress = Callable[[int, int], None]

_RUN_DAYS = 10
_LATEST_RUNS = 3
_FIRST_RUNS, _FIRST_STEPS, _FIRST_RATE = 110, 600, 3e-3
_LATER_RUNS, _LATER_STEPS, _LATER_RATE = 30, 80, 6e-4
_DAYS_FOR_ALL_STEPS = 400
_GROWTH = 1.5
"""A history that has grown so many times is learned afresh, and not added to."""
_STEPS_LIKE_A_RUN = 8
"""In time taken, which keeps the progress even."""


def fit_model(
    strategy: Strategy,
    history: History,
    until: date,
    earlier: Model | None = None,
    past: Outlook | None = None,
    report: Progress = lambda done, total: None,
) -> Model:
    """On what came before `until`. The same arguments give the same model.

    A refit goes on from the `earlier` model. `past` spares working out the outlook again.
    """
    history, zone = strategy.usable(history), strategy.zone
    past = past or training_outlook(history, until, zone)
    model = train(strategy.fitting, history.real_time, past, until, zone)
    model = with_forecasts(strategy.fitting, model, history, past, interval_on(until, zone))
    if model.name != LEARNED or model.days < DAYS_TO_LEARN or not strategy.may_correct:
        return model
    end = int(history.real_time.before(interval_on(until, zone)).known()[0][-1]) + 1
    start = max(end - strategy.fitting.training_days * PER_DAY, past.start)
    seen = (history.real_time, history.day_ahead, history.load, history.solar)
    window = History(*(Series(start, series.window(start, end)) for series in seen))
    kept = strategy.suited(earlier).correction if earlier else None
    correction = _learn(strategy, model, window, past, kept, report)
    if correction is None:
        return model
    checksum = zlib.crc32(correction.layers[-1].tobytes(), model.checksum)
    return replace(model, checksum=checksum, correction=correction)


def _learn(
    strategy: Strategy,
    model: Model,
    history: History,
    past: Outlook,
    earlier: Correction | None,
    report: Progress,
) -> Correction | None:
    """A refit values a bounded sample of the days, so it costs the same however long they run."""
    from controller.learning.lessons import lessons, simplified  # Numba is slow to load

    if earlier and model.days > _GROWTH * earlier.first_days:
        earlier = None
    random = np.random.default_rng(history.real_time.end)
    runs = _runs(strategy, history.real_time, _LATER_RUNS if earlier else _FIRST_RUNS, random)
    steps = (
        _LATER_STEPS if earlier else int(_FIRST_STEPS * min(model.days / _DAYS_FOR_ALL_STEPS, 1))
    )
    valuing, terms, taught = _STEPS_LIKE_A_RUN * len(runs), simplified(strategy.terms), []
    with ThreadPoolExecutor(2) as pool:
        learn_from = partial(lessons, terms, model, history, past, zone=strategy.zone)
        for lesson in pool.map(learn_from, runs):
            taught.append(lesson)
            report(_STEPS_LIKE_A_RUN * len(taught), valuing + steps)
    if sum(len(lesson.inputs) for lesson in taught) < DAYS_TO_LEARN * PER_DAY / 2:
        return None
    inputs, targets = map(np.concatenate, zip(*taught, strict=True))
    del taught
    start = earlier or Correction(
        strategy.circumstances,
        model.days,
        model.days,
        inputs.mean(axis=0, dtype=np.float64).astype(np.float32),
        inputs.std(axis=0) + 1e-3,
        untrained(random),
    )
    layers = descend(
        start.layers,
        standardised(inputs, start.means, start.deviations),
        targets,
        steps,
        _LATER_RATE if earlier else _FIRST_RATE,
        random,
        lambda step: report(valuing + step, valuing + steps),
    )
    return replace(start, fitted_for=strategy.circumstances, days=model.days, layers=layers)


def _runs(
    strategy: Strategy, real_time: Series, most: int, random: np.random.Generator
) -> list[list[date]]:
    """Runs of days: the latest, and a sample of the rest.

    The first day is left out, having no past, and the last, since its outcome is not known yet.
    """
    zone = strategy.zone
    days = days_between(day_of(real_time.start, zone) + DAY, day_of(real_time.end - 1, zone) - DAY)
    runs = [days[max(end - _RUN_DAYS, 0) : end] for end in range(len(days), 0, -_RUN_DAYS)]
    runs = [
        run
        for run in runs
        if real_time.count(interval_on(run[0], zone), interval_on(run[-1] + DAY, zone))
    ]
    older = _LATEST_RUNS + random.permutation(max(len(runs) - _LATEST_RUNS, 0))
    return runs[:_LATEST_RUNS] + [runs[number] for number in older[: most - _LATEST_RUNS]]
