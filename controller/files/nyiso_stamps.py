"""NYISO's conventions. Its day-ahead and real-time files have the same header."""

import numpy as np

from controller.files.cells.rows import Mask, Rows, Whole
from controller.files.cells.times import DAY_S, HOUR_S, Times
from controller.files.five_minute_grid import Quotes, by_duration, one_each, spread
from controller.files.listing import Listing, in_order
from controller.files.stamp_conventions import QUARTER_S
from controller.history import Prices
from controller.timegrid import INTERVAL_S


def is_day_ahead(rows: Rows, times: Times) -> Mask:
    # Only its name tells the file of hourly real-time averages from a day-ahead file.
    averages = "rtlbmp" in rows.origin.name.rpartition("/")[2].lower()
    return np.full(len(rows), _is_hourly(rows, times) and not averages)


def place(listing: Listing) -> Quotes:
    """Hourly stamps begin their hour. The others end a period that began at the stamp before."""
    if _is_hourly(listing.rows, listing.times):
        return spread(*in_order(listing), HOUR_S)
    listing, ends = in_order(listing, ending=True)
    if (off_grid := ends % INTERVAL_S != 0).any() and listing.rows.cells["time"][0].count(":") < 2:
        remark = (
            "has lost its seconds, as in a file saved by a spreadsheet, so prices between the "
            "five-minute marks get the wrong weight; use the file as it was downloaded"
        )
        listing.warnings.append(listing.about(off_grid, remark))
    forecast = ~(surely_real(listing, ends) | _closes_a_day(listing, ends))
    if forecast.any() and len(ends) > 1:  # one stamp alone is the file of the latest real price
        remark = (
            f"and what follows it that day may be forecasts; {forecast.sum()} rows are left out"
        )
        listing.warnings.append(listing.about(forecast, remark))
        listing, ends = listing.only(~forecast), ends[~forecast]
    intervals, averages = average(*periods(listing, ends))
    order = np.argsort(ends, kind="stable")
    lines = listing.rows.lines[order[np.searchsorted(ends[order], intervals * INTERVAL_S + 1)]]
    return Quotes(listing.market, listing.rows.origin, lines, intervals, averages)


def surely_real(listing: Listing, ends: Whole) -> Mask:
    """Forecasts follow the real prices, on the quarter hour. So any other stamp is real, and so
    is all before it that day. A real price on the quarter hour cannot be told until then."""
    _, day = np.unique((listing.times.wall_s - 1) // DAY_S, return_inverse=True)
    last_real = np.zeros(len(ends), np.int64)
    np.maximum.at(last_real, day, np.where(ends % QUARTER_S != 0, ends, 0))
    return ends <= last_real[day]


def periods(listing: Listing, ends: Whole) -> tuple[Whole, Whole, Prices]:
    """The start, end and price of each period, in order. A blank price keeps its period."""
    origin, lines = listing.rows.origin, listing.rows.lines
    kept = one_each(ends, listing.prices, listing.options.duplicates, lambda r: origin.at(lines[r]))
    distinct = np.unique(ends)
    prices = np.full(len(distinct), np.nan)
    prices[np.searchsorted(distinct, ends[kept])] = listing.prices[kept]
    before = np.concatenate([[0], distinct])[:-1]
    # NYISO's longest step is a quarter of an hour. Anything longer is a gap.
    starts = np.where(distinct - before <= QUARTER_S, before, grid_before(distinct))
    return starts, distinct, prices


def grid_before(ends: Whole) -> Whole:
    """The start of the interval that each period ends in."""
    return (ends - 1) // INTERVAL_S * INTERVAL_S


def average(starts: Whole, ends: Whole, prices: Prices) -> tuple[Whole, Prices]:
    """The intervals that these periods cover in full, and their prices, weighted by duration."""
    intervals, averages, covered_s, _ = by_duration(starts, ends, prices)
    covered = covered_s == INTERVAL_S
    return intervals[covered], averages[covered].round(4)


def _is_hourly(rows: Rows, times: Times) -> bool:
    latest_price = len(rows) == 1 and rows.cells["time"][0].count(":") == 2
    return not (times.wall_s % HOUR_S).any() and not latest_price


def _closes_a_day(listing: Listing, ends: Whole) -> Mask:
    """Midnight, after a price from the last five minutes."""
    clock_s = listing.times.wall_s % DAY_S
    late = clock_s >= DAY_S - INTERVAL_S
    return np.isin(ends, ends[late] - clock_s[late] + DAY_S)
