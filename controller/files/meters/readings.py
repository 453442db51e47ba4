"""Gives each reading its own period, and each five-minute interval the mean power of those."""

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Mask, Whole
from controller.files.cells.times import DAY_S, HOUR_S
from controller.files.five_minute_grid import Quotes, by_duration, one_each
from controller.files.listing import Listing, Measure
from controller.files.options import Duplicates
from controller.history import Prices
from controller.timegrid import INTERVAL_S

_RUN = 3  # equal gaps, which show a step and not a row that is missing
_TO_JUDGE = 12
_JITTER = 0.1
_LEAST_S = 60  # of an interval, for it to have a value


def on_the_grid(listing: Listing, moments: Whole, ending: bool) -> Quotes:
    origin, lines = listing.rows.origin, listing.rows.lines
    on_change = _is_on_change(listing, moments)
    rows = _one_for_each_moment(listing, moments, on_change)
    at, values = moments[rows], listing.prices[rows]
    if listing.measure is Measure.TOTAL:
        kept = _without_dropouts(values)
        rows, at = rows[kept], at[kept]
        length_s, power_kw = np.diff(at), _power_of_totals(at, values[kept], on_change)
        rows, starts = rows[:-1], at[:-1]
    elif on_change:
        gaps_s = np.diff(at, append=at[-1:] // INTERVAL_S * INTERVAL_S + INTERVAL_S)
        starts, power_kw, length_s = at, values, np.where(gaps_s > DAY_S, INTERVAL_S, gaps_s)
    else:
        length_s = _steps_s(listing, -at[::-1])[::-1] if ending else _steps_s(listing, at)
        starts = at - ending * length_s
        power_kw = values * HOUR_S / length_s if listing.measure is Measure.ENERGY else values
    known = ~np.isnan(power_kw)
    rows, starts, length_s = rows[known], starts[known], length_s[known]
    intervals, means, covered_s, first = by_duration(starts, starts + length_s, power_kw[known])
    # Blank rows are part of the span, which is how a blank first night comes to be filled.
    span = (np.array([moments.min(), moments.max()]) - ending) // INTERVAL_S
    span = span[np.isnan(listing.prices[[moments.argmin(), moments.argmax()]])]
    kept = covered_s >= _LEAST_S
    return Quotes(
        listing.market,
        origin,
        np.append(lines[rows[first[kept]]], np.zeros_like(span)),
        np.append(intervals[kept], span),
        np.append(means[kept], span * np.nan),
        max(round(np.median(length_s) / INTERVAL_S), 1) * INTERVAL_S if len(rows) else INTERVAL_S,
    )


def _is_on_change(listing: Listing, moments: Whole) -> bool:
    """A row is written when the value changes, so the stamps keep to no step and to no clock."""
    if listing.measure is Measure.ENERGY:
        return False
    if listing.is_of_changes:
        return True
    distinct = np.unique(moments)
    if len(gaps_s := np.diff(distinct)) < _TO_JUDGE or (distinct % INTERVAL_S == 0).mean() > 0.9:
        return False
    return bool(_alike(gaps_s[1:], gaps_s[:-1]).mean() < 0.5)


def _one_for_each_moment(listing: Listing, moments: Whole, on_change: bool) -> Whole:
    """The rows in order. Among changes, a blank ends a value, and a second may have several."""
    if on_change and listing.measure is Measure.POWER:
        order = np.argsort(moments, kind="stable")
        return order[np.diff(moments[order], append=moments.max() + 1) > 0]
    origin, lines = listing.rows.origin, listing.rows.lines
    rule = listing.options.duplicates or (Duplicates.LAST if on_change else None)
    noun = f"readings of {listing.market}"
    return one_each(moments, listing.prices, rule, lambda row: origin.at(lines[row]), noun)


def _steps_s(listing: Listing, at: Whole) -> Whole:
    """Each row's step is that of the run it is in, or else that of a run on either side."""
    if len(gaps_s := np.diff(at)) == 0:
        return np.full(len(at), INTERVAL_S)
    run = np.cumsum(np.append(False, ~_alike(gaps_s[1:], gaps_s[:-1])))
    in_run = (np.bincount(run)[run] >= _RUN) & (gaps_s <= HOUR_S * (1 + _JITTER))
    if not in_run.any():
        in_run = _alike(gaps_s, np.quantile(gaps_s, 0.1, method="lower"))
    steps_s, row = gaps_s[in_run], np.arange(len(at))
    if steps_s.min() > HOUR_S * (1 + _JITTER):
        if listing.measure is Measure.ENERGY:
            raise UserError(
                f"{listing.rows.origin.name}: its rows are {steps_s.min() / HOUR_S:.3g} hours "
                "apart, but energy must be for periods of an hour or less"
            )
        return np.full(len(at), INTERVAL_S)
    later = np.searchsorted(np.flatnonzero(in_run), row)
    before, after = steps_s[(later - 1).clip(0)], steps_s[later.clip(None, len(steps_s) - 1)]
    nearest_s = np.minimum(np.append(gaps_s[0], gaps_s), np.append(gaps_s, gaps_s[-1]))
    finer, coarser = np.minimum(before, after), np.maximum(before, after)
    step_s = np.where(_alike(nearest_s, coarser), coarser, finer)
    step_s = np.where(np.append(False, in_run), before, step_s)
    gaps_s = np.append(gaps_s, step_s[-1])
    return np.where(np.append(in_run, True) | (gaps_s < 1.5 * step_s), gaps_s, step_s)


def _alike(one_s: Whole, other_s: Whole) -> Mask:
    alike: Mask = np.abs(one_s - other_s) <= (_JITTER * np.minimum(one_s, other_s)).clip(1)
    return alike


def _without_dropouts(totals: Prices) -> Mask:
    """A sensor may show less for a while, often 0, and then go on from where it was."""
    changes = np.append(True, np.diff(totals) != 0)[: len(totals)]
    levels = totals[changes]
    dips = np.zeros(len(levels), bool)
    dips[1:-1] = (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    kept: Mask = ~dips[np.cumsum(changes) - 1]
    return kept


def _power_of_totals(at: Whole, totals: Prices, on_change: bool) -> Prices:
    """Between each reading and the next. A total that falls by a tenth has begun again from 0."""
    gaps_s, rises = np.diff(at), np.diff(totals)
    is_reset = totals[1:] < 0.9 * totals[:-1]
    power_kw: Prices = np.where(is_reset, totals[1:], rises.clip(0)).round(9) * HOUR_S / gaps_s
    is_new_meter = is_reset & (power_kw > power_kw[~is_reset].max(initial=0))
    longest_s = DAY_S if on_change else HOUR_S * (1 + _JITTER)
    power_kw[is_new_meter | ((gaps_s > longest_s) & (rises != 0))] = np.nan
    return power_kw
