"""Turns a table of `issued`, `interval_start` and `forecast_price` into issues."""

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Whole
from controller.files.listing import Listing, both_moments
from controller.history import REACH, Issue, Series
from controller.timegrid import INTERVAL_S, PER_HOUR


def issues_in(listing: Listing, issuing: Listing) -> list[Issue]:
    """`issuing` is the same rows by their time of issue. In the hour that the clocks repeat, one
    with no offset is taken as the later, so that nothing is known too soon."""
    (moments, _), (_, issued) = both_moments(listing), both_moments(issuing)
    if (is_odd := moments % INTERVAL_S != 0).any():
        raise UserError(listing.about(is_odd, "does not begin a five-minute interval"))
    order = np.lexsort((moments, issued))
    starts, issued, prices = moments[order] // INTERVAL_S, issued[order], listing.prices[order]
    is_repeat = (np.diff(starts) == 0) & (np.diff(issued) == 0)
    if (clashes := is_repeat & (np.diff(np.nan_to_num(prices)) != 0)).any():
        row = order[clashes.argmax() + 1]
        remark = "has two forecasts from one issue; are there two regions or series in the file?"
        raise UserError(listing.rows.about(row, "time", remark))
    is_kept = np.r_[True, ~is_repeat] & (np.abs(starts - issued // INTERVAL_S) <= REACH)
    if not is_kept.any():
        raise UserError(
            f"{listing.rows.origin.name} forecasts nothing within two days of its issue"
        )
    starts, issued, prices = starts[is_kept], issued[is_kept], prices[is_kept]
    lengths, issues = _lengths(starts, issued), []
    for rows in np.split(np.arange(len(starts)), np.flatnonzero(np.diff(issued)) + 1):
        first, spans = int(starts[rows[0]]), lengths[rows]
        values = np.full(starts[rows[-1]] + spans[-1] - first, np.nan)
        within = np.arange(spans.sum()) - np.repeat(spans.cumsum() - spans, spans)
        values[np.repeat(starts[rows] - first, spans) + within] = np.repeat(prices[rows], spans)
        issues.append(Issue(float(issued[rows[0]]), Series(first, values)))
    return issues


def _lengths(starts: Whole, issued: Whole) -> Whole:
    """Each row stands until the next. Before a gap, or last, it lasts as the one before did."""
    steps = np.r_[np.where(np.diff(issued) == 0, np.diff(starts), 0), 0]
    is_plain = (steps > 0) & (steps <= PER_HOUR)
    if not is_plain.any():
        return np.ones_like(starts)
    plain = np.where(is_plain, np.arange(len(steps)), is_plain.argmax())
    lengths: Whole = steps[np.maximum.accumulate(plain)]
    return lengths
