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
_GAPS_LISTED = 3


def summary(history: History, steps_s: Mapping[Market, Sequence[int]], zone: tzinfo) -> str:
    """Each market's span, step, range and gaps."""
    lines = _describe(Market.REAL_TIME, history.real_time, steps_s[Market.REAL_TIME], zone)
    lines += _describe(Market.DAY_AHEAD, history.day_ahead, steps_s[Market.DAY_AHEAD], zone)
    return "\n".join(lines)


def _describe(market: Market, series: Series, steps_s: Sequence[int], zone: tzinfo) -> list[str]:
    intervals, prices = series.known()
    if not len(prices):
        return [f"{market}: no prices"]
    first, end = intervals[0], intervals[-1] + 1
    steps = " and ".join(str(step_s // 60) for step_s in steps_s)
    lines = [
        f"{market}: {_when(first, zone)} to {_when(end, zone)}, in steps of {steps} minutes",
        f"  from {prices.min():.2f} to {prices.max():.2f} per MWh, median {np.median(prices):.2f}",
    ]
    starts, lengths = _runs(np.isnan(series.window(first, end)))
    if not len(starts):
        return [*lines, "  no gaps"]
    lines.append(
        f"  {_count(len(starts), 'gap')}: {lengths.sum():,} of {end - first:,} intervals "
        f"({lengths.sum() / (end - first):.1%}) have no price"
    )
    for gap in np.argsort(-lengths, kind="stable")[:_GAPS_LISTED]:
        lines.append(f"    {_duration(lengths[gap])} from {_when(first + starts[gap], zone)}")
    return lines


def suspicions(history: History, real_time_step_s: int, zone: tzinfo) -> list[str]:
    found = []
    if (step_s := max(real_time_step_s, _step_shown_s(history.real_time))) > INTERVAL_S:
        found.append(
            f"real-time prices come in steps of {step_s // 60} minutes, coarser than five. An "
            "average is known only when its period is over, so a backtest on them sees ahead"
        )
    for market, series in zip(Market, (history.real_time, history.day_ahead), strict=False):
        found += [f"{market} prices {oddity}" for oddity in _oddities(series, zone)]
    return found + list(_mismatches(history))


def _step_shown_s(series: Series) -> int:
    """Averages may have been copied onto five-minute rows. Then prices change in step."""
    changes = np.flatnonzero(np.abs(np.diff(series.values)) > 0)
    if len(changes) < 20:
        return INTERVAL_S
    return int(np.gcd.reduce(np.diff(changes), initial=PER_HOUR)) * INTERVAL_S


def _oddities(series: Series, zone: tzinfo) -> Iterator[str]:
    prices = series.values
    stuck = np.append(prices[1:] == prices[:-1], False) & (prices != 0)
    for mask, too_long, remark in [
        (prices == 0, 2 * PER_HOUR, "are exactly 0 for {}; a missing price should be blank"),
        (stuck, PER_DAY // 2, "do not change for {}"),
    ]:
        starts, lengths = _runs(mask)
        if lengths.max(initial=0) >= too_long:
            start = _when(series.start + starts[lengths.argmax()], zone)
            yield remark.format(f"{_duration(lengths.max())} from {start}")
    if (odd := (np.abs(prices) > _ABOVE_EVERY_CAP) | np.isin(prices, _PLACEHOLDERS)).any():
        yield (
            f"look like placeholders or mistakes in {_count(odd.sum(), 'interval')}, such as "
            f"{prices[odd.argmax()]:g} at {_when(series.start + odd.argmax(), zone)}"
        )


def _mismatches(history: History) -> Iterator[str]:
    real_time, day_ahead = history.real_time, history.day_ahead
    if not len(real_time.values) or not len(day_ahead.values):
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


def _runs(mask: Mask) -> tuple[Whole, Whole]:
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
