"""Prices as people write them: `$1,234.50`, `(12.30)`, `1.234,5`. A missing one is NaN."""

import math
import re
from collections.abc import Sequence

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Rows, tidy
from controller.files.options import DecimalMark
from controller.history import Prices

MAX_PRICE_PER_MWH = 1e7
MAX_READING = 1e12  # a running total, in Wh

_MISSING = re.compile(
    r"|-+|–|—|na|n/[ae]|nan|null|none|unavailable|unknown|#n/a|#[a-z/0]+[!?]", re.IGNORECASE
)
_UNIT = re.compile(r"(?:US|AU?)?\$|[€£]|USD|AUD|EUR|GBP|/ ?MWh", re.IGNORECASE)
_SPELLING = {
    mark: re.compile(
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+|(?=[{point}]\d))"
        rf"(?:[{point}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, point, groups in [(DecimalMark.POINT, ".", ","), (DecimalMark.COMMA, ",", ".")]
}


def read_numbers(
    rows: Rows, roles: Sequence[str], decimal: DecimalMark | None, warnings: list[str]
) -> list[Prices]:
    """The columns' prices. The file's own evidence of its decimal mark comes before `decimal`."""
    mark = _mark_shown(rows, roles) or decimal
    has_points = mark is DecimalMark.POINT if mark else rows.origin.favours_decimal_point

    def price(cell: str) -> float:
        if _MISSING.fullmatch(cell):
            if cell:
                warnings.append(f"{rows.origin.name}: {cell!r} is taken for a missing value")
            return math.nan
        return _choose(_readings(cell), mark, "," not in cell and rows.origin.favours_decimal_point)

    columns = []
    for role in roles:
        plain = _plain(rows.cells[role]) if has_points else None
        columns.append(prices := rows.convert(role, price, np.float64) if plain is None else plain)
        limit = MAX_PRICE_PER_MWH if role in ("price", "rt", "da") else MAX_READING
        if (absurd := np.abs(prices) >= limit).any():
            raise UserError(rows.about(absurd.argmax(), role, "is too large to be real"))
    return columns


def _plain(cells: Sequence[str]) -> Prices | None:
    """Most columns have bare numbers and blanks alone, and those are quick to read."""
    if not (together := "".join(cells)):
        return np.full(len(cells), np.nan)
    if together.encode().translate(None, b"0123456789.- "):
        return None
    try:
        return np.array(cells if all(cells) else [cell or "nan" for cell in cells], np.float64)
    except ValueError:
        return None


def _mark_shown(rows: Rows, roles: Sequence[str]) -> DecimalMark | None:
    """That of the first price that can be read in only one way."""
    for role in roles:
        for cell in rows.cells[role]:
            if ("." in cell or "," in cell) and len(readings := _readings(tidy(cell))) == 1:
                return next(iter(readings))
    return None


def _readings(cell: str) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark that makes sense of it."""
    text, sign = _UNIT.sub("", cell).replace("−", "-").replace("–", "-").strip(), -1
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    elif text.startswith("-"):
        text = text[1:]
    elif text.endswith("-"):
        text = text[:-1]
    else:
        text, sign = text.removeprefix("+"), 1
    readings = {}
    for mark, spelling in _SPELLING.items():
        if spelling.fullmatch(text.strip()):
            groups = "," if mark is DecimalMark.POINT else "."
            readings[mark] = sign * float(re.sub(f"[{groups} '’]", "", text).replace(",", "."))
    return readings


def _choose(
    readings: dict[DecimalMark, float], mark: DecimalMark | None, favours_point: bool
) -> float:
    if not readings:
        raise ValueError("is not a price or a power; leave the cell blank if it is missing")
    if mark in readings:
        return readings[mark]
    if mark:
        raise ValueError(f"does not fit the decimal {mark} of the other numbers")
    if len(set(readings.values())) > 1 and not favours_point:
        either = " or ".join(f"{value:g}" for value in readings.values())
        raise ValueError(f"could be {either}; say which with --decimal point or --decimal comma")
    return readings[DecimalMark.POINT]
