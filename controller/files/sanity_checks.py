"""What a user should know about a history before trusting it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo

import numpy as np

from controller.files.cells.rows import Mask, Whole
from controller.files.listing import Market
from controller.history import History, Series
from controller.timegrid import INTERVAL_S, PER_DAY, PER_HOUR, iso

_ABOVE_EVERY_CAP = 25_000
_PLACEHOLDERS = (-9999, -999, 9999)
_AUSTRALIAN_FLOOR = -1000
_GAPS_LISTED = 3


def summary(history: History, steps_s: Mapping[Market, Sequence[int]], zone: tzinfo) -> str:
    """The span, step, range and gaps of each market, and of load and solar if there are any."""
    return "\n".join(
        line
        for market, series in _by_market(history)
        if len(series.values) or not market.is_metered
        for line in _describe(market, series, steps_s[market], zone)
    )


def _by_market(history: History) -> Iterator[tuple[Market, Series]]:
    every = (history.real_time, history.day_ahead, history.load, history.solar)
    return zip(Market, every, strict=True)


def _describe(market: Market, series: Series, steps_s: Sequence[int], zone: tzinfo) -> list[str]:
    intervals, values = series.known()
    if not len(values):
        return [f"{market}: no prices"]
    first, end = intervals[0], intervals[-1] + 1
    steps = " and ".join(str(step_s // 60) for step_s in steps_s)
    typical = (
        f"kW, {24 * values.mean():,.1f} kWh a day"
        if market.is_metered
        else f"per MWh, median {np.median(values):.2f}"
    )
    count, *longest = _gaps(series, first, end, zone) or ["no gaps"]
    return [
        f"{market}: {_when(first, zone)} to {_when(end, zone)}, in steps of {steps} minutes",
        f"  from {values.min():.2f} to {values.max():.2f} {typical}",
        f"  {count}",
        *(f"    {gap}" for gap in longest),
    ]


def _gaps(series: Series, first: int, end: int, zone: tzinfo) -> list[str]:
    """How many there are, and then the longest."""
    starts, lengths = runs(np.isnan(series.window(first, end)))
    if not len(starts):
        return []
    longest = np.argsort(-lengths, kind="stable")[:_GAPS_LISTED]
    return [
        f"{_count(len(starts), 'gap')}: {lengths.sum():,} of {end - first:,} intervals "
        f"({lengths.sum() / (end - first):.1%}) have no value",
        *(f"{_duration(lengths[gap])} from {_when(first + starts[gap], zone)}" for gap in longest),
    ]


def suspicions(history: History, real_time_step_s: int, zone: tzinfo) -> list[str]:
    found = []
    if (step_s := max(real_time_step_s, _step_shown_s(history.real_time))) > INTERVAL_S:
        found.append(
            f"real-time prices come in steps of {step_s // 60} minutes, coarser than five. An "
            "average is known only when its period is over, so a backtest on them sees ahead"
        )
    for market, series in _by_market(history):
        if not market.is_metered:
            found += [f"{market} prices {oddity}" for oddity in _oddities(series, zone)]
        elif len(series.values):
            found += [f"{market} {lack}" for lack in _lacks(series, history.real_time, zone)]
    if zeros := _longest(history.load.values == 0, history.load, PER_DAY, zone):
        found.append(f"load is exactly 0 for {zeros}; a missing reading should be blank")
    return found + list(_mismatches(history))


def _lacks(metered: Series, prices: Series, zone: tzinfo) -> Iterator[str]:
    intervals, _ = metered.known()
    first, end = intervals[0], intervals[-1] + 1
    if gaps := _gaps(metered, first, end, zone):
        yield f"has {gaps[0]}; the longest is {gaps[1]}"
    if len(prices.values) and not prices.count(first, end):
        yield f"runs from {_when(first, zone)} to {_when(end, zone)}, when there are no prices"


def _step_shown_s(series: Series) -> int:
    """Averages may have been copied onto five-minute rows. Then prices change in step."""
    changes = np.flatnonzero(np.abs(np.diff(series.values)) > 0)
    if len(changes) < 20:
        return INTERVAL_S
    return int(np.gcd.reduce(np.diff(changes), initial=PER_HOUR)) * INTERVAL_S


def _oddities(series: Series, zone: tzinfo) -> Iterator[str]:
    prices = series.values
    stuck = np.append(prices[1:] == prices[:-1], False) & (prices != 0)
    if zeros := _longest(prices == 0, series, 2 * PER_HOUR, zone):
        yield f"are exactly 0 for {zeros}; a missing price should be blank"
    if still := _longest(stuck, series, PER_DAY // 2, zone):
        yield f"do not change for {still}"
    odd = np.isin(prices, _PLACEHOLDERS)
    if str(zone).startswith("Australia/") or (prices[~odd] < -500).any():
        odd &= prices < _AUSTRALIAN_FLOOR  # offers there crowd just inside the round limits
    if (odd := odd | (np.abs(prices) > _ABOVE_EVERY_CAP)).any():
        yield (
            f"look like placeholders or mistakes in {_count(odd.sum(), 'interval')}, such as "
            f"{prices[odd.argmax()]:g} at {_when(series.start + odd.argmax(), zone)}"
        )


def _mismatches(history: History) -> Iterator[str]:
    real_time, day_ahead = history.real_time, history.day_ahead
    if np.isnan(real_time.values).all() or np.isnan(day_ahead.values).all():
        return
    pairs = np.abs([real_time.values, day_ahead.window(real_time.start, real_time.end)])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    if not pairs.size:
        yield "no interval has both a real-time and a day-ahead price"
        return
    sizes = np.median(pairs, axis=1)
    if sizes.max() > 100 * sizes.min() > 0:
        yield (
            f"real-time prices are typically {sizes[0]:g} and day-ahead prices {sizes[1]:g}; "
            "their units may differ, and both must be per MWh"
        )


def _longest(mask: Mask, series: Series, least: int, zone: tzinfo) -> str | None:
    """The longest stretch of true values, if it has that many."""
    starts, lengths = runs(mask)
    if lengths.max(initial=0) < least:
        return None
    return f"{_duration(lengths.max())} from {_when(series.start + starts[lengths.argmax()], zone)}"


def runs(mask: Mask) -> tuple[Whole, Whole]:
    """Where each stretch of true values starts, and its length."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _when(interval: int | np.integer, zone: tzinfo) -> str:
    return iso(int(interval) * INTERVAL_S, zone)


def _duration(intervals: int) -> str:
    if intervals < 2 * PER_HOUR:
        return f"{intervals * 5} minutes"
    if intervals < 2 * PER_DAY:
        return f"{intervals / PER_HOUR:.3g} hours"
    return f"{intervals / PER_DAY:,.0f} days"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
