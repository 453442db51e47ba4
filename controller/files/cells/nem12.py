"""NEM12, Australia's file of meter data, as a table with a row for each reading.

A 200 record names a channel, and each 300 record after it has one day's readings. A 400 record
says which of them are null. The 100 and 900 records, which open and close it, are often missing.
"""

import csv
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from controller.errors import UserError
from controller.files.cells.folded import periods_of_day
from controller.files.cells.header import Header
from controller.files.cells.rows import Origin, Rows, quoted, tidy

_TITLES = {"site": "NMI", "channel": "NMISuffix", "unit": "UOM", "time": "IntervalDate"}
HEADER = Header("NEM12", list(_TITLES.values()), {role: at for at, role in enumerate(_TITLES)})
OPENING = re.compile(
    r'[" ]*(?:100[" ]*(?=.[" ]*NEM1)|200[" ]*(?=.[" ]*[\w.+]+[" ]*.[" ]*(?:[A-Z]\w)+\b)'
    r'|300[" ]*(?=.[" ]*\d{8}\b))(?P<delimiter>[,;\t|])',
    re.IGNORECASE,
)

_STEPS_MINUTES = ("1", "5", "10", "15", "30", "60")
_QUALITY = re.compile(r"[AEFNSV]\d*", re.IGNORECASE)


@dataclass
class _Channel:
    site: str
    promised: str
    """The suffixes of all the site's channels, run together."""
    suffix: str
    unit: str
    per_day: int
    days: list[tuple[int, str, list[str]]] = field(default_factory=list)
    """The line, date and readings of each."""

    def rows(self, origin: Origin) -> Rows:
        count = self.per_day * len(self.days)
        cells = {
            "site": [self.site] * count,
            "channel": [self.suffix] * count,
            "unit": [self.unit] * count,
            "time": [date for _, date, readings in self.days for _ in readings],
            "reading": [reading for _, _, readings in self.days for reading in readings],
            **periods_of_day(self.per_day, len(self.days)),
        }
        return Rows(origin, np.repeat([line for line, _, _ in self.days], self.per_day), cells)


def blocks(
    lines: Iterable[str], origin: Origin, delimiter: str, first_line: int, warnings: list[str]
) -> Iterator[Rows]:
    channels: list[_Channel] = []
    is_opened = is_closed = False
    place = origin.name
    for number, line in enumerate(lines, first_line):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        kind = tidy(cells[0]) if cells else ""
        if not kind.isdigit() and not any(map(_is_reading, cells[2:])):
            continue  # a blank line, or a note
        place = origin.at(number)
        is_opened, is_closed = is_opened or kind == "100", kind == "900"
        try:
            _take(kind, [cell.strip() for cell in cells], number, line.endswith("\n"), channels)
        except ValueError as problem:
            raise UserError(f"{place}: {problem}") from None
    if not is_closed:
        if lack := _lack(channels):
            raise UserError(f"{place}: the file is cut off after this line: {lack}")
        if is_opened:
            warnings.append(f"{place}: no 900 record follows, so the file may be cut off")
    return (channel.rows(origin) for channel in channels if channel.days)


def _take(kind: str, cells: list[str], line: int, is_whole: bool, channels: list[_Channel]) -> None:
    if kind == "100" and cells[1:2] and cells[1].upper() == "NEM13":
        raise ValueError("this is NEM13, with a reading every few months; ask for NEM12")
    if kind == "200":
        if len(cells) < 9 or cells[8].lstrip("0") not in _STEPS_MINUTES:
            raise ValueError("a 200 record's ninth cell must be the minutes of its interval")
        channels.append(_Channel(cells[1], cells[2], cells[4], cells[7], 1440 // int(cells[8])))
    elif kind == "300":
        if not channels:
            raise ValueError("no 200 record before it says what these readings are")
        readings = _readings(cells[2:], channels[-1].per_day, is_whole)
        channels[-1].days.append((line, cells[1], readings))
    elif kind == "400":
        if not channels or not channels[-1].days:
            raise ValueError("a 400 record must follow a 300 record")
        _blank_nulls(cells, channels[-1].days[-1][2])
    elif kind not in ("100", "500", "900"):
        raise ValueError(f"{quoted(kind)} is no record of NEM12; is the file cut off or damaged?")


def _readings(cells: list[str], per_day: int, is_whole: bool) -> list[str]:
    """They end at the quality flag, or else with a line that is whole."""
    count = next((at for at, c in enumerate(cells) if c[:1].isalpha() and _QUALITY.fullmatch(c)), 0)
    quality = cells[count].upper() if count else ""
    count = count or max((at + 1 for at, cell in enumerate(cells) if cell), default=0)
    if not quality and not is_whole:
        raise ValueError("the file is cut off in the middle of this row")
    if count != per_day:
        raise ValueError(f"{count} readings, where the 200 record's interval needs {per_day}")
    if "-" in "".join(readings := cells[:count]):
        for reading in filter(re.compile(r"-[.,0]*[1-9]").match, readings):
            raise ValueError(f"{quoted(reading)} is negative, which no reading of NEM12 is")
    return [""] * count if quality == "N" else list(map(sys.intern, readings))


def _blank_nulls(cells: list[str], readings: list[str]) -> None:
    first, last = (int(cell) if cell.isdigit() else 0 for cell in [*cells, "", ""][1:3])
    if len(cells) < 4 or not 1 <= first <= last <= len(readings):
        raise ValueError(f"a 400 record must name intervals from 1 to {len(readings)}, and a flag")
    if cells[3].upper() == "N":
        readings[first - 1 : last] = [""] * (last - first + 1)


def _lack(channels: list[_Channel]) -> str | None:
    """What shows that more was to come, in a file with no closing record."""
    if not channels or not (last := channels[-1]).days:
        return "no readings follow"
    ends = {c.suffix: c.days[-1][1] for c in channels if c.site == last.site and c.days}
    if missing := set(re.findall(r"[EB]\d", last.promised)) - ends.keys():
        return f"channel {min(missing)} is announced, and has no readings"
    if (end := ends[last.suffix]) < max(ends.values()):
        return f"channel {last.suffix} ends on {end}, and another on {max(ends.values())}"
    return None


def _is_reading(cell: str) -> bool:
    return bool(re.fullmatch(r" *\d*[.,]?\d+ *", cell))
