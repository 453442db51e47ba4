"""Fits a model on price files, and leaves both where a daemon will find them."""

from dataclasses import replace
from datetime import date

from controller.errors import UserError
from controller.history import REACH, RECORD_DAYS, History
from controller.learning.fitting import Progress, fit_model
from controller.models.names import FORESIGHT
from controller.models.training import Model
from controller.policy.strategy import Strategy
from controller.storage import archive
from controller.storage.database import Database
from controller.storage.directory import StateDirectory
from controller.timegrid import DAY, PER_DAY, day_of, interval_on


def train_and_store(
    history: History,
    strategy: Strategy,
    until: date | None,
    files: StateDirectory,
    report: Progress = lambda done, total: None,
) -> Model:
    zone = strategy.zone
    if strategy.fitting.name == FORESIGHT:
        raise UserError(f"{FORESIGHT} knows the future, so it is for backtests alone")
    known = strategy.priced_intervals(history)
    if until:
        end = interval_on(until, zone)
        seen = history.real_time, history.day_ahead, history.load, history.solar
        history = replace(History(*(series.before(end) for series in seen)), issues=history.issues)
    until = min(until or date.max, day_of(int(known[-1]), zone) + DAY)
    end = interval_on(until, zone)
    issues = [issue for issue in history.issues if issue.known_from < end]
    heard = history.heard.after(issues, end + REACH - RECORD_DAYS * PER_DAY, end + REACH)
    history = replace(history, heard=heard, issues=())
    model = fit_model(strategy, history, until, report=report)
    try:
        files.path.mkdir(parents=True, exist_ok=True)
        archive.refuse_newer(files.model)
        # The model goes last: a running daemon takes its arrival as the sign to look.
        with Database(files.database) as database:
            database.add_history(history)
        archive.save(files.model, model)
    except OSError as error:
        raise UserError(f"cannot write to site.state_dir {files.path}: {error.strerror}") from None
    return model
