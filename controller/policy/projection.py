"""What the battery will probably do next. Its owner knows it as the outlook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple

from controller.history import Numbers
from controller.timegrid import INTERVAL_S, PER_HOUR

_PROBABLE = 0.6


class Event(NamedTuple):
    start: int
    end: int | None
    """None for a state that is reached."""
    what: str
    chance: float = 1.0


@dataclass(frozen=True, eq=False)
class Projection:
    start: int
    columns: Mapping[str, Numbers]
    """By interval from `start`, under their names in `/outlook.json`."""
    events: Sequence[Event]
    """In order of time."""

    @property
    def end(self) -> int:
        return self.start + len(self.columns["soc_percent"])

    def rows(self, now: int, clock: tzinfo, step: int = 1) -> list[dict[str, object]]:
        """Those after `now`. A longer step has the SoC at its start, and the means of the rest."""
        first = max(now + 1, self.start)
        return _rows(self, first + -first % step, step, clock)

    def summary(self, now: int, clock: tzinfo) -> str:
        """Such as "Full by 14:00; probably sells between 18:00 and 19:30"."""
        today, parts = _time(now, clock).date(), []
        for start, end, what, chance in self.events:
            if (end or start) <= now + 1:
                continue
            begins, ends = (_time(_on_a_quarter(at), clock) for at in (start, end or start))
            if end is None:
                part = f"{what} by {begins:%H:%M}"
            else:
                span = f"between {begins:%H:%M} and" if start > now + 2 else "until"
                verb = f"probably {what}" if chance >= _PROBABLE else f"perhaps {what}"
                part = f"{verb} {span} {ends:%H:%M}"
            if begins.date() > today:
                part, today = f"tomorrow, {part}", begins.date()
            parts.append(part)
        text = "; ".join(parts) or "little is likely to change"
        return text[0].upper() + text[1:]


@lru_cache(maxsize=2)
def _rows(ahead: Projection, first: int, step: int, clock: tzinfo) -> list[dict[str, object]]:
    """Each status has them, and the control loop makes that."""
    count, at = max(ahead.end - first, 0) // step, first - ahead.start
    columns = []
    for name, values in ahead.columns.items():
        steps = values[at : at + count * step].reshape(count, step)
        each = steps[:, 0] if name.startswith("soc") else steps.mean(axis=1)
        columns.append((each.round(2 if name.endswith("kw") else 1) + 0.0).tolist())
    starts = (_time(first + row * step, clock).isoformat() for row in range(count))
    names = ["interval_start", *ahead.columns]
    return [dict(zip(names, row, strict=True)) for row in zip(starts, *columns, strict=True)]


def _on_a_quarter(interval: int) -> int:
    return -(-interval // (PER_HOUR // 4)) * (PER_HOUR // 4)


def _time(interval: int, clock: tzinfo) -> datetime:
    return datetime.fromtimestamp(interval * INTERVAL_S, clock)
