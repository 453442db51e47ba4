"""Tables with a column for each period, unfolded so that each row has one reading."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain, pairwise

import numpy as np

from controller.files.cells.rows import NotPrices, Rows, tidy

_PERIOD = re.compile(
    r"[a-z _]*(\d{1,3})(?::\d\d)*(?: ?[ap]m)?(?: ?(?:[-–]|to) ?[\d:]+(?: ?[ap]m)?)?[a-z]?",
    re.IGNORECASE,
)
_STAMP = re.compile(r"\d+[-/.]\d+[-/.]\d+\b.*|\d{4}-\d\d-\d\dT.*")
_PER_DAY = (24, 48, 96, 144, 288)


def folded_columns(titles: Sequence[str], has_dates: bool) -> list[int]:
    """Those of a whole day's periods, beside a column of dates, or else those that are stamps."""
    title = _PERIOD if has_dates else _STAMP
    found = {at: match for at, cell in enumerate(titles) if (match := title.fullmatch(tidy(cell)))}
    if not has_dates:
        return list(found)
    numbers = [int(match[1]) for match in found.values()]
    is_day = len(numbers) in _PER_DAY and numbers[0] in (0, 1, 12)
    turns = [after for before, after in pairwise(numbers) if after < before]  # noon, or midnight
    return list(found) if is_day and len(turns) <= 2 and {*turns} <= {0, 1} else []


def periods_of_day(per_day: int, days: int) -> dict[str, list[str]]:
    """The cells that place each reading in its day: its first `minute`, and its `minutes`."""
    minutes = 1440 // per_day
    firsts = list(map(str, range(0, 1440, minutes)))
    return {"minute": firsts * days, "minutes": [str(minutes)] * (per_day * days)}


def unfolded(rows: Rows) -> Rows:
    titles = rows.origin.titles
    folded = [role for role in rows.cells if role.startswith("reading ")]
    beside = [role for role in rows.cells if not role.startswith("reading ")]
    cells = {role: [cell for cell in rows.cells[role] for _ in folded] for role in beside}
    by_row = zip(*(rows.cells[role] for role in folded), strict=True)
    cells["reading"] = list(chain.from_iterable(by_row))
    if "time" in cells:
        cells |= periods_of_day(len(folded), len(rows))
    else:
        cells["time"] = [titles[role] for role in folded] * len(rows)
    return Rows(rows.origin, np.repeat(rows.lines, len(folded)), cells)


def refuse_column_for_each_hour(name: str, titles: Iterable[str]) -> None:
    numbers = {int(match[1]) for title in titles if (match := _PERIOD.fullmatch(title))}
    if numbers >= set(range(1, 24)):
        raise NotPrices(
            f"{name} has a column for each hour or period of the day, which is read only from a "
            "meter, beside a date and an NMI or a channel; reshape it so that each row has one "
            "stamp and its value"
        )
