"""Keeps the rows that are prices at the one location that is wanted."""

import difflib
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from controller.errors import UserError
from controller.files.cells.header import key_of
from controller.files.cells.rows import FLAGS, Rows, listed, quoted, tidy
from controller.files.cells.times import looks_dated
from controller.files.formats import VALUE_ROLES, is_value
from controller.files.meters.channels import unit_in
from controller.files.meters.measures import check_meter_label
from controller.files.options import ReadOptions
from controller.files.units import check_price_label

_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|mean|min(imum)?|max(imum)?):?", re.IGNORECASE)
_FORECAST = re.compile(
    r"^(?:(?:pd|p5|p5min|fc|fca?st|advisory)\W?|(?!no[nt]?\b|actual)"
    r".*(?:forecast|pre-?dispatch|predict|projected|prognos|pr[eé]vis).*)$",
    re.MULTILINE,
)
_FLAG_TITLES = {  # the value of each such flag that leaves a row out, and what the row then is
    re.compile(r"is(forecast|predict).*|(forecast|predict)(ed)?(flag)?"): (True, "forecasts"),
    re.compile(r"(is)?actual(flag)?"): (False, "forecasts"),
    re.compile(r"intervention"): (True, "intervention runs, which set no price"),
}
_FLAGS = FLAGS | dict.fromkeys(("t", "x", "1.0"), True) | dict.fromkeys(("f", "0.0"), False)
_WORD = re.compile(r"[A-Za-z]{3}")
_NUMBERED_PLACE = re.compile(r".*(id|node|zone|location|bus)")


def labels_in(rows: Rows) -> list[str]:
    """The columns that have no role, and may say what a row is: words, flags and places."""

    def is_label(title: str, first: str) -> bool:
        is_place = "location" not in rows.cells and _NUMBERED_PLACE.fullmatch(key_of(title))
        return bool(not _is_numeric(first) or _WORD.search(first) or _flag_of(title) or is_place)

    titles = rows.origin.titles
    return [r for r, cells in rows.cells.items() if r.isdigit() and is_label(titles[r], cells[0])]


def without_remarks(rows: Rows, options: ReadOptions, warnings: list[str]) -> Rows:
    """Drops empty rows, units, repeated headers, notes and totals: their stamps are no dates."""
    stamps = rows.cells["time"]
    if not stamps or (min(stamps)[:1].isdigit() and max(stamps)[:1].isdigit()):
        return rows
    dated = rows.convert("time", looks_dated, bool)
    for row in np.flatnonzero(~dated):
        values = {role: rows.cells[role][row] for role in filter(is_value, rows.cells)}
        if not any(values.values()):
            continue
        place = rows.origin.at(rows.lines[row])
        for role, cell in values.items():
            if role in VALUE_ROLES and not VALUE_ROLES[role].is_metered:
                check_price_label(cell, place, options)
            elif unit_in(cell):
                check_meter_label(cell, rows.origin.titles.get(role, ""), place, options)
                rows.origin.units[role] = cell
        if any(_SUMMARY.fullmatch(tidy(cells[row])) for cells in rows.cells.values()):
            warnings.append(f"{place}: a summary row is left out")
        elif any(map(_is_numeric, values.values())):
            raise UserError(rows.about(row, "time", "is not a date and time, yet has a price"))
    return rows.only(dated)


def without_forecasts(rows: Rows, labels: Sequence[str], warnings: list[str]) -> Rows:
    """Drops the rows that any column marks as something other than what came to pass."""
    for role in labels:
        title, what = rows.origin.titles[role], "forecasts"
        cells = {cell: tidy(cell).lower() for cell in rows.distinct(role)}
        words = set(cells.values())
        if (flagged := _flag_of(title)) and words <= {*_FLAGS, ""}:
            marks, what = {word for word in words if _FLAGS.get(word) is flagged[0]}, flagged[1]
        elif words == {"a", "f"} or (words == {"f"} and "forecast" in title.lower()):
            marks = {"f"}
        else:
            marks = set(_FORECAST.findall("\n".join(words)))
        if marks:
            marked = np.array([cells[cell] in marks for cell in rows.cells[role]])
            remark = f"under {quoted(title)} marks {what}; {marked.sum():,} such rows are left out"
            warnings.append(rows.about(marked.argmax(), role, remark))
            rows = rows.only(~marked)
    return rows


def check_one_series(rows: Rows) -> None:
    """Stops where the rows have several values for most stamps, and a column tells them apart."""
    labels = list(filter(str.isdigit, rows.cells))
    parts = [rows.cells[role] for role in ("time", "hour", "period") if role in rows.cells]
    if not labels or (count := len(set(zip(*parts, strict=True)))) * 1.5 > len(rows):
        return
    stamps = list(zip(*parts, strict=True))

    def splits(role: str) -> bool:
        return len(set(zip(stamps, rows.cells[role], strict=True))) >= count * 1.5

    if count > 1 and any(map(splits, filter(is_value, rows.cells))):
        for role in filter(splits, labels):
            title, names = rows.origin.titles[role], sorted(map(tidy, rows.distinct(role)))
            raise UserError(
                f"{rows.origin.name} has several series, which {quoted(title)} tells apart; choose "
                f"one with --location-column {quoted(title)} and --location: {listed(names)}"
            )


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
                    + listed(sorted({self.name, *map(tidy, names)}))
                )

    def check_found(self, site: str, warnings: list[str]) -> None:
        """`site` is the meter's, which --location may name where no prices need it."""
        if not self._chosen or self.name is not None:
            return
        if not self._met:
            if _key(self._chosen) != _key(site):
                warnings.append("no row names a location, so --location has no effect")
            return
        names = {name for name in self._met.values() if name}
        nearest = difflib.get_close_matches(_key(self._chosen), self._met, n=1, cutoff=0.5)
        hint = f"did you mean {quoted(self._met[nearest[0]])}? " if nearest else ""
        misspelt = "" if "".join(names).isascii() else "; if these are garbled, set --encoding"
        raise UserError(
            f"no prices for --location {quoted(self._chosen)}; {hint}"
            f"the files have {listed(sorted(names)) or 'no names'}{misspelt}"
        )


def _is_numeric(cell: str) -> bool:
    return bool(re.match(r"\W*(?:(?:US|AU|EUR|GBP)D?\W*)?\d", cell))


@lru_cache(maxsize=256)
def _flag_of(title: str) -> tuple[bool, str] | None:
    return next((it for name, it in _FLAG_TITLES.items() if name.fullmatch(key_of(title))), None)


def _key(name: str) -> str:
    return tidy(name).casefold()
