"""Dates and times in their many spellings.

A column has few shapes, such as `0000-00-00T00:00:00-00:00`. Each shape is matched once, and its
digits are then read for all rows together, which is what makes years of stamps quick.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.errors import UserError
from controller.files.cells.rows import Mask, Rows, Whole, tidy
from controller.files.options import DateOrder

HOUR_S, DAY_S = 3600, 86_400
FIRST_YEAR, LAST_YEAR = 1990, 2099
OFFSETS_H = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}

_MAX_CHARS = 48
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="M8[M]")
    .astype("M8[D]")
    .astype(np.int64)
)
_DATES = [
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<day>00?)\.?[- ](?P<name>[a-z]{3,9})\.?[-, ]+(?P<year>0000|00)",
    r"(?P<name>[a-z]{3,9})\.? (?P<day>00?),? (?P<year>0000)",
    r"(?P<first>00?)[-/.] ?(?P<second>00?)[-/.] ?(?P<third>0000|00)",
]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>00?):(?P<minute>00)(?::(?P<seconds>00)(?:[.,](?P<tenths>0)0*)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:(?:utc|gmt)?(?P<sign>[-+])(?P<offset_h>00):?(?P<offset_min>00)?"
    rf"|\(?(?P<zone>{'|'.join(OFFSETS_H)})\)?)?)?"
)
_SPELLINGS = [re.compile(rf" *{_WEEKDAY}{date}{_TIME} *") for date in _DATES]
_DATED = re.compile(
    rf"\W*{_WEEKDAY}(?:\d|(?:{'|'.join(name[:3] for name in _MONTHS)})[a-z]*\W+\d)", re.IGNORECASE
)
_PLAIN = bytes(range(32, 127))
_ZEROED = bytes.maketrans(b"123456789", b"000000000")


@dataclass(frozen=True)
class Times:
    wall_s: Whole
    """What the clock showed, as seconds since it showed 1970."""
    offset_s: NDArray[np.float64]
    """From UTC. It is NaN for a stamp that states none."""
    length_s: Whole | None = None
    """Of the periods, where the stamps are ranges."""

    def only(self, mask: Mask) -> "Times":
        length_s = None if self.length_s is None else self.length_s[mask]
        return Times(self.wall_s[mask], self.offset_s[mask], length_s)


def looks_dated(cell: str) -> bool:
    """It begins as a stamp does, whether or not it is a sound one. A note or a footer does not."""
    return bool(_DATED.match(cell))


def read_times(
    rows: Rows, role: str, asked: DateOrder | None, usual: DateOrder | None, warnings: list[str]
) -> Times:
    """`asked` is the user's order of day and month, and `usual` that of the file's format."""
    days, clock_s = np.zeros(len(rows), np.int64), np.zeros(len(rows), np.int64)
    offset_s = np.full(len(rows), np.nan)
    unordered = []
    for at, shape in _shapes(rows, role):
        clock_s[at], offset_s[at] = shape.clock_s(), shape.offset_s()
        if shape.has("first"):
            unordered.append((at, shape))
        else:
            days[at] = _days(shape.number("year"), shape.month(), shape.number("day"))
    if unordered:
        readings = {order: days.copy() for order in _orders(unordered[0][1], asked, usual)}
        for order, reading in readings.items():
            for at, shape in unordered:
                reading[at] = shape.days_if(order)
        days = _settle_order(rows, role, readings, asked, usual, warnings)
    if (wrong := (days < 0) | (clock_s < 0) | (np.abs(offset_s) > 14 * 3600)).any():
        remark = f"is not a real date and time from {FIRST_YEAR} to {LAST_YEAR}"
        raise UserError(rows.about(wrong.argmax(), role, remark))
    return Times(days * DAY_S + clock_s, offset_s)


@dataclass(frozen=True)
class _Shape:
    """Stamps that differ only in their digits. Impossible dates and times come out as -1."""

    match: re.Match[str]
    characters: NDArray[np.uint8]

    def has(self, field: str) -> bool:
        return self.match.groupdict().get(field) is not None

    def number(self, field: str) -> Whole:
        value = np.zeros(len(self.characters), np.int64)
        for position in range(*self.match.span(field)):
            value *= 10
            value += self.characters[:, position] - ord("0")
        return value

    def month(self) -> Whole:
        if not self.has("name"):
            return self.number("month")
        named = (n for n, name in enumerate(_MONTHS, 1) if name.startswith(self.match["name"]))
        return np.full(len(self.characters), next(named, 0))

    def days_if(self, order: DateOrder) -> Whole:
        parts = dict(zip(order, map(self.number, ("first", "second", "third")), strict=True))
        return _days(parts["y"], parts["m"], parts["d"])

    def clock_s(self) -> Whole:
        hour, minute, seconds = map(self.number, ("hour", "minute", "seconds"))
        real = (minute < 60) & (seconds < 60)
        if self.has("half"):
            real &= hour <= 12
            hour = hour % 12 + (12 if self.match["half"] == "p" else 0)
        # Spreadsheets keep times as fractions of a day, and so write 00:04:59.999.
        clock_s = hour * 3600 + minute * 60 + seconds + (self.number("tenths") >= 5)
        return np.where(real & (clock_s <= DAY_S), clock_s, -1)

    def offset_s(self) -> Whole | float:
        if not self.has("sign"):
            return OFFSETS_H.get(self.match["zone"], np.nan) * HOUR_S
        size = self.number("offset_h") * 3600 + self.number("offset_min") * 60
        return -size if self.match["sign"] == "-" else size


def _shapes(rows: Rows, role: str) -> Iterator[tuple[Whole, _Shape]]:
    cells = rows.cells[role]
    if "".join(cells).encode().translate(None, _PLAIN):
        cells = [tidy(c).replace("−", "-").encode("ascii", "replace").decode() for c in cells]
    width = min(max(map(len, cells)), _MAX_CHARS) + 1
    stamps = np.array(cells, f"S{width}")
    characters = stamps.view(np.uint8).reshape(-1, width)
    shapes = np.frombuffer(stamps.tobytes().translate(_ZEROED), stamps.dtype)
    left = np.arange(len(cells))
    while len(left):
        shape = shapes[0].decode().lower()
        match = next(filter(None, (spelling.fullmatch(shape) for spelling in _SPELLINGS)), None)
        if not match or len(shape) > _MAX_CHARS:
            raise UserError(rows.about(left[0], role, _why_not(shape, rows.origin.titles[role])))
        alike = shapes == shapes[0]
        yield left[alike], _Shape(match, characters[left[alike]])
        left, shapes = left[~alike], shapes[~alike]


def _why_not(shape: str, title: str) -> str:
    if not title and shape.isdigit():
        return "is a row's number; name the column of stamps with --time-column"
    if re.fullmatch(r"0{10}(000)?", shape.strip()):
        return "may be Unix time, which is not read; write it like 2024-01-31T14:05:00Z"
    if re.fullmatch(r"00000([.,]0*)?", shape.strip()):
        return "is a spreadsheet's serial number; format the column as a date and time"
    return "is not a date and time; write it like 2024-01-31T14:05:00-05:00"


def _days(year: Whole, month: Whole, day: Whole) -> Whole:
    """Since 1970."""
    year = np.where(year < 100, FIRST_YEAR + (year - FIRST_YEAR) % 100, year)
    real = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(real, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + day - 1
    return np.where(real & (days < _MONTH_STARTS[months + 1]), days, -1)


def _orders(shape: _Shape, asked: DateOrder | None, usual: DateOrder | None) -> list[DateOrder]:
    if asked and not usual:
        return [asked]
    could_be_a_year = len(shape.match["first"]) == 2 and len(shape.match["third"]) == 2
    return [order for order in DateOrder if could_be_a_year or order != DateOrder.YEAR_FIRST]


def _settle_order(
    rows: Rows,
    role: str,
    readings: dict[DateOrder, Whole],
    asked: DateOrder | None,
    usual: DateOrder | None,
    warnings: list[str],
) -> Whole:
    possible = {order: days for order, days in readings.items() if days.min() >= 0}
    if not possible:
        return min(readings.values(), key=lambda days: int((days < 0).sum()))
    first, *others = possible.values()
    doubtful = np.any([days != first for days in others], axis=0)
    if not doubtful.any():
        return first
    if usual:
        # A spreadsheet may have turned an operator's dates round. Its file names stay as they were.
        digits = re.findall(r"\d{8}", rows.origin.name.rpartition("/")[2])
        named = [days for days in possible.values() if _compact(days.min()) in digits]
        if len(named) == 1:
            return named[0]
    if asked in possible:
        return possible[asked]
    spans = {order: np.ptp(days) for order, days in possible.items()}
    as_published = usual is DateOrder.DAY_FIRST or "/" in rows.cells[role][0]
    if usual in possible and as_published and spans[usual] == min(spans.values()):
        if list(spans.values()).count(spans[usual]) > 1:
            warnings.append(
                f"dates that could have the day or the month first are read in the operator's "
                f"order, {usual}; if a spreadsheet has turned them round, use --date-order"
            )
        return possible[usual]
    row = doubtful.argmax()
    choices = (
        f"--date-order {o} for {np.datetime64(int(d[row]), 'D')}" for o, d in possible.items()
    )
    raise UserError(
        rows.about(row, role, f"could have the day or the month first; use {', or '.join(choices)}")
    )


def _compact(day: int) -> str:
    return str(np.datetime64(int(day), "D")).replace("-", "")
