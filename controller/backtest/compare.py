"""Runs many backtests, one on each core."""

import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from controller.backtest.score import Score, score
from controller.backtest.simulation import Progress, replay
from controller.backtest.trial import Trial
from controller.history import History


class Choices(NamedTuple):
    """What to vary. An empty list keeps the trial's own value."""

    models: Sequence[str] = ()
    powers_kw: Sequence[float] = ()
    costs_per_mwh: Sequence[float] = ()
    training_days: Sequence[int] = ()
    soc_segments: Sequence[int | None] = ()


def variations(trial: Trial, choices: Choices) -> list[Trial]:
    recipe, terms = trial.strategy.recipe, trial.strategy.terms
    battery = terms.battery
    batteries = [
        replace(
            battery, charge_power_kw=charge, discharge_power_kw=out, discharge_cost_per_mwh=cost
        )
        for charge, out in [(kw, kw) for kw in choices.powers_kw]
        or [(battery.charge_power_kw, battery.discharge_power_kw)]
        for cost in choices.costs_per_mwh or [battery.discharge_cost_per_mwh]
    ]
    strategies = (
        replace(
            trial.strategy,
            recipe=replace(recipe, name=name, training_days=days),
            terms=replace(terms, battery=one, soc_segments=segments),
        )
        for one, days, segments, name in product(
            batteries,
            choices.training_days or [recipe.training_days],
            choices.soc_segments or [terms.soc_segments],
            choices.models or [recipe.name],
        )
    )
    return [replace(trial, strategy=strategy) for strategy in strategies]


def score_all(history: History, trials: Sequence[Trial], report: Progress) -> list[Score]:
    workers = min(len(trials), os.cpu_count() or 1)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(_score, history, trial) for trial in trials]
        try:
            for done, job in enumerate(as_completed(jobs), 1):
                job.result()
                report(done, len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)
    return [job.result() for job in jobs]


def _score(history: History, trial: Trial) -> Score:
    return score(replay(history, trial), trial)
