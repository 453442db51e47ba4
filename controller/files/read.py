"""The one way in for price files: any mix of formats, folders and archives gives one history."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import NotPrices, Whole
from controller.files.cells.times import Times
from controller.files.cells.unpack import Source, list_files, open_sources
from controller.files.five_minute_grid import Quotes, join
from controller.files.formats import Format
from controller.files.listing import Listing, Market
from controller.files.one_file import Reader
from controller.files.options import ReadOptions
from controller.files.sanity_checks import suspicions
from controller.files.time_zones import zone_that_fits
from controller.history import History
from controller.settings.site import find_zone
from controller.timegrid import PER_HOUR

__all__ = ["PriceTable", "ReadOptions", "read_prices", "read_sources"]

_MAX_WARNINGS = 20


@dataclass(frozen=True)
class PriceTable:
    history: History
    zone: ZoneInfo | None
    """The one asked for, else the operator's, else a well-known one that fits the offsets."""
    location: str | None
    warnings: list[str]
    steps_s: dict[Market, list[int]] = field(default_factory=dict)
    """The lengths of the periods that the files gave prices for."""


def read_prices(
    paths: Sequence[Path],
    options: ReadOptions = ReadOptions(),  # noqa: B008 (it is frozen)
    report: Callable[[int, int], None] = lambda done, total: None,
) -> PriceTable:
    """`report` hears how many files are done, and how many there are."""
    return read_sources(_sources(paths, report), options)


def read_sources(sources: Iterable[Source], options: ReadOptions) -> PriceTable:
    zone = find_zone(options.timezone) if options.timezone else None
    reader = Reader(options)
    quotes: dict[Market, list[Quotes]] = {market: [] for market in Market}
    offsets = []
    for form, listing in _listings(sources, reader):
        quotes[listing.market].append(form.convention(listing))
        zone = zone or (find_zone(form.zone) if form.zone else None)
        if not zone and not form.stamped_in:
            zone = listing.zone
            offsets.append(_some_offsets(listing.times))
    reader.locations.check_found(reader.warnings)
    history = History(*(join(quotes[market], options.duplicates) for market in Market))
    if not any(len(series.values) for series in vars(history).values()):
        raise UserError("\n  ".join(["no prices were found", *_shortened(reader.warnings)]))
    if not zone and offsets:
        zone = zone_that_fits(*np.concatenate(offsets, axis=1))
    steps_s = {market: sorted({some.step_s for some in quotes[market]}) for market in Market}
    doubts = suspicions(history, max(steps_s[Market.REAL_TIME], default=0), zone or UTC)
    warnings = _shortened(reader.warnings) + doubts
    return PriceTable(history, zone, reader.locations.name, warnings, steps_s)


def _sources(paths: Sequence[Path], report: Callable[[int, int], None]) -> Iterator[Source]:
    files, named = list_files(paths), set(paths)
    for done, path in enumerate(files):
        report(done, len(files))
        yield from open_sources(path, is_named=path in named)


def _listings(sources: Iterable[Source], reader: Reader) -> Iterator[tuple[Format, Listing]]:
    for source in sources:
        try:
            yield from reader.listings(source)
        except NotPrices as error:
            if source.is_named:
                raise
            reader.warnings.append(f"left out: {error}")


def _some_offsets(times: Times) -> Whole:
    """Moments and their offsets: enough of them to tell one zone from another."""
    stated = np.flatnonzero(~np.isnan(times.offset_s))[::PER_HOUR]
    offset_s = times.offset_s[stated].astype(np.int64)
    return np.stack([times.wall_s[stated] - offset_s, offset_s])


def _shortened(warnings: list[str]) -> list[str]:
    distinct = list(dict.fromkeys(warnings))
    more = len(distinct) - _MAX_WARNINGS
    return distinct[:_MAX_WARNINGS] + ([f"and {more} more like these"] if more > 0 else [])
