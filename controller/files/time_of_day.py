"""Sorts out a time of day and a period's number, whichever column a file keeps them in."""

import re
from dataclasses import replace

from controller.files.cells.rows import Rows, tidy
from controller.files.numbered_periods import is_number

_DATE_AND_HOUR = re.compile(r"(\d+[-/.]\d+[-/.]\d+) +(\D{0,5}\d\d?\D?)")
_RANGE = re.compile(r"[\d:.]+ ?[-–] ?[\d:.]+")
_NO_COLON = re.compile(r"(?<![\d:.])(\d\d)(?:[.h]?(\d\d)|h)(?![\d:.])")  # 1430, 14.30 or 14h


def with_clock(rows: Rows) -> Rows:
    """A time of day joins its date. Numbers in its place are those of hours or periods."""
    cells, titles = dict(rows.cells), dict(rows.origin.titles)
    if "clock" in cells:
        clocks, title = cells.pop("clock"), titles.pop("clock")
    elif "period" in cells and _RANGE.fullmatch(tidy(cells["period"][0])):
        clocks, title = cells.pop("period"), titles.pop("period")
    elif "period" not in cells and _DATE_AND_HOUR.fullmatch(tidy(cells["time"][0])):
        parts = [tidy(cell).partition(" ") for cell in cells["time"]]
        cells["time"], clocks = [part[0] for part in parts], [part[2] for part in parts]
        title = titles["time"]
    else:
        return rows
    if "period" in cells or is_number(clocks[0]):
        role = "hour" if "period" in cells else "period"
        cells[role], titles[role] = clocks, title
    else:
        dates = {c: re.sub(r"[T ]00?:00(:00)?$", "", tidy(c)) for c in set(cells["time"])}
        times = {c: _NO_COLON.sub(lambda m: f"{m[1]}:{m[2] or '00'}", c) for c in set(clocks)}
        stamps = zip(cells["time"], clocks, strict=True)
        cells["time"], titles["clock"] = [f"{dates[d]} {times[c]}" for d, c in stamps], title
    return Rows(replace(rows.origin, titles=titles), rows.lines, cells)
