"""The ways in which a stamp can name its interval. A format picks one."""

import re
from dataclasses import replace

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Whole
from controller.files.cells.times import read_times
from controller.files.five_minute_grid import Quotes, spread
from controller.files.listing import Listing, Market, both_moments, in_order
from controller.timegrid import INTERVAL_S

HOUR_S = 3600
QUARTER_S = 900


def starting(listing: Listing) -> Quotes:
    """Stamps begin their periods, whose length shows in the spacing."""
    listing, starts = in_order(listing)
    priced = ~np.isnan(listing.prices)
    if listing.market is Market.DAY_AHEAD and _once_an_hour(listing.times.wall_s[priced]):
        listing, starts = listing.only(priced), starts[priced]
    return spread(listing, starts, _step_s(listing, starts))


def ending(listing: Listing) -> Quotes:
    """Stamps end their periods, whose length shows in the spacing."""
    listing, ends = in_order(listing, ending=True)
    step_s = _step_s(listing, ends)
    return spread(listing, ends - step_s, step_s)


def start_and_end(listing: Listing) -> Quotes:
    """A second column ends each period."""
    listing, starts = in_order(listing)
    times = read_times(listing.rows, "end", listing.options.date_order, None, listing.warnings)
    early, late = both_moments(replace(listing, times=times))
    length_s = np.where(early > starts, early, late) - starts
    if (odd := (length_s <= 0) | (length_s > HOUR_S) | (length_s % INTERVAL_S != 0)).any():
        raise UserError(listing.about(odd, "begins a period that is not 5, 10, ... or 60 minutes"))
    return spread(listing, starts, length_s)


def hour_ending(listing: Listing) -> Quotes:
    """A date, an hour from 1 to 24, perhaps a quarter from 1 to 4, and a repeated-hour flag."""
    rows, length_s = listing.rows, HOUR_S
    if (timed := listing.times.wall_s % (24 * HOUR_S) != 0).any():
        raise UserError(listing.about(timed, "should be a date alone"))
    start_s = (rows.convert("hour", _hour, np.int64) - 1) * HOUR_S
    if "quarter" in rows.cells:
        start_s += (rows.convert("quarter", _quarter, np.int64) - 1) * QUARTER_S
        length_s = QUARTER_S
    return spread(listing, _flagged(listing.later_by(start_s)), length_s)


def run_times(listing: Listing) -> Quotes:
    """Stamps say when the market ran, a little after the interval began."""
    run_at = _flagged(listing)
    return replace(spread(listing, run_at, INTERVAL_S), run_at=run_at)


def flag(cell: str) -> bool:
    if cell.lower() not in ("y", "yes", "true", "1", "n", "no", "false", "0"):
        raise ValueError("should be Y or N, or true or false")
    return cell.lower() in ("y", "yes", "true", "1")


def _once_an_hour(wall_s: Whole) -> bool:
    """People who add day-ahead prices to five-minute rows may give each on its hour alone."""
    return len(wall_s) > 1 and not (wall_s % HOUR_S).any()


def _flagged(listing: Listing) -> Whole:
    early, late = both_moments(listing)
    return np.where(listing.rows.convert("repeated", flag, bool), late, early)


def _hour(cell: str) -> int:
    if re.fullmatch(r"1900-01-01( 00:00:00)?", cell):  # Excel's idea of 24:00
        return 24
    match = re.fullmatch(r"(\d\d?)(?:[.,]0+|(?::00){1,2})?", cell)
    if not match or not 1 <= int(match[1]) <= 24:
        raise ValueError("should be an hour from 1 to 24")
    return int(match[1])


def _quarter(cell: str) -> int:
    if not (match := re.fullmatch(r"0?([1-4])(?:[.,]0+)?", cell)):
        raise ValueError("should be a quarter of an hour from 1 to 4")
    return int(match[1])


def _step_s(listing: Listing, moments: Whole) -> int:
    """The longest usual step that all the stamps keep to, so that a gap is never filled."""
    if (off_grid := moments % INTERVAL_S != 0).any():
        remark = "is not on the five-minute grid; such stamps are rounded down"
        listing.warnings.append(listing.about(off_grid, remark))
    intervals = moments // INTERVAL_S
    gaps_s = np.diff(np.sort(intervals)) * INTERVAL_S
    gaps_s = gaps_s[gaps_s > 0]
    if not len(gaps_s):
        return INTERVAL_S
    wall_s = listing.times.wall_s // INTERVAL_S * INTERVAL_S
    steps = (s for s in (HOUR_S, 1800, QUARTER_S) if gaps_s.min() == s and not (wall_s % s).any())
    return next(steps, INTERVAL_S)
