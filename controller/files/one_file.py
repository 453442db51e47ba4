"""Takes one unpacked file from its cells to a listing for each market in it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from controller.errors import UserError
from controller.files import row_selection
from controller.files.cells.folded import unfolded
from controller.files.cells.header import key_of
from controller.files.cells.numbers import read_numbers
from controller.files.cells.ranges import split_ranges
from controller.files.cells.rows import Rows, quoted
from controller.files.cells.text import read_tables
from controller.files.cells.times import Times, read_times
from controller.files.cells.unpack import Source, explaining
from controller.files.forecasts import issues_in
from controller.files.formats import FORECASTS, OWN, VALUE_ROLES, Format, is_value
from controller.files.listing import Listing, Market
from controller.files.meters import channels
from controller.files.meters.measures import in_kilo, on_the_meters_clock, with_totals
from controller.files.options import ReadOptions
from controller.files.recognition import DESCRIBED, Formats
from controller.files.time_of_day import with_clock
from controller.files.time_zones import offsets_on_the_wall, zone_in_title
from controller.files.units import per_mwh
from controller.history import Issue
from controller.settings.section import find_zone

MAX_ROWS = 5_000_000  # of one location in one file: 47 years of five-minute prices

_YEAR = re.compile(r"(19|20)\d\d")


class Reader:
    """Reads files that belong together. It remembers their location, and what to warn of."""

    def __init__(self, options: ReadOptions) -> None:
        self.warnings: list[str] = []
        self.locations = row_selection.Locations(options.location)
        self.issues: list[Issue] = []
        self._options = options
        self._formats = Formats(options)
        self._met: set[str] = set()

    def listings(self, source: Source) -> Iterator[tuple[Format, Listing]]:
        encoding, sought = self._options.encoding, self.locations.sought
        with explaining(source.name):
            for header, blocks in read_tables(
                source, self._formats, encoding, sought, self.warnings
            ):
                form = self._formats.by_name[header.format_name]
                self._met.add(form.name)
                if form.wide:
                    self.locations.name = header.titles[form.wide]
                if (rows := self._select(form, blocks, source.name)) and form is FORECASTS:
                    self.issues += self._parse_forecasts(rows)
                elif rows:
                    parse = self._parse_channels if "reading" in rows.cells else self._parse
                    yield from ((form, each) for each in parse(form, rows))
                else:
                    where = " at that location" if self._options.location else ""
                    self.warnings.append(f"{source.name} has no rows of prices{where}")

    def check_options_were_used(self, site: str) -> None:
        self.locations.check_found(site, self.warnings)
        if self._formats.named and DESCRIBED not in self._met:
            named = ", ".join(f"--{r}-column {quoted(n)}" for r, n in self._formats.named.items())
            self.warnings.append(f"no file has all of {named}, so none of them has any effect")

    def _select(self, form: Format, blocks: Iterable[Rows], name: str) -> Rows | None:
        options, kept, count, labels = self._formats.options_for(form), [], 0, None
        for block in filter(len, blocks):
            block = unfolded(block) if form.is_folded else block
            labels = row_selection.labels_in(block) if labels is None else labels
            cells = {r: c for r, c in block.cells.items() if r in labels or not r.isdigit()}
            rows = self.locations.narrow(replace(block, cells=cells))
            rows = row_selection.without_remarks(rows, options, self.warnings)
            if form.wanted and "kind" in rows.cells:
                rows = rows.only(rows.convert("kind", form.wanted, bool))
            rows = row_selection.without_forecasts(rows, labels, self.warnings)
            self.locations.admit(rows)
            if (count := count + len(rows)) > MAX_ROWS:
                raise UserError(f"{name} is over the limit of {MAX_ROWS:,} rows for one location")
            kept += [rows] if len(rows) else []
        return Rows.joined(kept) if kept else None

    def _parse(self, form: Format, rows: Rows) -> Iterator[Listing]:
        options, warnings = self._formats.options_for(form), self.warnings
        titles = rows.origin.titles
        rows = with_clock(rows)
        if not (options.duplicates or form.zone or form.is_day_ahead):
            row_selection.check_one_series(rows)
        rows, times, zone = self._stamped(form, rows)
        roles, metered = list(filter(is_value, rows.cells)), []
        by_role = channels.in_columns(rows, roles)
        channels.note_unread(rows, warnings)
        for role, values in zip(
            roles, read_numbers(rows, roles, options.decimal, warnings), strict=True
        ):
            market = channel.market if (channel := by_role.get(role)) else VALUE_ROLES[role]
            listing = Listing(market, rows, times, values, zone, options, warnings, channel)
            if channel:
                metered.append((role, in_kilo(listing, role, None, may_guess=False)))
                continue
            listing = per_mwh(
                listing, titles[role], is_operators=form.name not in (OWN.name, DESCRIBED)
            )
            if form.is_day_ahead is None:
                yield listing
            else:
                ahead = form.is_day_ahead(rows, times)
                if ahead.any():
                    yield replace(listing.only(ahead), market=Market.DAY_AHEAD)
                if not ahead.all():
                    yield listing.only(~ahead)
        yield from with_totals(metered)

    def _parse_forecasts(self, rows: Rows) -> list[Issue]:
        options, warnings = self._formats.options_for(FORECASTS), self.warnings
        (prices,) = read_numbers(rows, ["forecast"], options.decimal, warnings)
        by_issue = replace(rows, cells={"time": rows.cells["issued"]})
        listing, issuing = (
            Listing(Market.REAL_TIME, some, times, prices, zone, options, warnings)
            for some, times, zone in (self._stamped(FORECASTS, each) for each in (rows, by_issue))
        )
        return issues_in(per_mwh(listing, rows.origin.titles["forecast"], False), issuing)

    def _parse_channels(self, form: Format, rows: Rows) -> list[Listing]:
        """Those of a table whose rows each say what they are a reading of."""
        options, warnings = self._formats.options_for(form), self.warnings
        listings = []
        for channel, some in channels.in_rows(rows, options, not form.unit, warnings):
            if key_of(some.origin.titles["reading"]) in map(key_of, self._formats.named.values()):
                self._met.add(DESCRIBED)
            some, times, zone = self._stamped(form, some)
            (values,) = read_numbers(some, ["reading"], options.decimal, warnings)
            listing = Listing(channel.market, some, times, values, zone, options, warnings, channel)
            listings.append(in_kilo(listing, "reading", form.unit, may_guess=True))
        if not form.unit:
            return with_totals([("reading", listing) for listing in listings])
        return listings if form.zone else on_the_meters_clock(listings)

    def _stamped(self, form: Format, rows: Rows) -> tuple[Rows, Times, tzinfo | None]:
        rows, length_s = split_ranges(rows)
        times = read_times(rows, "time", self._options.date_order, form.date_order, self.warnings)
        wall_s = times.wall_s
        if "minute" in rows.cells:
            wall_s = wall_s + 60 * rows.convert("minute", int, np.int64)
            length_s = 60 * rows.convert("minutes", int, np.int64)
        times, is_local = Times(wall_s, times.offset_s, length_s), np.isnan(times.offset_s).any()
        return rows, times, self._zone(form, rows, times) if is_local else None

    def _zone(self, form: Format, rows: Rows, times: Times) -> tzinfo | None:
        """That of stamps with no offset. What a file says of it is not the user's to change."""
        if name := form.stamped_in or form.zone:
            return find_zone(name)
        titles, options = rows.origin.titles, self._options
        title = " ".join(titles[role] for role in ("time", "clock", "period") if role in titles)
        titled, is_certain = zone_in_title(title)
        if titled and (is_certain or not options.timezone):
            return titled
        if not (name := options.timezone or options.site_zone):
            return None
        zone = find_zone(name)
        if not options.timezone:
            self.warnings.append(
                f"stamps with no UTC offset are taken to be in the site's zone, {name}; "
                "--timezone names another"
            )
        # A cell speaks for its own row alone, and a dated remark for when the file was made.
        asides = {aside: times.wall_s[:1] for aside in rows.asides() if not _YEAR.search(aside)}
        for words, wall_s in {title: times.wall_s, **asides}.items():
            if said := zone_in_title(words)[0]:
                here, there = (offsets_on_the_wall(wall_s, z, 0) for z in (said, zone))
                if (here != there).any():
                    self.warnings.append(
                        f"{rows.origin.name}: the stamps are read in {zone}, but {quoted(words)} "
                        f"says {said}; --timezone names the zone to read them in"
                    )
        return zone
