"""Finds columns by their names, whatever the case and the spacing."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from controller.errors import UserError
from controller.files.cells.rows import NotPrices, quoted, tidy

HEADER_WITHIN_ROWS = 50


@dataclass(frozen=True)
class Header:
    format_name: str
    columns: Mapping[str, int]
    """The position of the column that has each role."""
    width: int


Recognise = Callable[[Sequence[str], str], Header | None]
"""Takes a row's cells, and its place for messages."""


def find_columns(
    cells: Sequence[str], names: Mapping[str, Sequence[str]], place: str
) -> dict[str, int]:
    """The position for each role that has one of its names among `cells`."""
    keys, columns = [_key(cell) for cell in cells], {}
    for role, choices in names.items():
        if key := next((key for key in map(_key, choices) if key in keys), None):
            columns[role] = keys.index(key)
            if keys.count(key) > 1:
                raise UserError(f"{place}: two columns are named {quoted(cells[columns[role]])}")
    return columns


def unrecognised(name: str, rows: Sequence[Sequence[str]]) -> NotPrices:
    widest = max(([cell for cell in row if cell.strip()] for row in rows), key=len, default=[])
    found = f" Its columns seem to be {', '.join(map(quoted, widest[:20]))}." if widest else ""
    return NotPrices(
        f"{name} has no header that we know, such as interval_start,rt_price,da_price.{found} "
        "Name them with --time-column, --stamps, and --rt-column or --da-column"
    )


@lru_cache(maxsize=256)
def _key(name: str) -> str:
    """Only a unit per MWh is dropped: `(UTC)` or `($/kWh)` would change what a column means."""
    without_unit = re.sub(r"[(\[][^()\[\]]*mwh[^()\[\]]*[)\]]", "", tidy(name).casefold())
    return "".join(filter(str.isalnum, without_unit))
