"""The child process. It reads one job from standard input, and writes the answer to its output."""

import os
import pickle
import sys
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.errors import UserError
from controller.history import History
from controller.models.chain import Floats
from controller.models.outlook import PROFILE_DAYS
from controller.models.training import Model
from controller.policy.override import Override
from controller.policy.projection import Projection
from controller.policy.strategy import Strategy
from controller.storage.database import Database
from controller.timegrid import PER_DAY, interval_on
from controller.valuation.plan import Request

CLEAR_CACHE = "--clear-cache"


class Training(NamedTuple):
    strategy: Strategy
    database: Path
    until: date
    earlier: Model = Model()


class Projecting(NamedTuple):
    """The arguments of `project`."""

    strategy: Strategy
    in_use: Request
    history: History
    now: int
    soc_percent: float
    override: Override | None
    budget_kwh: float


def perform(job: Request | Training | Projecting) -> Floats | Model | Projection | None:
    """The daemon imports this module for the jobs' names, so what does them is loaded here."""
    if isinstance(job, Projecting):
        from controller.policy.paths import project

        return project(*job)
    if isinstance(job, Request):
        from controller.valuation.backward_pass import make_plan

        return np.ascontiguousarray(make_plan(job).values)
    from controller.learning.fitting import fit_model

    fitting, zone = job.strategy.fitting, job.strategy.zone
    end = interval_on(job.until, zone)
    with Database(job.database, read_only=True) as database:
        latest = database.latest_price_before(end) or end
        start = latest - (fitting.training_days + PROFILE_DAYS + 2) * PER_DAY
        history = database.history(start, end)
    return fit_model(job.strategy, history, job.until, job.earlier)


def main() -> None:
    os.nice(15)  # the control loop comes first
    if CLEAR_CACHE in sys.argv:
        import controller.learning.lessons  # noqa: F401 (it brings in all that a job compiles)
        from controller.valuation.compiled import clear_cache

        clear_cache()
    answer: object
    try:
        answer = perform(pickle.load(sys.stdin.buffer))
    except UserError as error:
        answer = UserError(str(error))
    pickle.dump(answer, sys.stdout.buffer, protocol=5)
