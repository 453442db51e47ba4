"""Tells a file's format by its header, or says why it cannot be told."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller.errors import UserError
from controller.files import stamp_conventions as conventions
from controller.files.cells.folded import folded_columns, refuse_column_for_each_hour
from controller.files.cells.header import (
    UNNAMED,
    Header,
    find_columns,
    key_of,
    likeliest_header,
    with_first_named,
)
from controller.files.cells.rows import NotPrices, listed, quoted
from controller.files.formats import (
    ENTSO_E,
    KNOWN,
    OWN,
    SENSOR_HISTORY,
    VALUE_ROLES,
    Format,
    is_value,
)
from controller.files.meters.channels import channel_columns
from controller.files.options import ReadOptions

DESCRIBED = "described by the options"

_NAMED_ROLES = ("time", "clock", "period", *VALUE_ROLES.keys() - {"price"})
_LOCATIONS = (
    "location|location name|settlement location|settlement point|node|pnode|point of connection"
    "|region|region id|area|price area|bidding zone|hub"
)
_STAMPS = re.compile(r"(?i)date|time(?! ?zone)|start|period|interval")


def _with_meter(cells: Sequence[str], roles: dict[str, int]) -> dict[str, int]:
    """A meter's table needs no names that we know: its titles say what they are."""
    roles = roles | channel_columns(cells, roles)
    if "time" in roles or roles.keys() & {"rt", "da"}:
        return roles
    found = {at: key_of(c) for at, c in enumerate(cells) if _STAMPS.search(c)}
    if stamps := [at for at in found if at not in roles.values()]:
        roles["time"] = stamps[0]
        if found[stamps[0]] == "date" and stamps[1:] and "period" not in roles:
            roles.setdefault("clock", stamps[1])
    return roles


class Formats:
    """The known ones, after the one that the options describe, if they do."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        named = {role: getattr(options, f"{role}_column") for role in sorted(_NAMED_ROLES)}
        self.named = {role: name for role, name in named.items() if name}
        """The columns that the options name, by role."""
        self.by_name = {known.name: known for known in KNOWN}
        if self.named or options.stamps:
            time = f"interval_start|{ENTSO_E.columns['time']}|{UNNAMED}"
            optional = {**OWN.optional, "location": _LOCATIONS}
            columns = {"time": time, **self.named}
            described = Format(DESCRIBED, columns, conventions.as_described, optional)
            self.by_name = {DESCRIBED: described, **self.by_name}
        self._names = {name: self._names_in(form) for name, form in self.by_name.items()}

    def options_for(self, form: Format) -> ReadOptions:
        """What describes a file of unknown format says nothing of the known ones beside it."""
        if form.name in (DESCRIBED, SENSOR_HISTORY.name) or not self.named:
            return self._options
        return replace(
            self._options, time_column=None, stamps=None, price_unit=None, meter_unit=None
        )

    def _names_in(self, form: Format) -> dict[str, list[str]]:
        names = {role: n.split("|") for role, n in {**form.optional, **form.columns}.items()}
        if form.name == DESCRIBED:  # a name of the user's own may have a | in it
            names |= {role: [name] for role, name in self.named.items()}
        if column := self._options.location_column:
            names["location"] = [column, *names.get("location", [])]
        return names

    def header(self, cells: Sequence[str], place: str) -> Header | None:
        for form in self.by_name.values():
            roles = find_columns(cells, self._names[form.name], place)
            if form.name == DESCRIBED:  # a column that the user names has no second role
                taken = {roles.get(role) for role in self.named}
                roles = {r: at for r, at in roles.items() if r in self.named or at not in taken}
            if form.name in (OWN.name, DESCRIBED):
                roles = _with_meter(cells, roles)
            elif form.is_folded and roles.keys() & {"site", "channel"}:
                roles |= {f"reading {at}": at for at in folded_columns(cells, "time" in roles)}
            if any(map(is_value, roles)) and roles.keys() >= form.columns.keys():
                if form.wide:
                    roles[form.wide] = self._column_of_location(cells, roles, form.wide, place)
                return Header(form.name, cells, roles)
        return None

    def _column_of_location(
        self, cells: Sequence[str], roles: Mapping[str, int], wide: str, place: str
    ) -> int:
        taken = {at for role, at in roles.items() if role != wide}
        found = find_columns(cells, {wide: [self._options.location or "?"]}, place)
        if not found or found[wide] in taken:
            names = [cell for at, cell in enumerate(cells) if at not in taken]
            raise UserError(f"{place}: choose a column with --location: {listed(names)}")
        return found[wide]

    def refusal(self, name: str, rows: Sequence[Sequence[str]]) -> NotPrices:
        cells = likeliest_header(rows)
        refuse_column_for_each_hour(name, cells)
        found = f" Its columns seem to be {listed(cells)}." if cells else ""
        keys = {key_of(cell) for row in rows for cell in with_first_named(row)}
        for role, column in self.named.items():
            if key_of(column) not in keys:
                return NotPrices(f"{name} has no {quoted(column)} for --{role}-column.{found}")
        return NotPrices(
            f"{name} has no header that we know, such as interval_start,rt_price,da_price.{found} "
            "Name the stamps with --time-column, and the values with --rt-column, --da-column, "
            "--load-column or --solar-column"
        )
