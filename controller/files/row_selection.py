"""Keeps the rows that are prices at the one location that is wanted."""

import difflib
import re

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Rows, quoted, tidy
from controller.files.formats import VALUE_ROLES

_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|mean|min(imum)?|max(imum)?):?", re.IGNORECASE)
_LISTED = 20


def without_remarks(rows: Rows, warnings: list[str]) -> Rows:
    """Drops empty rows, units, repeated headers, notes and totals: their stamps have no digit."""
    stamps = rows.cells["time"]
    if not stamps or (min(stamps)[:1].isdigit() and max(stamps)[:1].isdigit()):
        return rows
    dated = rows.convert("time", _has_digit, bool)
    for row in np.flatnonzero(~dated):
        prices = " ".join(rows.cells[role][row] for role in VALUE_ROLES if role in rows.cells)
        place = rows.origin.at(rows.lines[row])
        if "kwh" in prices.lower():
            raise UserError(f"{place}: the prices are per kWh; convert them to MWh")
        if any(_SUMMARY.fullmatch(tidy(cells[row])) for cells in rows.cells.values()):
            warnings.append(f"{place}: a summary row is left out")
        elif _has_digit(prices):
            raise UserError(rows.about(row, "time", "is not a date and time, yet has a price"))
    return rows.only(dated)


class Locations:
    """Follows the locations met in all the files."""

    def __init__(self, chosen: str | None) -> None:
        self._chosen = chosen
        self._met: dict[str, str] = {}
        self.name: str | None = None
        """The location that was kept, as the files spell it."""

    def sought(self) -> str | None:
        """The chosen location, once it has been met. Until then, the others are worth noting."""
        return self.name if self._chosen and self.name and '"' not in self.name else None

    def narrow(self, rows: Rows) -> Rows:
        """The rows of the chosen location, or all if none is chosen."""
        if not self._chosen or "location" not in rows.cells:
            return rows
        wanted = _key(self._chosen)

        def is_wanted(name: str) -> bool:
            self._met.setdefault(name.casefold(), name)
            return name.casefold() == wanted

        return rows.only(rows.convert("location", is_wanted, bool))

    def admit(self, rows: Rows) -> None:
        """Stops at a second location."""
        names = list(rows.distinct("location")) if "location" in rows.cells else []
        for name in names:
            self.name = tidy(name) if self.name is None else self.name
            if _key(name) != _key(self.name):
                place = rows.origin.at(rows.lines[rows.cells["location"].index(name)])
                raise UserError(
                    f"{place}: there are several locations; choose one with --location: "
                    + _list({self.name, *map(tidy, names)})
                )

    def check_found(self, warnings: list[str]) -> None:
        if not self._chosen or self.name is not None:
            return
        if not self._met:
            warnings.append("no row names a location, so --location has no effect")
            return
        names = {name for name in self._met.values() if name}
        nearest = difflib.get_close_matches(_key(self._chosen), self._met, n=1, cutoff=0.5)
        hint = f"did you mean {quoted(self._met[nearest[0]])}? " if nearest else ""
        misspelt = "" if "".join(names).isascii() else "; if these are garbled, set --encoding"
        raise UserError(
            f"no prices for --location {quoted(self._chosen)}; {hint}"
            f"the files have {_list(names) or 'no names'}{misspelt}"
        )


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _key(name: str) -> str:
    return tidy(name).casefold()


def _list(names: set[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, sorted(names)[:_LISTED])) + more
