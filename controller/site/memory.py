"""All that one site leaves to the next: by hand at a reload, and by the disk at a restart.

A damaged file is set aside, and is never a reason to stop.
"""

import logging
from collections.abc import Callable, Mapping, Sequence, Set
from datetime import date
from pathlib import Path
from typing import NamedTuple, TypeVar

from controller.history import NOTHING, History
from controller.models.profiles import METER_DAYS
from controller.models.training import Model
from controller.policy.decide import TRADING, Choice, Decision, Limit, Reason
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from controller.site.books.ledger import KEPT_INTERVALS
from controller.site.books.notes import Notes
from controller.site.clock import JUMP_S, Clock
from controller.site.facts import INPUT_OF, Fact, Standing
from controller.site.faults import Faults, Problem
from controller.site.inputs.prices import KEPT_AHEAD, KEPT_BEHIND
from controller.storage import archive
from controller.storage.books import Books
from controller.storage.database import Database, Unavailable
from controller.storage.directory import Damaged, StateDirectory, set_aside
from controller.storage.salvage import rebuild
from controller.storage.tables import IntervalRecord
from controller.timegrid import INTERVAL_S, PER_DAY, interval_at
from controller.valuation.plan import Plan

log = logging.getLogger(__name__)

_Stored = TypeVar("_Stored")


class Plans(NamedTuple):
    model: Model = Model()
    model_stamp: tuple[int, int] | None = None
    """Of its file, as it was when it was read."""
    plan: Plan | None = None
    planned_at: float | None = None
    is_in_force: bool = False
    """The battery is being driven by that plan at this moment."""


class Memory(NamedTuple):
    history: History = History(NOTHING, NOTHING)
    intervals: Sequence[IntervalRecord] = ()
    days: Mapping[date, Books] = {}
    live_prices: Set[int] = frozenset()
    decision: Decision | None = None
    plans: Plans = Plans()
    readings: Sequence[Fact] = ()

    def under(self, old: Settings, new: Settings) -> "Memory":
        """Without what was heard or chosen under settings that have changed."""
        same = {name for name, _ in set(old.inputs) & set(new.inputs)}

        def holds(fact: Fact) -> bool:
            name = INPUT_OF[type(fact)]
            comes_with_soc = isinstance(fact, Standing) and not getattr(old.inputs, name).origin
            return name in same and ("soc" in same or not comes_with_soc)

        decision = self.decision
        if decision and strategy_of(old) != strategy_of(new):
            decision = decision._replace(choice=None)
        return self._replace(
            decision=decision,
            plans=self.plans._replace(is_in_force=True),
            readings=list(filter(holds, self.readings)),
        )

    def after_lapse(self, jump_s: float) -> "Memory":
        """Without what has a time. The limits stay, since a gateway may not send them again."""
        kept = self._replace(readings=[it for it in self.readings if isinstance(it, Standing)])
        return kept._replace(live_prices=frozenset(), decision=None) if jump_s else kept

    def with_record(self, stored: "Memory") -> "Memory":
        return self._replace(history=stored.history, intervals=stored.intervals, days=stored.days)


def recover_database(
    files: StateDirectory, notes: Notes, clock: Clock, faults: Faults
) -> Memory | None:
    """None if it cannot be read just now. Raises for a newer format."""
    path = files.database
    try:
        try:
            return _read(path, notes, clock) if path.exists() else Memory()
        except Damaged as error:
            _announce(faults, error, rebuild(path), "; what could be read was carried over")
            return _read(path, notes, clock)
    except (Unavailable, Damaged, OSError) as error:
        faults.report(Problem.DISK, f"{error}; running without the stored record until it can")
        return None


def recover_plans(files: StateDirectory, faults: Faults) -> Plans:
    files.remove_dead_drafts()
    model = recover_file(files.model, archive.load_model, faults) or Model()
    plan = recover_file(files.plan, archive.load_plan, faults)
    planned_at = plan.request.start * INTERVAL_S if plan else None
    return Plans(model, stamp_of(files.model), plan, planned_at)


def stamp_of(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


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


def recent_history(database: Database, now: int, shadow: bool) -> History:
    """As much as a plan can use."""
    return database.history(now - max(KEPT_BEHIND, METER_DAYS * PER_DAY), now + KEPT_AHEAD, shadow)


def _announce(faults: Faults, error: Damaged, aside: Path, outcome: str) -> None:
    message = f"{error}: it was set aside as {aside.name}{outcome}"
    if earlier := faults.present().get(Problem.DAMAGED_FILE):
        log.warning("%s", earlier)  # only the last stays on show
    faults.mention(Problem.DAMAGED_FILE, message, for_s=86_400)


def _read(path: Path, notes: Notes, clock: Clock) -> Memory:
    now, shadow = clock.now(), notes.shadow
    interval, choice = interval_at(now), None
    if not path.stat().st_size:
        raise Damaged(path, "it is empty")
    try:
        database = Database(path)
    except Unavailable:
        database = Database(path, read_only=True)
    with database:
        database.verify()
        notes.add_stored(database.notes())
        for record in database.decisions(interval * INTERVAL_S, now + 1):
            if record.shadow == shadow and record.reason in TRADING and record.price is not None:
                limit = Limit(record.limited_by) if record.limited_by else None
                choice = Choice(interval, record.price, record.power_kw, limit)
        memory = Memory(
            recent_history(database, interval, shadow),
            database.latest_intervals(shadow, KEPT_INTERVALS),
            database.daily_totals(shadow),
        )
        # After a reboot or a jump the time may be wrong, and a stored price pass for the present.
        offset = notes.kept("clock")
        if not (isinstance(offset, int | float) and abs(clock.offset() - offset) <= JUMP_S):
            return memory
        decision = Decision(now, 0.0, Reason.OFFLINE, now, choice=choice)
        return memory._replace(live_prices=database.heard_from(interval - 1), decision=decision)
