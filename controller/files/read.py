"""The one way in for price files: any mix of formats, folders and archives gives one history."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import NotPrices, Whole
from controller.files.cells.unpack import Source, list_files, open_sources
from controller.files.five_minute_grid import Quotes, join
from controller.files.formats import Format
from controller.files.listing import Channel, Listing, Market
from controller.files.meters.checks import meter_suspicions
from controller.files.meters.site import chosen_site, load_and_solar
from controller.files.one_file import Reader
from controller.files.options import ReadOptions
from controller.files.sanity_checks import suspicions
from controller.files.time_zones import offsets_on_the_wall, zone_that_fits
from controller.history import History
from controller.settings.section import find_zone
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
    reader, clues = Reader(options), _ZoneClues(options)
    quotes: dict[Market, list[Quotes]] = {market: [] for market in Market}
    metered: dict[Channel, list[Quotes]] = defaultdict(list)
    for form, listing in _listings(sources, reader):
        into = metered[listing.channel] if listing.channel else quotes[listing.market]
        into.append(form.convention(listing))
        clues.note(form, listing)
    site = chosen_site(list(metered), options)
    reader.check_options_were_used(site)
    metered = {channel: some for channel, some in metered.items() if channel.site in (site, "")}
    real_time, day_ahead = (join(quotes[m], options.duplicates) for m in Market if not m.is_metered)
    load, solar = load_and_solar(metered, options, reader.warnings)
    issues = sorted(reader.issues, key=lambda issue: issue.issued)
    if not (issues or any(len(each.values) for each in (real_time, day_ahead, load, solar))):
        raise UserError("\n  ".join(["no prices were found", *_shortened(reader.warnings)]))
    history = History(real_time, day_ahead, load, solar, issues=issues)
    for channel, some in metered.items():
        quotes[channel.market] += some
    steps_s = {market: sorted({some.step_s for some in quotes[market]}) for market in Market}
    zone = clues.zone()
    site_zone = find_zone(options.site_zone) if options.site_zone else zone or UTC
    warnings = [
        *_shortened(reader.warnings),
        *suspicions(history, max(steps_s[Market.REAL_TIME], default=0), zone or UTC),
        *meter_suspicions(history, site_zone, options.battery_kw),
    ]
    return PriceTable(history, zone, reader.locations.name, warnings, steps_s)


class _ZoneClues:
    """Finds the zone of the market. A meter's stamps count only where there are no prices."""

    def __init__(self, options: ReadOptions) -> None:
        self._named = find_zone(options.timezone) if options.timezone else None
        self._of_meter: ZoneInfo | None = None
        self._offsets: dict[bool, list[Whole]] = {False: [], True: []}

    def note(self, form: Format, listing: Listing) -> None:
        if form.zone and listing.channel:
            self._of_meter = find_zone(form.zone)
            return
        self._named = self._named or (find_zone(form.zone) if form.zone else None)
        if self._named or form.stamped_in:
            return
        if isinstance(listing.zone, ZoneInfo):
            self._named = listing.zone if listing.zone.key != "UTC" else None
        else:
            self._offsets[listing.market.is_metered].append(_some_offsets(listing))

    def zone(self) -> ZoneInfo | None:
        offsets = self._offsets[False] or self._offsets[True]
        if self._named or not offsets:
            return self._named or self._of_meter
        return zone_that_fits(*np.concatenate(offsets, axis=1))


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


def _some_offsets(listing: Listing) -> Whole:
    """Moments and their offsets: enough of them to tell one zone from another."""
    wall_s, offset_s = listing.times.wall_s[::PER_HOUR], listing.times.offset_s[::PER_HOUR]
    if listing.zone:
        offset_s = np.where(
            np.isnan(offset_s), offsets_on_the_wall(wall_s, listing.zone, 0), offset_s
        )
    return np.stack([wall_s - offset_s, offset_s]).astype(np.int64)


def _shortened(warnings: list[str]) -> list[str]:
    distinct = list(dict.fromkeys(warnings))
    more = len(distinct) - _MAX_WARNINGS
    return distinct[:_MAX_WARNINGS] + ([f"and {more} more like these"] if more > 0 else [])
