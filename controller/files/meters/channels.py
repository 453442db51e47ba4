"""Tells by its name what a channel measures, whether it is a column or the label of some rows."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.errors import UserError
from controller.files.cells.header import key_of
from controller.files.cells.rows import Rows, listed, quoted, tidy
from controller.files.listing import Channel, Flow
from controller.files.options import MeterUnit, ReadOptions

_FLOWS = {  # the first that a name has
    r"reactive|apparent|k?var?h?\b|volt|current|cost|price|rate\b|compensation|per kwh"
    r"|calculated|device|gas\b|water|forecast|predict|limit|max|self|direct"
    r"|[cdfghjkmqv]\d$": None,
    r"batter.* (discharg|out\b)|from batter": Flow.DISCHARGE,
    r"batter.* (charg|in\b)|to batter": Flow.CHARGE,
    r"batter": None,
    r"export|feed ?in|return|to grid|b\d$": Flow.EXPORT,
    r"import|grid\b|general|controlled|active energy|e\d$": Flow.IMPORT,
    r"load|consum|usage": Flow.LOAD,
    r"solar(\b|_)|pv|generat|produc|yield": Flow.SOLAR,
    r"house|home\b": Flow.LOAD,
}
_AT_THE_GRID = {Flow.LOAD: Flow.IMPORT, Flow.SOLAR: Flow.EXPORT}
_UNIT = re.compile(r"(?<![a-z])[km]?wh?(?![a-z])|kwh?$")
_PART = re.compile(r"\d+|\b([a-z]|t\d|l\d|(off ?)?peak|shoulder|high|low|day|night)\b")
_SUFFIX = re.compile(r"\b[EB]\d$")


def flow_in(name: str) -> Flow | None:
    return next((_FLOWS[sign] for sign in _signs_in(name)), None)


def _signs_in(name: str) -> list[str]:
    words = _words(name.replace("/", " per "))
    return [sign for sign in _FLOWS if re.search(rf"\b({sign})", words)]


def unit_in(label: str) -> MeterUnit | None:
    found = _UNIT.findall(re.sub(r"\b([km]) (?=w)|(?<=w) (?=h\b)", r"\1", _words(label)))
    return next((unit for unit in MeterUnit if found and unit.lower() == found[-1]), None)


def channel_columns(titles: Sequence[str], roles: Mapping[str, int]) -> dict[str, int]:
    """Roles for the other columns whose titles say both what they measure and its unit."""
    flows = {
        at: flow_in(title)
        for at, title in enumerate(titles)
        if at not in roles.values()
        and unit_in(title) not in (None, MeterUnit.MW, MeterUnit.MWH)  # those are a market's
    }
    found = {*flows.values(), *roles}
    # Beside a load, the grid matters only as the one sign that there is solar.
    needs_grid = "load" not in roles or (Flow.EXPORT in found and Flow.SOLAR not in found)
    wanted = {flow for flow in (Flow if needs_grid else [Flow.SOLAR]) if flow not in roles}
    return {f"reading {at}": at for at, flow in flows.items() if flow in wanted}


def in_columns(rows: Rows, roles: Sequence[str]) -> dict[str, Channel]:
    """By role. Only a column that was found by its words may be one of several that add up."""
    titles, channels = rows.origin.titles, {}
    for role in roles:
        if role in ("load", "solar"):
            channels[role] = Channel(Flow(role))
        elif role.startswith("reading ") and (flow := flow_in(titles[role])):
            channels[role] = Channel(flow, titles[role])
    _check_parts(rows, list(channels.values()))
    return channels


def in_rows(
    rows: Rows, options: ReadOptions, are_free_names: bool, warnings: list[str]
) -> Iterator[tuple[Channel, Rows]]:
    """The rows of each site's each channel, under an origin that gives it its title."""
    roles = [role for role in ("site", "channel", "id", "unit") if role in rows.cells]
    numbers: dict[tuple[str, ...], int] = {}
    keys = zip(*(rows.cells[role] for role in roles), strict=True)
    which = np.fromiter((numbers.setdefault(key, len(numbers)) for key in keys), int, len(rows))
    labels = [dict(zip(roles, map(tidy, key), strict=True)) for key in numbers]
    names = [label.get("id") or label.get("channel", "usage") for label in labels]
    flows = _flows(labels, names, options)
    channels = {
        number: Channel(flow, (_SUFFIX.findall(name) or [name])[0], label.get("site", ""))
        for number, (label, name, flow) in enumerate(zip(labels, names, flows, strict=True))
        if flow
    }
    advice = "--load-column or --solar-column names one to read"
    if not channels:
        raise UserError(f"{rows.origin.name} has no known channel: {listed(names)}; {advice}")
    if are_free_names:
        _check_parts(rows, list(channels.values()))
    unread = (
        label.get("channel", "") for label, flow in zip(labels, flows, strict=True) if not flow
    )
    if unknown := [name for name in unread if are_free_names or not _signs_in(name)]:
        warnings.append(f"{rows.origin.name}: the rows of {listed(unknown)} are left out; {advice}")
    spellings = defaultdict(list)
    for number, channel in channels.items():
        spellings[channel, names[number], labels[number].get("unit", "")].append(number)
    for (channel, name, unit), spelt in spellings.items():
        own = np.isin(which, spelt)
        if unit and not unit_in(unit):
            remark = f"is no unit of power or energy, for the {channel.flow}"
            raise UserError(rows.about(own.argmax(), "unit", remark))
        titles = {"time": "", **rows.origin.titles, "reading": name}
        origin = replace(rows.origin, titles=titles, units={"reading": unit})
        cells = {role: cells for role, cells in rows.cells.items() if role not in roles}
        yield channel, Rows(origin, rows.lines, cells).only(own)


def _flows(
    labels: Sequence[Mapping[str, str]], names: Sequence[str], options: ReadOptions
) -> list[Flow | None]:
    flows = []
    for label in labels:
        flow = flow_in(label.get("channel", "usage"))
        flows.append(_AT_THE_GRID.get(flow, flow) if flow and "site" in label else flow)
    for flow, named in ((Flow.LOAD, options.load_column), (Flow.SOLAR, options.solar_column)):
        if named and key_of(named) in (keys := list(map(key_of, names))):
            rivals = (flow,) if flow is Flow.SOLAR else {*Flow} - {Flow.SOLAR}
            flows = [
                flow if key == key_of(named) else None if other in rivals else other
                for key, other in zip(keys, flows, strict=True)
            ]
    return flows


def _check_parts(rows: Rows, channels: Sequence[Channel]) -> None:
    """Tariffs and phases add up. Others may be one thing twice, such as a power and its energy."""
    for flow in Flow:
        names = [channel.name for channel in channels if channel.flow is flow]
        if len({_PART.sub("", _words(name)).replace(" ", "") for name in names}) > 1:
            raise UserError(
                f"{rows.origin.name}: {listed(names)} all seem to be the {flow}; name what to "
                "read with --load-column and --solar-column, or delete the others"
            )


def note_unread(rows: Rows, warnings: list[str]) -> None:
    """Load without its solar, or solar without its load, would pass for the whole site."""
    titles = rows.origin.titles
    if len(lacking := {"load", "solar"} - titles.keys()) == 1 and not any(
        role.startswith("reading") for role in titles
    ):
        flow = Flow(lacking.pop())
        for title in (title for role, title in titles.items() if role.isdigit()):
            if flow_in(title) in (flow, _AT_THE_GRID[flow]):
                warnings.append(
                    f"{quoted(title)} is not read; if it is the {flow}, use --{flow}-column"
                )


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower()).strip()
