"""The chain of `trend` and `learned`, over the scaled day-ahead bias and its running trend.

One node cannot tell a passing spike from a lasting shift, so each of 16 bins of the bias is cut
into four by its trend. All edges are quantiles of the history, so no price level is assumed.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np

from controller.history import Numbers, Prices
from controller.models.chain import (
    MEMORY,
    Chain,
    Floats,
    Indices,
    Position,
    count_transitions,
    hours_apart,
    normalised,
)
from controller.models.outlook import Outlook
from controller.timegrid import PER_HOUR

BINS, TRENDS = 16, 4
NODES = BINS * TRENDS

# Evenly spaced on the normal scale, so that the tails, where the money is, are finely resolved.
_BIN_QUANTILES = [NormalDist().cdf(z) for z in np.linspace(-2.6, 2.9, BINS - 1)]
_TREND_QUANTILES = [NormalDist().cdf(z) for z in np.linspace(-1, 1, TRENDS - 1)]
_HEIGHT_QUANTILES = [0.15, 0.4, 0.7, 0.9]
_HEIGHTS = len(_HEIGHT_QUANTILES) + 1

_DECAY = 0.5 ** (np.arange(MEMORY + 1) / PER_HOUR)
_BLUR_HOURS = 1.5
_PSEUDO_COUNTS = 30
_TILT_PSEUDO_COUNTS = 20


@dataclass(frozen=True)
class TrendModel:
    floor: float
    """Added to the day-ahead price's size, to scale the bias where that price is near zero."""
    bin_edges: Numbers
    centres: Numbers
    """Each node's mean trend, by bin and trend."""
    levels: Numbers
    """Each node's scaled bias."""
    hourly: Floats
    height_edges: Numbers
    tilts: Floats
    """How much likelier each step between bins is, by how high the day-ahead price stands
    within its day. Spikes come at the day's peak, at whichever hour that falls."""

    @classmethod
    def fit(cls, outlook: Outlook, real_time: Prices) -> Self:
        known = ~np.isnan(real_time - outlook.smoothed)
        floor = max(0.6 * float(outlook.day_mean[known].mean()), 1e-6)
        scale = np.abs(outlook.smoothed) + floor
        bias = (real_time - outlook.smoothed) / scale
        trend, bias, scale = _trend(bias)[known], bias[known], scale[known]

        bin_edges = np.quantile(bias, _BIN_QUANTILES)
        bins = _rank(bias, bin_edges)
        seen = bins * TRENDS
        for number in np.flatnonzero(np.bincount(bins)):
            members = np.flatnonzero(bins == number)
            seen[members] += _rank(trend[members], np.quantile(trend[members], _TREND_QUANTILES))
        nodes = np.full(len(known), -1)
        nodes[known] = seen

        height = _height(outlook, floor)
        height_edges = np.quantile(height[known], _HEIGHT_QUANTILES)
        matrix = outlook.hour * _HEIGHTS + _rank(height, height_edges)
        counts = count_transitions(nodes, matrix, (24 * _HEIGHTS, NODES))
        counts = counts.reshape(24, _HEIGHTS, NODES, NODES)
        hourly = _hourly_matrices(counts.sum(axis=1))
        return cls(
            floor,
            bin_edges,
            centres=_node_means(seen, trend, np.ones(len(seen))).reshape(BINS, TRENDS),
            levels=_node_means(seen, bias, scale),
            hourly=hourly.astype(np.float32),
            height_edges=height_edges,
            tilts=_tilts(counts, hourly).astype(np.float32),
        )

    def chain(self, outlook: Outlook) -> Chain:
        scale = np.abs(outlook.smoothed) + self.floor
        prices = outlook.smoothed[:, None] + scale[:, None] * self.levels
        heights = _rank(_height(outlook, self.floor), self.height_edges)
        return Chain(prices, self._matrices, outlook.hour * _HEIGHTS + heights)

    def locate(self, outlook: Outlook, real_time: Prices) -> Position:
        """The trend is a number, so it stands between two nodes of its bin, or beyond them."""
        bias = (real_time - outlook.smoothed) / (np.abs(outlook.smoothed) + self.floor)
        trend, bins = _trend(bias), _rank(bias, self.bin_edges)
        lower = bins * TRENDS + (trend[:, None] > self.centres[bins, 1:-1]).sum(axis=1)
        low, high = self.centres.take(lower), self.centres.take(lower + 1)
        part = np.divide(trend - low, high - low, out=np.zeros(len(low)), where=high > low)
        part = part.clip(-1, 2)
        return Position(np.stack([lower, lower + 1], 1), np.stack([1 - part, part], 1))

    @cached_property
    def _matrices(self) -> Floats:
        tilted = self.hourly[:, None] * self.tilts.repeat(TRENDS, 1).repeat(TRENDS, 2)
        tilted /= tilted.sum(axis=-1, keepdims=True)
        matrices: Floats = tilted.reshape(-1, NODES, NODES)
        return matrices


def _trend(bias: Numbers) -> Numbers:
    """The exponential mean of the prices that are known, with spikes damped."""
    known = ~np.isnan(bias)
    total = np.convolve(np.arcsinh(4 * np.where(known, bias, 0)), _DECAY)[: len(bias)]
    weight = np.convolve(known.astype(np.float64), _DECAY)[: len(bias)]
    trend: Numbers = total / np.maximum(weight, _DECAY[-1])
    return trend


def _height(outlook: Outlook, floor: float) -> Numbers:
    return outlook.smoothed / (outlook.day_mean + floor)


def _rank(samples: Numbers, edges: Numbers) -> Indices:
    return np.searchsorted(edges, samples)


def _node_means(nodes: Indices, samples: Numbers, weights: Numbers) -> Numbers:
    """A node that a short history never reached takes its neighbours' mean."""
    total = np.bincount(nodes, weights, NODES)
    seen = np.flatnonzero(total)
    means = np.bincount(nodes, samples * weights, NODES)[seen] / total[seen]
    return np.interp(np.arange(NODES), seen, means)


def _hourly_matrices(counts: Numbers) -> Numbers:
    """Each hour leans on its neighbours, and on the all-hours matrix where it has seen little."""
    pooled = counts.sum(axis=0)
    seen = np.flatnonzero(pooled.any(axis=1))
    nearest = seen[np.abs(np.subtract.outer(np.arange(NODES), seen)).argmin(axis=1)]
    blur = np.exp(-0.5 * (hours_apart() / _BLUR_HOURS) ** 2)
    blurred = np.tensordot(blur, counts, 1)
    return normalised(blurred + _PSEUDO_COUNTS * normalised(pooled[nearest]))


def _tilts(counts: Numbers, hourly: Numbers) -> Numbers:
    """Steps seen ÷ steps that the hourly matrices expect, shrunk towards one."""

    def by_bin(steps: Numbers) -> Numbers:
        summed: Numbers = steps.reshape(24, _HEIGHTS, BINS, TRENDS, BINS, TRENDS).sum((0, 3, 5))
        return summed

    expected = counts.sum(axis=-1, keepdims=True) * hourly[:, None]
    return (by_bin(counts) + _TILT_PSEUDO_COUNTS) / (by_bin(expected) + _TILT_PSEUDO_COUNTS)
