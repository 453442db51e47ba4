"""The record of each time that an operator set the warranty's count of cycles.

It is a file of its own, since a damaged database is the commonest reason to need it.
"""

import json
import os
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from controller.policy.strategy import Strategy
from controller.storage.books import Books
from controller.storage.directory import Damaged, TooNew
from controller.timegrid import DAY
from controller.whole_files import replacing

VERSION = 1


class CycleCount(NamedTuple):
    time: str
    cycles: float
    """Used in that warranty year, by the battery's own count."""
    cycles_before: float
    """By the controller's."""
    counted_that_day_kwh: float
    """What the controller had counted on that day, which `cycles` includes."""
    note: str

    @property
    def day(self) -> date:
        return datetime.fromisoformat(self.time).date()


def discharged_by_day(
    days: Mapping[date, Books], count: CycleCount | None, strategy: Strategy
) -> dict[date, float]:
    """From about when trading began. A boot in 1970 must not pass for that."""
    traded = (day for day, totals in days.items() if totals.profit)
    first = min(traded, default=max(days, default=date.max)) - 7 * DAY
    discharged = {day: totals.discharged_kwh for day, totals in days.items() if day >= first}
    if not (count and strategy.warranty):
        return discharged
    used_kwh = count.cycles * strategy.terms.battery.energy_kwh
    return strategy.warranty.recounted(discharged, count.day, used_kwh, count.counted_that_day_kwh)


def load_counts(path: Path) -> list[CycleCount]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > VERSION:
            raise TooNew(path, stored["version"], VERSION)
        counts = [CycleCount(**each) for each in stored["counts"]]
        if not all(
            count.day and count.cycles + count.counted_that_day_kwh >= 0 for count in counts
        ):
            raise ValueError("a count is below zero")
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged(path, error) from None
    return counts


def save_counts(path: Path, counts: list[CycleCount]) -> None:
    body = {"version": VERSION, "counts": [it._asdict() for it in counts]}
    with replacing(path) as file:
        file.write(json.dumps(body, indent=1).encode())
        os.fchmod(file.fileno(), 0o644)  # root may write it, and the daemon must read it
