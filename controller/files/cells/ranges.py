"""Stamps that give both ends of their period: `31.01.2024 14:00 - 14:15`, or `31.01.2024 14-15`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Rows, Whole, tidy

_HALF_DAY_MINUTES = 720  # lengths are taken modulo this, so neither the date nor AM or PM matters
_ODD_OFFSETS = {(2, 30), (3, 30), (4, 30), (9, 30)}  # those behind UTC that are not whole hours
_SECONDS = r"(?::\d\d(?:\.\d+)?)?"
_HALF = r" ?[ap]\.?m\.?"
_ZONE = r" ?\(?(?![ap]m)[a-z]{1,4}\)?|[-+]\d\d:?\d\d"
_RANGE = re.compile(
    rf"(?P<start>.*?\d[ t,]+(?P<hour>\d\d?):(?P<minute>\d\d){_SECONDS}(?P<half>{_HALF})?"
    rf"(?P<zone>{_ZONE})?)(?P<dash> ?(?:[-–—~/]|to|bis) ?)(?P<date>\w[^:]*\d[ t,]+)?"
    rf"(?P<end_hour>\d\d?):(?P<end_minute>\d\d){_SECONDS}(?(half){_HALF})(?P<end_zone>{_ZONE})?",
    re.IGNORECASE,
)
_BARE_HOURS = re.compile(r"(?<=\d) +(\d\d?) ?[-–—] ?(\d\d?)$")


def split_ranges(rows: Rows) -> tuple[Rows, Whole | None]:
    """If the stamps are ranges, the rows with their starts alone, and the periods' lengths."""
    if not _match(rows.cells["time"][0]):
        return rows, None
    if not _are_ranges([m for cell in rows.cells["time"][:100] if (m := _match(cell))]):
        return rows, None
    starts, minutes = [], np.empty(len(rows), np.int64)
    for row, cell in enumerate(rows.cells["time"]):
        if not (match := _match(cell)):
            raise UserError(rows.about(row, "time", "is not a range like the stamps before it"))
        shares_zone = match["end_zone"] and not (match["zone"] or match["date"])
        starts.append(match["start"] + (match["end_zone"] if shares_zone else ""))
        minutes[row] = _minutes(match)
    minutes += minutes % 5 == 4  # 14:00-14:14
    # A period across a clock change seems an hour longer or shorter than it is.
    odd = (minutes == 0) | (minutes > 60)
    if (wrong := (minutes % 5 != 0) | (odd & (odd.mean() > 0.5))).any():
        remark = "is not a period of 5, 10, ... or 60 minutes"
        raise UserError(rows.about(wrong.argmax(), "time", remark))
    return replace(rows, cells={**rows.cells, "time": starts}), ((minutes - 1) % 60 + 1) * 60


def _match(cell: str) -> re.Match[str] | None:
    return _RANGE.fullmatch(_BARE_HOURS.sub(r" \1:00 - \2:00", tidy(cell)))


def _minutes(match: re.Match[str]) -> int:
    hours = int(match["end_hour"]) - int(match["hour"])
    return (hours * 60 + int(match["end_minute"]) - int(match["minute"])) % _HALF_DAY_MINUTES


def _are_ranges(matches: Sequence[re.Match[str]]) -> bool:
    """`04:00-05:00` may be a time and an offset. But an offset stays put as the time moves on."""
    first = matches[0]
    if first["date"] or first["end_zone"] or first["dash"] not in ("-", " -"):
        return True
    ends = {(int(match["end_hour"]), int(match["end_minute"])) for match in matches}
    if any(hour > 12 or (minute and (hour, minute) not in _ODD_OFFSETS) for hour, minute in ends):
        return True
    return len(set(map(_minutes, matches))) < len(ends)
