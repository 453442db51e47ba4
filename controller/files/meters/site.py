"""Joins the channels of all the files into one site's load and solar."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Mask, listed, quoted
from controller.files.five_minute_grid import Quotes, join
from controller.files.listing import Channel, Flow
from controller.files.meters.checks import without_outliers
from controller.files.options import ReadOptions
from controller.files.sanity_checks import runs
from controller.history import NOTHING, Prices, Series
from controller.timegrid import PER_HOUR

_LONGEST_NIGHT = 18 * PER_HOUR
_TWILIGHT = 0.1  # of the peak


def chosen_site(channels: Sequence[Channel], options: ReadOptions) -> str:
    """Its NMI, or nothing if no file names one."""
    sites = {channel.site.casefold(): channel.site for channel in channels if channel.site}
    if site := sites.get((options.nmi or options.location or "").strip().casefold()):
        return site
    names = listed(sorted(sites.values()))
    if options.nmi:
        raise UserError(f"no readings for --nmi {quoted(options.nmi)}; there are {names or 'none'}")
    if len(sites) > 1:
        option = "--nmi" if options.location else "--nmi or --location"
        raise UserError(f"the files have several sites; choose one with {option}: {names}")
    return next(iter(sites.values()), "")


def load_and_solar(
    quotes: Mapping[Channel, Sequence[Quotes]], options: ReadOptions, warnings: list[str]
) -> tuple[Series, Series]:
    joined = {channel: join(some, options.duplicates) for channel, some in quotes.items()}
    if not (joined := {channel: each for channel, each in joined.items() if len(each.values)}):
        return NOTHING, NOTHING
    for channel in joined:
        if channel.flow is Flow.SOLAR:
            joined[channel] = _with_dark_nights(joined[channel], warnings)
    start, end = min(s.start for s in joined.values()), max(s.end for s in joined.values())

    def total(*flows: Flow) -> Prices:
        return _sum({c: s for c, s in joined.items() if c.flow in flows}, start, end, warnings)

    load, solar = total(Flow.LOAD), total(Flow.SOLAR).clip(0)  # an inverter draws a little at night
    if at_grid := {c: s for c, s in joined.items() if c.flow not in (Flow.LOAD, Flow.SOLAR)}:
        # A battery that is there already is taken out: the site is judged without it.
        drawn, sent = total(Flow.IMPORT, Flow.DISCHARGE), total(Flow.EXPORT, Flow.CHARGE)
        has_drawn, has_sent = (not np.isnan(kw).all() for kw in (drawn, sent))
        _note_meter(at_grid, not np.isnan(solar).all(), warnings)
        if has_drawn and has_sent:
            sent = _zero_outside(sent, ~np.isnan(drawn), "the export", warnings)
        net = (drawn if has_drawn else 0) - (sent if has_sent else 0)
        if has_sent:
            solar = _or(solar, _or((load + sent - drawn).clip(0), sent.clip(0)))
        if has_drawn:
            is_bare = np.isnan(solar).all()
            solar = solar if is_bare else _or(solar, np.where(np.isnan(net), np.nan, 0))
            load = _or(load, np.round(net + (0 if is_bare else solar), 9))
    return _trimmed(start, load), _trimmed(start, solar)


def _sum(parts: Mapping[Channel, Series], start: int, end: int, warnings: list[str]) -> Prices:
    """A gap in one part is a gap in all. But a circuit may be fitted late, or taken out."""
    if not parts:
        return np.full(end - start, np.nan)
    windows = {channel: series.window(start, end) for channel, series in parts.items()}
    any_known = np.logical_or.reduce([~np.isnan(kw) for kw in windows.values()])
    if len(parts) > 1 and next(iter(parts)).flow in (Flow.LOAD, Flow.SOLAR):
        warnings.append(f"{listed([channel.name or channel.flow for channel in parts])} are added")
    filled = [_zero_outside(kw, any_known, quoted(c.name), warnings) for c, kw in windows.items()]
    summed: Prices = np.sum(filled, axis=0)
    return summed


def _zero_outside(power_kw: Prices, wanted: Mask, name: str, warnings: list[str]) -> Prices:
    """Before its first reading and after its last."""
    known = np.flatnonzero(~np.isnan(power_kw))
    outside = wanted.copy()
    outside[known[0] : known[-1] + 1] = False
    if outside.sum() > PER_HOUR:
        warnings.append(
            f"{name} begins later or ends sooner than the other channels, and counts as 0 for "
            f"{outside.sum() / PER_HOUR:,.0f} hours"
        )
    return np.where(outside, 0, power_kw)


def _note_meter(channels: Mapping[Channel, Series], has_solar: bool, warnings: list[str]) -> None:
    flows = {flow: [c.name for c in channels if c.flow is flow] for flow in Flow}
    read = " and ".join(f"{flow} ({' + '.join(names)})" for flow, names in flows.items() if names)
    warnings.append(
        f"the meter has {read}; the load is import − export + solar"
        if has_solar
        else f"the meter has {read}; import is read as load and export as solar, which gives "
        "the same bills, though solar that the site uses at once shows in neither"
    )


def _with_dark_nights(solar: Series, warnings: list[str]) -> Series:
    """An inverter sleeps in the dark, so a gap from dusk to dawn is no sun, and not no reading."""
    values = solar.values.copy()
    starts, lengths = runs(np.isnan(values))
    dim_kw = _TWILIGHT * without_outliers(solar.known()[1]).max()
    edged = np.concatenate([[0], values, [0]])
    is_dim = (edged[starts] <= dim_kw) & (edged[starts + lengths + 1] <= dim_kw)
    if not (nights := is_dim & (lengths <= _LONGEST_NIGHT)).any():
        return solar
    for start, length in zip(starts[nights], lengths[nights], strict=True):
        values[start : start + length] = 0
    warnings.append("the solar has no readings between dusk and dawn; there it counts as 0")
    return Series(solar.start, values)


def _or(values: Prices, otherwise: Prices) -> Prices:
    return np.where(np.isnan(values), otherwise, values)


def _trimmed(start: int, values: Prices) -> Series:
    if not len(known := np.flatnonzero(~np.isnan(values))):
        return NOTHING
    return Series(start + int(known[0]), values[known[0] : known[-1] + 1])
