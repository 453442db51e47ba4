"""Brings back what an earlier run stored. A damaged file is set aside, never a reason to stop."""

import contextlib
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from controller.daemon.books.energy_and_profit import KEPT_INTERVALS
from controller.daemon.control.loop import JUMP_S
from controller.daemon.inputs.prices import LOOK_AHEAD, LOOK_BACK
from controller.daemon.site import Problem, Site
from controller.policy.decide import TRADING, Choice, Limit, Override
from controller.storage import archive
from controller.storage.database import Database, Unavailable
from controller.storage.directory import Damaged, set_aside
from controller.storage.salvage import rebuild
from controller.timegrid import INTERVAL_S, interval_at

log = logging.getLogger(__name__)

_Stored = TypeVar("_Stored")


def recover(site: Site) -> dict[str, Any]:
    """Runs before the loop starts. Returns the stored notes, and raises for a newer format."""
    site.model = load(site, site.files.model, archive.load_model) or site.model
    site.plan = load(site, site.files.plan, archive.load_plan)
    if site.plan:
        site.planned_at = site.plan.request.start * INTERVAL_S
    path = site.files.database
    try:
        try:
            return _read_database(site) if path.exists() else {}
        except Damaged as error:
            _announce(site, error, rebuild(path), "; what could be read was carried over")
            return _read_database(site)
    except (Unavailable, Damaged, OSError) as error:
        site.report(Problem.DISK, f"{error}; starting without the stored record")
        return {}


def load(site: Site, path: Path, loader: Callable[[Path], _Stored]) -> _Stored | None:
    try:
        try:
            return loader(path)
        except Damaged as error:
            _announce(site, error, set_aside(path), ", and will be made again")
    except FileNotFoundError:
        pass
    except OSError as error:
        site.mention(Problem.DAMAGED_FILE, f"cannot use {path}: {error.strerror}", for_s=86_400)
    return None


def _announce(site: Site, error: Damaged, aside: Path, outcome: str) -> None:
    message = f"{error}: it was set aside as {aside.name}{outcome}"
    if Problem.DAMAGED_FILE in site.passing:
        log.warning("%s", site.passing[Problem.DAMAGED_FILE][0])  # only the last stays on show
    site.mention(Problem.DAMAGED_FILE, message, for_s=86_400)


def _read_database(site: Site) -> dict[str, Any]:
    path, shadow, now = site.files.database, site.settings.site.shadow, site.clock.now()
    interval = interval_at(now)
    if not path.stat().st_size:
        raise Damaged(path, "it is empty")
    try:
        database = Database(path)
    except Unavailable:
        database = Database(path, read_only=True)
    with database:
        database.verify()
        site.prices.add_stored(database.history(interval - LOOK_BACK, interval + LOOK_AHEAD))
        intervals = database.latest_intervals(shadow, KEPT_INTERVALS)
        site.ledger.restore(intervals, database.daily_totals(shadow))
        notes = {}
        for name, text in database.notes().items():
            with contextlib.suppress(ValueError):
                notes[name] = json.loads(text)

        match notes.get(site.note_name("override")):
            case [float(kw) | int(kw), float(until) | int(until), float(at) | int(at)]:
                _resume(site, Override(kw, until), at)
        # After a reboot or a jump the time may be wrong, and a stored price pass for the present.
        match notes.get(site.note_name("clock")):
            case float(offset) | int(offset) if abs(now - site.clock.steady() - offset) <= JUMP_S:
                site.prices.live = database.heard_from(interval - 1)
                for record in database.decisions(interval * INTERVAL_S, now + 1):
                    if (
                        record.shadow == shadow
                        and record.reason in TRADING
                        and record.price is not None
                    ):
                        limit = Limit(record.limited_by) if record.limited_by else None
                        choice = Choice(interval, record.price, record.power_kw, limit)
                        site.decision = site.decision._replace(choice=choice)
    return notes


def _resume(site: Site, override: Override, set_at: float) -> None:
    """A clock that is behind cannot say how much is left, so only a stop goes on, in full."""
    now = site.clock.now()
    if set_at <= now < override.until:
        site.override = override
    elif now < set_at and override.power_kw == 0:
        site.set_override(override._replace(until=now + override.until - set_at))
    else:
        site.keep("override", None)
