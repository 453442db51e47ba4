"""A date with the number of an hour or of a period, in place of a time of day."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller.errors import UserError
from controller.files.cells.rows import Mask, Rows, Whole, quoted, tidy
from controller.files.cells.times import DAY_S, HOUR_S, Times
from controller.files.five_minute_grid import Quotes, spread
from controller.files.listing import Listing, flagged, in_order
from controller.files.options import Stamps
from controller.files.time_zones import offsets_on_the_wall

# A mark on the repeated hour, as in 02X or 2*, says no more than the order of the rows does.
_NUMBER = re.compile(r"[a-z ]*(\d{1,3})(?:[.,]0+)? ?[abx*]?", re.IGNORECASE)
_HOUR_TITLE = re.compile(r"hour(?!ly)|(?<![a-z])(?:h|he|hb|hr|hora|ora|heure|stunde|uur)\b")
_PER_HOUR = (1, 2, 4, 12)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def hour_ending(listing: Listing) -> Quotes:
    """An `hour` from 1 to 24, perhaps a `quarter` from 1 to 4, and a `repeated` flag."""
    rows, length_s = _of_dates(listing), HOUR_S
    start_s = (_numbers(rows, "hour", 1, 24) - 1) * HOUR_S
    if "quarter" in rows.cells:
        length_s = HOUR_S // 4
        start_s += (_numbers(rows, "quarter", 1, 4) - 1) * length_s
    times = replace(listing.times, wall_s=listing.times.wall_s + start_s)
    return spread(listing, flagged(replace(listing, times=times)), length_s)


def numbered(listing: Listing) -> Quotes:
    """A `period` of the day, or an `hour` and a `period` of that. Their length must be inferred."""
    rows = _of_dates(listing)
    role = "hour" if "hour" in rows.cells else "period"
    are_hours = role == "hour" or bool(_HOUR_TITLE.search(rows.origin.titles[role].lower()))
    numbers = _from_one(listing, role, are_hours)
    length_s = HOUR_S if are_hours and numbers.max() <= 25 else _length_s(listing, numbers)
    elapsed, offset_s = _counted_from_midnight(listing, numbers, length_s)
    end_s = numbers * length_s
    if role == "hour":
        parts = _numbers(rows, "period", 1, 12)
        if parts.max() not in _PER_HOUR[1:]:
            remark = "is the last period of an hour, which should have 2, 4 or 12"
            raise UserError(rows.about(parts.argmax(), "period", remark))
        length_s = HOUR_S // int(parts.max())
        end_s += parts * length_s - HOUR_S
    if (beyond := end_s > DAY_S + elapsed * HOUR_S).any():
        remark = f"is past the end of its day in {listing.zone}; is --timezone another zone?"
        raise UserError(rows.about(beyond.argmax(), role, remark))
    times = Times(listing.times.wall_s + end_s, offset_s)
    listing, ends = in_order(replace(listing, times=times), ending=True)
    return spread(listing, ends - length_s, length_s)


def _of_dates(listing: Listing) -> Rows:
    if (timed := listing.times.wall_s % DAY_S != 0).any():
        raise UserError(listing.about(timed, "should be a date alone"))
    return listing.rows


def _numbers(rows: Rows, role: str, least: int, most: int) -> Whole:
    def number(cell: str) -> int:
        hours = "24" if cell.startswith("1900-01-01") else cell  # Excel's idea of 24:00
        match = _NUMBER.fullmatch(re.sub(r"(:00){1,2}$", "", hours))
        if not match or not least <= int(match[1]) <= most:
            raise ValueError(f"should be the {role}'s number, from {least} to {most}")
        return int(match[1])

    return rows.convert(role, number, np.int64)


def _from_one(listing: Listing, role: str, are_hours: bool) -> Whole:
    """Hours may be numbered by their start, from 0, or by their end, from 1."""
    numbers, title = _numbers(listing.rows, role, 0, 300), listing.rows.origin.titles[role]
    # Some markets call the repeated hour 25, and list it in its place.
    numbers[(numbers == 25) & (np.roll(numbers, 1) == 2) & (np.roll(numbers, -1) == 3)] = 2
    if numbers.min() == 0:
        if are_hours and numbers.max() == 24:
            raise UserError(listing.rows.about(numbers.argmin(), role, "is in a day of 1 to 24"))
        return numbers + 1
    if not are_hours or numbers.max() >= 24 or re.search(r"end|\bhe\b", title.lower()):
        return numbers
    if not listing.options.stamps and (numbers.min(), numbers.max()) != (1, 23):  # a short day
        raise UserError(
            f"{listing.rows.origin.name}: {quoted(title)} has neither an hour 0 nor an hour 24; "
            "say which end of an hour its number is, with --stamps start or --stamps end"
        )
    return numbers + (listing.options.stamps is Stamps.START)


def _length_s(listing: Listing, numbers: Whole) -> int:
    """A day's last number shows it. The day of a clock change is an hour longer or shorter."""
    rows, last = listing.rows, int(numbers.max())
    per_hour = next((n for n in _PER_HOUR if last in (23 * n, 24 * n, 25 * n)), None)
    if not per_hour:
        remark = "is the highest period, but a whole day has 24, 48, 96 or 288; give whole days"
        raise UserError(rows.about(numbers.argmax(), "period", remark))
    if per_hour == 1 and not np.ptp(listing.times.wall_s):
        listing.warnings.append(f"{rows.origin.name}: its {last} periods are taken to be hours")
    return HOUR_S // per_hour


def _counted_from_midnight(
    listing: Listing, numbers: Whole, length_s: int
) -> tuple[Mask, NDArray[np.float64]]:
    """When the clocks change, some markets skip or repeat numbers, and others count on.

    Gives the rows of long days that count on, and the offsets, with midnight's for all that do.
    """
    midnights, offset_s = listing.times.wall_s, listing.times.offset_s.copy()
    on_long_day = np.zeros(len(numbers), bool)
    if listing.zone is None:
        return on_long_day, offset_s
    before, after = (offsets_on_the_wall(midnights + s, listing.zone, 0) for s in (0, DAY_S))
    for midnight in np.unique(midnights[before != after]):
        day, usual = midnights == midnight, DAY_S // length_s
        is_long, last = before[day][0] > after[day][0], numbers[day].max()
        counts = np.bincount(numbers[day])[numbers[day].min() :]
        if last > usual or (last < usual and not np.ptp(counts)):
            offset_s[day], on_long_day[day] = before[day], is_long
        elif not is_long and len(set(numbers[day & ~np.isnan(listing.prices)])) == usual:
            remark = (
                f"has 24 hours, but the clocks skip one in {listing.zone}; if the file keeps "
                "standard time all year, use a --timezone such as Etc/GMT+5 for UTC-5"
            )
            if not listing.options.duplicates:
                raise UserError(listing.about(day, remark))
            listing.warnings.append(listing.about(day, remark))
    return on_long_day, offset_s
