"""Takes one unpacked file from its cells to a listing for each market in it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from controller.errors import UserError
from controller.files import row_selection
from controller.files.cells.header import Header
from controller.files.cells.numbers import read_numbers
from controller.files.cells.ranges import split_ranges
from controller.files.cells.rows import Rows, quoted, tidy
from controller.files.cells.text import read_text
from controller.files.cells.times import Times, read_times
from controller.files.cells.unpack import Source, explaining
from controller.files.cells.workbook import read_workbook
from controller.files.formats import OWN, VALUE_ROLES, Format
from controller.files.listing import Listing, Market
from controller.files.numbered_periods import is_number
from controller.files.options import ReadOptions
from controller.files.recognition import DESCRIBED, Formats
from controller.files.time_zones import offsets_on_the_wall, zone_in_title
from controller.files.units import in_kilowatts, per_mwh
from controller.settings.section import find_zone

MAX_ROWS = 5_000_000  # of one location in one file: 47 years of five-minute prices

_METERED_TITLES = {"load": "load|consum|usage", "solar": r"solar|pv\b|pv_|generat"}


class Reader:
    """Reads files that belong together. It remembers their location, and what to warn of."""

    def __init__(self, options: ReadOptions) -> None:
        self.warnings: list[str] = []
        self.locations = row_selection.Locations(options.location)
        self._options = options
        self._formats = Formats(options)
        self._met: set[str] = set()

    def listings(self, source: Source) -> Iterator[tuple[Format, Listing]]:
        with explaining(source.name):
            for header, blocks in self._tables(source):
                form = self._formats.by_name[header.format_name]
                self._met.add(form.name)
                if form.wide:
                    self.locations.name = header.titles[form.wide]
                if rows := self._select(form, blocks, source.name):
                    yield from ((form, each) for each in self._parse(form, rows))
                else:
                    where = " at that location" if self._options.location else ""
                    self.warnings.append(f"{source.name} has no rows of prices{where}")

    def check_options_were_used(self) -> None:
        self.locations.check_found(self.warnings)
        if self._formats.named and DESCRIBED not in self._met:
            named = ", ".join(f"--{r}-column {quoted(n)}" for r, n in self._formats.named.items())
            self.warnings.append(f"no file has all of {named}, so none of them has any effect")

    def _tables(self, source: Source) -> Iterable[tuple[Header, Iterator[Rows]]]:
        if source.is_workbook:
            return read_workbook(source, self._formats, self.warnings)
        encoding, sought = self._options.encoding, self.locations.sought
        return read_text(source, self._formats, encoding, sought, self.warnings)

    def _select(self, form: Format, blocks: Iterable[Rows], name: str) -> Rows | None:
        kept, count, labels = [], 0, None
        for block in filter(len, blocks):
            labels = row_selection.labels_in(block) if labels is None else labels
            cells = {r: c for r, c in block.cells.items() if r in labels or not r.isdigit()}
            rows = self.locations.narrow(replace(block, cells=cells))
            rows = row_selection.without_remarks(rows, self._options, self.warnings)
            rows = row_selection.without_forecasts(rows, labels, self.warnings)
            if form.wanted and "kind" in rows.cells:
                rows = rows.only(rows.convert("kind", form.wanted, bool))
            self.locations.admit(rows)
            if (count := count + len(rows)) > MAX_ROWS:
                raise UserError(f"{name} is over the limit of {MAX_ROWS:,} rows for one location")
            kept += [rows] if len(rows) else []
        return Rows.joined(kept) if kept else None

    def _parse(self, form: Format, rows: Rows) -> Iterator[Listing]:
        options, warnings, titles = self._options, self.warnings, rows.origin.titles
        if not (options.duplicates or form.zone or form.is_day_ahead):
            row_selection.check_one_series(rows)
        rows, length_s = split_ranges(_with_clock(rows))
        times = read_times(rows, "time", options.date_order, form.date_order, warnings)
        times = replace(times, length_s=length_s)
        zone = self._zone(form, rows, times) if np.isnan(times.offset_s).any() else None
        roles = [role for role in VALUE_ROLES if role in rows.cells]
        self._note_unread_meter(rows)
        for role, values in zip(
            roles, read_numbers(rows, roles, options.decimal, warnings), strict=True
        ):
            listing = Listing(VALUE_ROLES[role], rows, times, values, zone, options, warnings)
            if listing.market.is_metered:
                yield in_kilowatts(listing, titles[role])
            elif form.name in (OWN.name, DESCRIBED):
                yield per_mwh(listing, titles[role])
            elif form.is_day_ahead is None:
                yield listing
            else:
                ahead = form.is_day_ahead(rows, times)
                if ahead.any():
                    yield replace(listing.only(ahead), market=Market.DAY_AHEAD)
                if not ahead.all():
                    yield listing.only(~ahead)

    def _zone(self, form: Format, rows: Rows, times: Times) -> tzinfo | None:
        """That of stamps with no offset. What a file says of it is not the user's to change."""
        if name := form.stamped_in or form.zone:
            return find_zone(name)
        titles = rows.origin.titles
        title = " ".join(titles[role] for role in ("time", "clock", "period") if role in titles)
        titled, is_certain = zone_in_title(title)
        asked = find_zone(self._options.timezone) if self._options.timezone else None
        if titled and asked and not is_certain:
            here, there = (offsets_on_the_wall(times.wall_s, z, 0) for z in (titled, asked))
            if (here != there).any():
                self.warnings.append(
                    f"{quoted(title)} is read in --timezone {asked}, but its name says {titled} "
                    "all year; without the option it is read that way"
                )
        elif titled:
            return titled
        if not asked and (name := self._options.site_zone):
            self.warnings.append(
                f"stamps with no UTC offset are taken to be in the site's zone, {name}; "
                "--timezone names another"
            )
            return find_zone(name)
        return asked

    def _note_unread_meter(self, rows: Rows) -> None:
        """Load without its solar, or solar without its load, would pass for the whole site."""
        titles = rows.origin.titles
        if len(lacking := _METERED_TITLES.keys() - titles.keys()) == 1:
            role = lacking.pop()
            for title in (title for key, title in titles.items() if key.isdigit()):
                if re.search(_METERED_TITLES[role], title.lower()):
                    self.warnings.append(
                        f"{quoted(title)} is not read; if it is the {role}, use --{role}-column"
                    )


def _with_clock(rows: Rows) -> Rows:
    """A time of day joins its date. Numbers in its place are those of hours or periods."""
    cells, titles = dict(rows.cells), dict(rows.origin.titles)
    if "clock" not in cells:
        return rows
    clocks = cells.pop("clock")
    if "period" in cells or is_number(clocks[0]):
        role = "hour" if "period" in cells else "period"
        cells[role], titles[role] = clocks, titles.pop("clock")
    else:
        dates = {c: re.sub(r"[T ]00?:00(:00)?$", "", tidy(c)) for c in rows.distinct("time")}
        cells["time"] = [f"{dates[d]} {c}" for d, c in zip(cells["time"], clocks, strict=True)]
    return Rows(replace(rows.origin, titles=titles), rows.lines, cells)
