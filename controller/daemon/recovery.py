"""Reads what an earlier run stored. A damaged file is set aside, never a reason to stop."""

import logging
from collections.abc import Callable, Mapping, Sequence, Set
from datetime import date
from pathlib import Path
from typing import NamedTuple, TypeVar

from controller.daemon.books.energy_and_profit import KEPT_INTERVALS
from controller.daemon.inputs.prices import LOOK_AHEAD, LOOK_BACK
from controller.history import NOTHING, History
from controller.models.profiles import METER_DAYS
from controller.policy.decide import TRADING, Choice, Limit
from controller.site.faults import Faults, Problem
from controller.storage.database import Database, Totals, Unavailable
from controller.storage.directory import Damaged, set_aside
from controller.storage.salvage import rebuild
from controller.storage.tables import IntervalRecord
from controller.timegrid import INTERVAL_S, PER_DAY, interval_at

log = logging.getLogger(__name__)

_Stored = TypeVar("_Stored")


class LastRun(NamedTuple):
    history: History = History(NOTHING, NOTHING)
    intervals: Sequence[IntervalRecord] = ()
    days: Mapping[date, Totals] = {}
    notes: Mapping[str, str] = {}
    live_prices: Set[int] = frozenset()
    choice: Choice | None = None
    """This and `live_prices` hold only if the clock has run on unbroken."""


def recover_database(path: Path, shadow: bool, now: float, faults: Faults) -> LastRun:
    """Raises for a newer format."""
    try:
        try:
            return _read(path, shadow, now) if path.exists() else LastRun()
        except Damaged as error:
            _announce(faults, error, rebuild(path), "; what could be read was carried over")
            return _read(path, shadow, now)
    except (Unavailable, Damaged, OSError) as error:
        faults.report(Problem.DISK, f"{error}; starting without the stored record")
        return LastRun()


def recover_file(path: Path, loader: Callable[[Path], _Stored], faults: Faults) -> _Stored | None:
    try:
        try:
            return loader(path)
        except Damaged as error:
            _announce(faults, error, set_aside(path), ", and will be made again")
    except FileNotFoundError:
        pass
    except OSError as error:
        faults.mention(Problem.DAMAGED_FILE, f"cannot use {path}: {error.strerror}", for_s=86_400)
    return None


def recent_history(database: Database, now: int) -> History:
    """As much as a plan can use."""
    return database.history(now - max(LOOK_BACK, METER_DAYS * PER_DAY), now + LOOK_AHEAD)


def _announce(faults: Faults, error: Damaged, aside: Path, outcome: str) -> None:
    message = f"{error}: it was set aside as {aside.name}{outcome}"
    if earlier := faults.present().get(Problem.DAMAGED_FILE):
        log.warning("%s", earlier)  # only the last stays on show
    faults.mention(Problem.DAMAGED_FILE, message, for_s=86_400)


def _read(path: Path, shadow: bool, now: float) -> LastRun:
    interval, choice = interval_at(now), None
    if not path.stat().st_size:
        raise Damaged(path, "it is empty")
    try:
        database = Database(path)
    except Unavailable:
        database = Database(path, read_only=True)
    with database:
        database.verify()
        for record in database.decisions(interval * INTERVAL_S, now + 1):
            if record.shadow == shadow and record.reason in TRADING and record.price is not None:
                limit = Limit(record.limited_by) if record.limited_by else None
                choice = Choice(interval, record.price, record.power_kw, limit)
        return LastRun(
            recent_history(database, interval),
            database.latest_intervals(shadow, KEPT_INTERVALS),
            database.daily_totals(shadow),
            database.notes(),
            database.heard_from(interval - 1),
            choice,
        )
