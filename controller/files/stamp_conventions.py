"""The ways in which a stamp can name its interval. A format picks one."""

import re
from dataclasses import replace

import numpy as np

from controller.errors import UserError
from controller.files.cells.folded import refuse_column_for_each_hour
from controller.files.cells.rows import Whole, quoted
from controller.files.cells.times import DAY_S, HOUR_S, read_times
from controller.files.five_minute_grid import Quotes, spread
from controller.files.listing import Listing, Market, Measure, both_moments, flagged, in_order
from controller.files.meters.readings import on_the_grid
from controller.files.numbered_periods import numbered
from controller.files.options import Stamps
from controller.timegrid import INTERVAL_S

QUARTER_S = 900
_COARSE_S = (HOUR_S, 1800, QUARTER_S)
_STARTS = re.compile(r"start|begin|from", re.IGNORECASE)


def starting(listing: Listing) -> Quotes:
    """Stamps begin their periods, whose length shows in the spacing, unless they are ranges."""
    listing, starts = in_order(listing)
    length_s = listing.times.length_s
    if length_s is not None and (length_s >= INTERVAL_S).all():
        return spread(listing, starts, length_s)
    return _by_spacing(listing, starts, ending=False)


def ending(listing: Listing) -> Quotes:
    """Stamps end their periods, whose length shows in the spacing."""
    return _by_spacing(*in_order(listing, ending=True), ending=True)


def as_described(listing: Listing) -> Quotes:
    """Whichever the stamps themselves show, or else the one that the user names."""
    origin, stamps = listing.rows.origin, listing.options.stamps
    title = origin.titles["time"]
    if "period" in listing.rows.cells:
        return numbered(listing)
    if listing.times.length_s is not None:
        return starting(listing)
    if len(listing.rows) > 1 and not (listing.times.wall_s % DAY_S).any():
        refuse_column_for_each_hour(origin.name, origin.titles.values())
        raise UserError(
            f"{origin.name}: {quoted(title)} has dates alone; name the time of "
            "day with --clock-column, or the number of the hour or period with --period-column"
        )
    if not stamps and listing.options.time_column:
        raise UserError(
            f"say whether {quoted(listing.options.time_column)} has each interval's start or its "
            "end, with --stamps start or --stamps end"
        )
    if not stamps and re.search(r"(?i)(?<![a-z])(end|until)|end$", title):
        stamps = Stamps.END
    elif not stamps and listing.measure is not Measure.TOTAL and not _STARTS.search(title):
        whose = f"stamps of {quoted(title)}" if title else "unnamed stamps"
        listing.warnings.append(
            f"{origin.name}: the {whose} are taken to begin their intervals; "
            "--stamps end says otherwise"
        )
    return ending(listing) if stamps is Stamps.END else starting(listing)


def start_and_end(listing: Listing) -> Quotes:
    """A second column ends each period."""
    listing, starts = in_order(listing)
    times = read_times(listing.rows, "end", listing.options.date_order, None, listing.warnings)
    early, late = both_moments(replace(listing, times=times))
    length_s = np.where(early > starts, early, late) - starts
    if (odd := (length_s <= 0) | (length_s > HOUR_S) | (length_s % INTERVAL_S != 0)).any():
        raise UserError(listing.about(odd, "begins a period that is not 5, 10, ... or 60 minutes"))
    return spread(listing, starts, length_s)


def run_times(listing: Listing) -> Quotes:
    """Stamps say when the market ran, a little after the interval began."""
    run_at = flagged(listing)
    return replace(spread(listing, run_at, INTERVAL_S), run_at=run_at)


def _by_spacing(listing: Listing, moments: Whole, ending: bool) -> Quotes:
    if listing.market.is_metered:
        return (
            on_the_grid(listing, moments, ending) if len(moments) else spread(listing, moments, 0)
        )
    # People who add slower series to five-minute rows may give each value on one row alone.
    filled = ~np.isnan(listing.prices)
    on_the_hour = filled.sum() > 1 and not (listing.times.wall_s[filled] % HOUR_S).any()
    if listing.market is Market.DAY_AHEAD and on_the_hour:
        listing, moments = listing.only(filled), moments[filled]
    length_s = _lengths_s(listing, _step_s(listing, moments), ending)
    return spread(listing, moments - ending * length_s, length_s)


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
    return next((s for s in _COARSE_S if gaps_s.min() == s and not (wall_s % s).any()), INTERVAL_S)


def _lengths_s(listing: Listing, step_s: int, ending: bool) -> Whole | int:
    """Markets move to finer steps, so a whole day of a coarser one keeps its own."""
    wall_s = listing.times.wall_s
    if not len(wall_s) or np.ptp(wall_s) < len(wall_s) * step_s:
        return step_s
    day = (wall_s - ending) // DAY_S
    day -= day.min()
    length_s, counts = np.full(day.max() + 1, step_s), np.bincount(day)
    for coarse_s in (s for s in _COARSE_S if s > step_s):
        is_whole = counts * coarse_s >= DAY_S - HOUR_S
        fits = is_whole & (np.bincount(day, wall_s % coarse_s) == 0)
        length_s[fits] = np.maximum(length_s[fits], coarse_s)
    return length_s[day]
