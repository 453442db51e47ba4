"""Finds columns by their names, whatever the case and the spacing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

from controller.errors import UserError
from controller.files.cells.rows import NotPrices, quoted, tidy

UNNAMED = "Unnamed: 0"  # a first column with no name, as pandas calls it


@dataclass(frozen=True)
class Header:
    format_name: str
    cells: Sequence[str]
    roles: Mapping[str, int]
    """The position of the column that has each role."""

    @cached_property
    def columns(self) -> dict[str, int]:
        """Those, and the others under their positions, since any may say something of a row."""
        others = (at for at in range(len(self.cells)) if at not in self.roles.values())
        return {**self.roles, **{str(at): at for at in others}}

    @property
    def titles(self) -> dict[str, str]:
        return {role: tidy(self.cells[at]) for role, at in self.columns.items()}


class Recogniser(Protocol):
    def header(self, cells: Sequence[str], place: str) -> Header | None:
        """`place` is the row's, for messages."""

    def refusal(self, name: str, rows: Sequence[Sequence[str]]) -> NotPrices:
        """Why none of a file's first rows is a header."""


def find_columns(
    cells: Sequence[str], names: Mapping[str, Sequence[str]], place: str
) -> dict[str, int]:
    """The position for each role that has one of its names among `cells`."""
    keys, columns = [key_of(cell) for cell in with_first_named(cells)], {}
    for role, choices in names.items():
        if name := next((name for name in choices if key_of(name) in keys), None):
            alike = [at for at, key in enumerate(keys) if key == key_of(name)]
            if len(alike) > 1:  # they may differ in a sign or a currency
                exact = [at for at in alike if _unspaced(cells[at]) == _unspaced(name)]
                if len(exact) != 1:
                    titles = " and ".join(quoted(cells[at]) for at in alike[:2])
                    raise UserError(f"{place}: two columns are named alike, {titles}")
                alike = exact
            columns[role] = alike[0]
    return columns


def _unspaced(name: str) -> str:
    return re.sub("[ _]", "", tidy(name).casefold())


def with_first_named(cells: Sequence[str]) -> Sequence[str]:
    return [UNNAMED, *cells[1:]] if cells and not tidy(cells[0]) else cells


def likeliest_header(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first of the rows with the most cells that are filled, but for an unnamed first one."""
    filled = ([tidy(cell) for cell in with_first_named(row) if tidy(cell)] for row in rows)
    return max(filled, key=len, default=[])


@lru_cache(maxsize=1024)
def key_of(name: str) -> str:
    """Only a price's unit is dropped: `(UTC)` or `(kWh)` would change what a column means."""
    unit = r"[(\[][^()\[\]]*(?:mwh|(?:/|per) ?kwh)[^()\[\]]*[)\]]"
    return "".join(filter(str.isalnum, re.sub(unit, "", tidy(name).casefold())))
