"""The cells of the columns that matter, each able to say where it came from."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from operator import itemgetter
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from controller.errors import UserError

Mask = NDArray[np.bool_]
Whole = NDArray[np.int64]

FLAGS = dict.fromkeys(("y", "yes", "true", "1"), True) | dict.fromkeys(
    ("n", "no", "false", "0"), False
)
_LISTED = 25


class NotPrices(UserError):
    """The file is of no format that we know, as opposed to a price file with a fault."""


def tidy(cell: str) -> str:
    """Without padding, and with full-width letters, odd spaces and accents in their usual form."""
    return unicodedata.normalize("NFKC", cell).strip(" \t\n\0\u200b\ufeff")


def flag(cell: str) -> bool:
    if cell.lower() not in FLAGS:
        raise ValueError("should be Y or N, or true or false")
    return FLAGS[cell.lower()]


def printable(text: str) -> str:
    """Safe for a terminal: a name in a file cannot move the cursor or start a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:60] + "…")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + more


@dataclass(frozen=True)
class Origin:
    """A text file, or one sheet of a workbook."""

    name: str
    titles: Mapping[str, str]
    """Each column's name, by its role."""
    line_word: str = "line"
    favours_decimal_point: bool = True
    caption: Sequence[str] = ()
    """The lines above the header."""
    units: dict[str, str] = field(default_factory=dict)
    """What a row under the header, or a column beside it, says that a role's values are in."""

    def at(self, line: int) -> str:
        return f"{self.name}, {self.line_word} {line}"


@dataclass(frozen=True)
class Rows:
    origin: Origin
    lines: Whole
    cells: Mapping[str, list[str]]
    """By the column's role, such as `time` or `price`. One with no role is under its position."""

    @classmethod
    def of(
        cls, origin: Origin, rows: Mapping[int, Sequence[str]], columns: Mapping[str, int]
    ) -> Self:
        """From whole rows, by their line."""
        cells = {role: list(map(itemgetter(at), rows.values())) for role, at in columns.items()}
        return cls(origin, np.fromiter(rows, np.int64, len(rows)), cells)

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        first = blocks[0]
        cells = {r: list(chain.from_iterable(b.cells[r] for b in blocks)) for r in first.cells}
        return cls(first.origin, np.concatenate([block.lines for block in blocks]), cells)

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, mask: Mask) -> Self:
        if mask.all():
            return self
        kept = np.flatnonzero(mask).tolist()
        cells = {role: [column[row] for row in kept] for role, column in self.cells.items()}
        return replace(self, lines=self.lines[mask], cells=cells)

    def distinct(self, role: str) -> Iterable[str]:
        column = self.cells[role]
        is_constant = column and column[0] == column[-1] and column.count(column[0]) == len(column)
        return column[:1] if is_constant else dict.fromkeys(column)

    def asides(self) -> list[str]:
        """What the file says beside its table: a caption, and a first row's cells with no role."""
        firsts = (tidy(cells[0]) for role, cells in self.cells.items() if role.isdigit())
        return [*self.origin.caption, *firsts]

    def convert(self, role: str, meaning: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        """Each cell's meaning, worked out once for each spelling. A ValueError says why not."""
        column, meanings = self.cells[role], {}
        for cell in self.distinct(role):
            try:
                meanings[cell] = meaning(tidy(cell))
            except ValueError as problem:
                raise UserError(self.about(column.index(cell), role, str(problem))) from None
        return np.fromiter(map(meanings.__getitem__, column), dtype, len(column))

    def about(self, row: int | np.integer[Any], role: str, remark: str) -> str:
        return f"{self.origin.at(self.lines[row])}: {quoted(self.cells[role][row])} {remark}"
