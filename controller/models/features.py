"""What the learned correction is told: recent prices, the clock, and the values it corrects.

A row rests on the prices of its own day so far and of the `PAST_DAYS` before, and on nothing that
is carried from call to call. So a daemon that has just started finds what a backtest finds.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.history import Numbers, Prices, Series
from controller.models.chain import Indices
from controller.models.outlook import Outlook
from controller.timegrid import PER_DAY, PER_HOUR

INPUTS = 51
PAST_DAYS = 14
_PAST = PAST_DAYS * PER_DAY
LOOK_BACK = _PAST + PER_DAY + PER_HOUR + 1
"""The intervals that a row can reach back, at the end of the longest day and with a late feed."""

_SHORTEST_DAY = PER_DAY - PER_HOUR
_SPANS = (
    (6, 12, 36, 96, PER_DAY, 3 * PER_DAY, _PAST),  # the level
    (1, 6, 12, 36, 96, _SHORTEST_DAY),  # its bias from the day-ahead price
    (12, 48, PER_DAY, 3 * PER_DAY, _PAST),  # spikes
    (6, 24, 96, PER_DAY, _PAST),  # jumps
    (PER_HOUR, PER_DAY, _PAST),  # whether there was a price
)
"""For each signal, the intervals over which it is averaged."""
_SIGNAL = np.array([[signal] for signal, spans in enumerate(_SPANS) for _ in spans])
_SPAN = np.concatenate(_SPANS)[:, None]
_PLAIN, _ROOTED, _SHARES = slice(0, 13), slice(13, 23), slice(23, None)
_AHEAD = PER_HOUR * np.array([0, 1, 3, 8, 16])[:, None]
_AHEAD_SPANS = np.diff(_AHEAD, axis=0)
_TURNS = 2 * np.pi / PER_DAY * np.array([[1], [2]])
_DAYS_AGO = PER_DAY * np.arange(1, 8)[:, None, None]
_SPIKE = 2.0
_VALUE_KNOTS = 5
_ENOUGH_KNOWN = 0.8


class Features(NamedTuple):
    """Each has a row for every interval."""

    inputs: Numbers
    unit: Prices
    """The price per MWh in which the correction is measured."""
    completeness: Numbers
    """One while the past hour, day and fortnight have most of their prices, and then less."""


def features(
    outlook: Outlook, real_time: Series, late: bool, start: int, values: Prices
) -> Features:
    """For the intervals from `start` on, which have those values by segment.

    The outlook holds their days whole, and the day before.
    """
    seen = Series(real_time.start + late, real_time.values)
    end = start + len(values)
    midnights = (outlook.start + 1 + np.flatnonzero(outlook.day[1:] != outlook.day[:-1])).tolist()
    days = [
        _of_day(outlook, seen, midnight, next_midnight, max(start, midnight), end)
        for midnight, next_midnight in pairwise([*midnights, outlook.end])
        if midnight < end and next_midnight > start
    ]
    inputs, scale, completeness = map(np.concatenate, zip(*days, strict=True))
    knots = values @ averaging(values.shape[1], _VALUE_KNOTS)
    day_ahead = outlook.smoothed[start - outlook.start : end - outlook.start]
    return Features(
        np.concatenate([inputs, np.arcsinh(knots / scale[:, None])], axis=1),
        (np.abs(knots).sum(axis=1) / _VALUE_KNOTS + np.abs(day_ahead) + scale) / 2,
        completeness,
    )


@lru_cache(maxsize=8)
def averaging(segments: int, parts: int) -> Numbers:
    """The matrix that takes values by segment to their means over fewer equal parts."""
    edges = np.arange(parts + 1)[:, None] * segments / parts
    return np.diff((edges - np.arange(segments)).clip(0, 1), axis=0).T * (parts / segments)


def _of_day(
    outlook: Outlook, seen: Series, midnight: int, next_midnight: int, start: int, end: int
) -> tuple[Numbers, Prices, Numbers]:
    """The inputs that rest on prices and the clock, the scale of prices, and the completeness."""
    end, at = min(end, next_midnight), midnight - outlook.start
    day_mean = outlook.day_mean.item(at)
    before = _at_midnight(
        seen.window(midnight - _PAST, midnight).tobytes(),
        outlook.smoothed[at - _SHORTEST_DAY : next_midnight - outlook.start].tobytes(),
        day_mean,
    )
    scale, today = before.scale, before.planned
    # From two intervals before midnight, for the lags and the first jump.
    prices = seen.window(midnight - 2, end)
    known = ~np.isnan(prices)
    level = squashed(np.where(known, prices, before.usual) / scale)
    steps = _signals(level[1:], today[: end - midnight], known[1:])
    steps[:, 0] = before.sums[:, -1]
    sums = np.concatenate([before.sums[:, :-1], steps.cumsum(axis=1)], axis=1)

    into_day = np.arange(start - midnight, end - midnight)
    now, slot = _PAST + into_day, outlook.slot[start - outlook.start : end - outlook.start]
    ends = now + (1 + _SIGNAL * sums.shape[1])
    means = (sums.take(ends) - sums.take(ends - _SPAN)) / _SPAN
    on_past_days = _between_hours(sums[0], now + 1 - _DAYS_AGO)
    angle = slot * _TURNS
    inputs = np.concatenate(
        [
            (level[into_day + 2], level[into_day + 1], level[into_day]),
            means[_PLAIN],
            np.sqrt(means[_ROOTED]),
            on_past_days[0],
            on_past_days.sum(axis=0) / len(_DAYS_AGO),
            _between_hours(before.planned_sums, into_day),
            np.sin(angle),
            np.cos(angle),
            (slot % PER_HOUR, today[into_day]),
            np.full((2, len(now)), [[np.is_busday(outlook.day[at])], [day_mean / scale]]),
        ]
    )
    completeness = np.minimum(means[_SHARES] / _ENOUGH_KNOWN, 1).prod(axis=0)
    return inputs.T, np.full(len(now), scale), completeness


class _Midnight(NamedTuple):
    usual: float
    """The size of a price."""
    scale: float
    sums: Numbers
    """Of each signal over the past days, from zero."""
    planned: Numbers
    """The level of today's day-ahead prices."""
    planned_sums: Numbers
    """Over two such days."""


@lru_cache(maxsize=1)
def _at_midnight(past_prices: bytes, day_ahead: bytes, day_mean: float) -> _Midnight:
    """All that the day's own prices cannot change. Bytes let the cache tell when it still holds."""
    prices = np.frombuffer(past_prices)
    known = ~np.isnan(prices)
    past = prices[known]
    # The scale follows the market, so that a dear season looks like any other. Roots damp spikes.
    usual = (np.sqrt(np.abs(past)).sum() / len(past)) ** 2 if len(past) else day_mean
    scale = max(0.3 * (usual + day_mean), 1e-6)
    level = squashed(np.where(known, prices, usual) / scale)
    yesterday, today = np.split(squashed(np.frombuffer(day_ahead) / scale), [_SHORTEST_DAY])
    planned = np.concatenate([np.full(_PAST - _SHORTEST_DAY, np.nan), yesterday])
    steps = _signals(np.append(0, level), planned, np.append(False, known))
    planned_sums = np.concatenate([[0], today, today]).cumsum()
    return _Midnight(usual, scale, steps.cumsum(axis=1), today, planned_sums)


def squashed(ratios: Numbers) -> Numbers:
    """asinh, at twice the speed of NumPy's own."""
    result: Numbers = np.copysign(np.log(np.abs(ratios) + np.sqrt(ratios * ratios + 1)), ratios)
    return result


def _signals(level: Numbers, planned: Numbers, known: NDArray[np.bool_]) -> Numbers:
    """Those that `_SPANS` names. `level` and `known` begin an interval early, with no signal."""
    signals, now, is_known = np.zeros((len(_SPANS), len(level))), level[1:], known[1:]
    bias = now - planned
    signals[0, 1:] = now
    signals[1, 1:] = np.where(is_known & ~np.isnan(bias), bias, 0)
    signals[2, 1:] = np.maximum(now - _SPIKE, 0)
    signals[3, 1:] = np.abs(now - level[:-1]) * (is_known & known[:-1])
    signals[4, 1:] = is_known
    return signals


def _between_hours(sums: Numbers, starts: Indices) -> Numbers:
    """The means between the hours `_AHEAD` of each start."""
    totals = sums.take(starts + _AHEAD)
    means: Numbers = (totals[..., 1:, :] - totals[..., :-1, :]) / _AHEAD_SPANS
    return means
