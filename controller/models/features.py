"""What the learned correction is told: recent prices, the clock, and the values it corrects.

A row rests on the prices of its own day so far and of the `PAST_DAYS` before, and on nothing that
is carried from call to call. So a daemon that has just started finds what a backtest finds.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.history import Prices, Series
from controller.models.chain import Indices
from controller.models.outlook import Outlook
from controller.timegrid import PER_DAY, PER_HOUR

INPUTS = 51
PAST_DAYS = 14
_PAST = PAST_DAYS * PER_DAY
LOOK_BACK = _PAST + PER_DAY + PER_HOUR + 1
"""The intervals that a row can reach back, at the end of the longest day and with a late feed."""

_SHORTEST_DAY = PER_DAY - PER_HOUR
_LEVEL_SPANS = np.array([6, 12, 36, 96, PER_DAY, 3 * PER_DAY, _PAST])
_BIAS_SPANS = np.array([1, 6, 12, 36, 96, _SHORTEST_DAY])
_SPIKE_SPANS = np.array([12, 48, PER_DAY, 3 * PER_DAY, _PAST])
_JUMP_SPANS = np.array([6, 24, 96, PER_DAY, _PAST])
_GAP_SPANS = np.array([PER_HOUR, PER_DAY, _PAST])
_AHEAD = PER_HOUR * np.array([0, 1, 3, 8, 16])[:, None]
_DAYS_AGO = PER_DAY * np.arange(1, 8)[:, None, None]
_SPIKE = 2.0
_VALUE_KNOTS = 5
_ENOUGH_KNOWN = 0.8


class Features(NamedTuple):
    """Each has a row for every interval."""

    inputs: Prices
    unit: Prices
    """The price per MWh in which the correction is measured."""
    completeness: Prices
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
        np.hstack([inputs, np.arcsinh(knots / scale[:, None])]),
        (np.abs(knots).mean(axis=1) + np.abs(day_ahead) + scale) / 2,
        completeness,
    )


@lru_cache(maxsize=8)
def averaging(segments: int, parts: int) -> Prices:
    """The matrix that takes values by segment to their means over fewer equal parts."""
    edges = np.arange(parts + 1)[:, None] * segments / parts
    return np.diff((edges - np.arange(segments)).clip(0, 1), axis=0).T * (parts / segments)


def _of_day(
    outlook: Outlook, seen: Series, midnight: int, next_midnight: int, start: int, end: int
) -> tuple[Prices, Prices, Prices]:
    """The inputs that rest on prices and the clock, the scale of prices, and the completeness."""
    end, at = min(end, next_midnight), midnight - outlook.start
    prices = seen.window(midnight - _PAST, end)
    known = ~np.isnan(prices)
    day_mean = outlook.day_mean[at]
    past = prices[:_PAST][known[:_PAST]]
    # The scale follows the market, so that a dear season looks like any other. Roots damp spikes.
    usual = np.sqrt(np.abs(past)).mean() ** 2 if len(past) else day_mean
    scale = max(0.3 * (usual + day_mean), 1e-6)
    level = np.arcsinh(np.where(known, prices, usual) / scale)
    planned = np.arcsinh(
        outlook.smoothed[at - _SHORTEST_DAY : next_midnight - outlook.start] / scale
    )
    recent = slice(_PAST - _SHORTEST_DAY, None)
    bias = np.nan_to_num(level[recent] - planned[: len(level[recent])]) * known[recent]
    jumps = np.abs(level[1:] - level[:-1]) * (known[1:] & known[:-1])

    rows = end - start
    today, slot = planned[_SHORTEST_DAY:], outlook.slot[start - outlook.start : end - outlook.start]
    into_day = np.arange(start - midnight, end - midnight)
    hours_ahead = np.diff(_AHEAD, axis=0)
    sums = _running(level)
    on_past_days = np.diff(sums[_PAST + 1 + into_day + _AHEAD - _DAYS_AGO], axis=1) / hours_ahead
    angle = slot * (2 * np.pi / PER_DAY) * np.array([[1], [2]])
    inputs = [
        level[_PAST + into_day - np.arange(3)[:, None]],
        _trailing(sums, _LEVEL_SPANS, rows),
        _trailing(_running(bias), _BIAS_SPANS, rows),
        np.sqrt(_trailing(_running(np.maximum(level - _SPIKE, 0)), _SPIKE_SPANS, rows)),
        np.sqrt(_trailing(_running(jumps), _JUMP_SPANS, rows)),
        on_past_days[0],
        on_past_days.mean(axis=0),
        np.diff(_running(np.tile(today, 2))[into_day + _AHEAD], axis=0) / hours_ahead,
        np.sin(angle),
        np.cos(angle),
        [slot % PER_HOUR, today[into_day]],
        np.tile([[np.is_busday(outlook.day[at])], [day_mean / scale]], rows),
    ]
    shares = _trailing(_running(known.astype(np.float64)), _GAP_SPANS, rows)
    completeness = np.minimum(shares / _ENOUGH_KNOWN, 1).prod(axis=0)
    return np.concatenate(inputs).T, np.full(rows, scale), completeness


def _running(samples: Prices) -> Prices:
    sums = np.zeros(len(samples) + 1)
    samples.cumsum(out=sums[1:])
    return sums


def _trailing(sums: Prices, spans: Indices, rows: int) -> Prices:
    """The mean over each span that ends with each of the last samples: by span and row."""
    ends, lengths = np.arange(len(sums) - rows, len(sums)), spans[:, None]
    means: Prices = (sums[ends] - sums[ends - lengths]) / lengths
    return means
