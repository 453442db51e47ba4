"""Takes one unpacked file from its cells to a listing for each market in it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import UserError
from controller.files.cells.header import Header
from controller.files.cells.numbers import read_numbers
from controller.files.cells.rows import Rows
from controller.files.cells.text import read_text
from controller.files.cells.times import read_times
from controller.files.cells.unpack import Source, explaining
from controller.files.cells.workbook import read_workbook
from controller.files.formats import VALUE_ROLES, Format, formats_for, recognise
from controller.files.listing import Listing, Market
from controller.files.options import ReadOptions
from controller.files.row_selection import Locations, without_remarks
from controller.settings.site import find_zone

MAX_ROWS = 5_000_000  # of one location in one file: 47 years of five-minute prices


class Reader:
    """Reads files that belong together. It remembers their location, and what to warn of."""

    def __init__(self, options: ReadOptions) -> None:
        self.warnings: list[str] = []
        self.locations = Locations(options.location)
        self._options = options
        self._formats = formats_for(options)
        self._recognise = partial(recognise, self._formats, options.location_column)

    def listings(self, source: Source) -> Iterator[tuple[Format, Listing]]:
        with explaining(source.name):
            for header, blocks in self._tables(source):
                form = self._formats[header.format_name]
                if kept := self._select(form, blocks, source.name):
                    yield from ((form, each) for each in self._parse(form, Rows.joined(kept)))
                else:
                    where = " at that location" if self._options.location else ""
                    self.warnings.append(f"{source.name} has no rows of prices{where}")

    def _tables(self, source: Source) -> Iterable[tuple[Header, Iterator[Rows]]]:
        if source.is_workbook:
            return read_workbook(source, self._recognise, self.warnings)
        encoding, sought = self._options.encoding, self.locations.sought
        return [read_text(source, self._recognise, encoding, sought, self.warnings)]

    def _select(self, form: Format, blocks: Iterable[Rows], name: str) -> list[Rows]:
        kept, count = [], 0
        for block in blocks:
            rows = without_remarks(self.locations.narrow(block), self.warnings)
            if form.wanted and "kind" in rows.cells:
                rows = rows.only(rows.convert("kind", form.wanted, bool))
            self.locations.admit(rows)
            if (count := count + len(rows)) > MAX_ROWS:
                raise UserError(f"{name} is over the limit of {MAX_ROWS:,} rows for one location")
            kept += [rows] if len(rows) else []
        return kept

    def _parse(self, form: Format, rows: Rows) -> Iterator[Listing]:
        options, warnings = self._options, self.warnings
        if "clock" in rows.cells:
            pairs = zip(rows.cells["time"], rows.cells["clock"], strict=True)
            rows = replace(rows, cells={**rows.cells, "time": list(map(" ".join, pairs))})
        times = read_times(rows, "time", options.date_order, form.date_order, warnings)
        zone = self._zone(form) if np.isnan(times.offset_s).any() else None
        roles = [role for role in VALUE_ROLES if role in rows.cells]
        columns = read_numbers(rows, roles, options.decimal, warnings)
        for role, prices in zip(roles, columns, strict=True):
            listing = Listing(VALUE_ROLES[role], rows, times, prices, zone, options, warnings)
            if form.is_day_ahead is None:
                yield listing
                continue
            ahead = form.is_day_ahead(rows, times)
            if ahead.any():
                yield replace(listing.only(ahead), market=Market.DAY_AHEAD)
            if not ahead.all():
                yield listing.only(~ahead)

    def _zone(self, form: Format) -> ZoneInfo | None:
        """That of stamps with no offset. An operator's convention is not the user's to change."""
        name = form.stamped_in or form.zone or self._options.timezone
        if not name and (name := self._options.site_zone):
            self.warnings.append(
                f"stamps with no UTC offset are taken to be in the site's zone, {name}; "
                "--timezone names another"
            )
        return find_zone(name) if name else None
