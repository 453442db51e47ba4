"""The price models of Zheng, Jaworski and Xu (arXiv 2108.06000).

RT models are chains over the real-time price, and DB models over its bias from the day-ahead
price. Each has a transition matrix for every hour of the day.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.history import Numbers, Prices
from controller.models.chain import (
    Chain,
    Floats,
    Indices,
    Position,
    count_transitions,
    hours_apart,
    normalised,
)
from controller.models.outlook import Outlook

_RT_RANGE = (0.0, 200.0)
_DB_RANGE = (-50.0, 50.0)


@dataclass(frozen=True)
class DayAheadModel:
    """BEN-DA: the real-time price is expected to equal the day-ahead price."""

    def chain(self, outlook: Outlook) -> Chain:
        prices = outlook.day_ahead[:, None]
        return Chain(prices, np.ones((1, 1, 1), np.float32), np.zeros(len(prices), np.int64))

    def locate(self, outlook: Outlook, real_time: Prices) -> Position:
        return Position.at(np.zeros(len(real_time), np.int64))


@dataclass(frozen=True)
class Variant:
    name: str
    """Such as `DB-Dep-S`: what is modelled, whether the next node depends on this one, and
    whether summer (S) or the weekend (W) has matrices of its own."""
    summer_days: tuple[int, int]

    def base(self, outlook: Outlook) -> Prices:
        biased = self.name.startswith("DB")
        return outlook.day_ahead if biased else np.zeros(len(outlook.day_ahead))

    def matrix(self, outlook: Outlook) -> Indices:
        special = np.zeros(len(outlook.day), bool)
        if self.name.endswith("-W"):
            special = ~np.is_busday(outlook.day)
        elif self.name.endswith("-S"):
            day = (outlook.day - outlook.day.astype("datetime64[Y]")).astype(np.int64) + 1
            first, last = self.summer_days
            special = (day - first) % 366 <= (last - first) % 366  # a southern summer wraps
        return np.where(special, 24, 0) + outlook.hour


@dataclass(frozen=True)
class PaperModel:
    variant: Variant
    edges: Numbers
    levels: Numbers
    matrices: Floats

    @classmethod
    def fit(cls, variant: Variant, node_width: float, outlook: Outlook, real_time: Prices) -> Self:
        low, high = _DB_RANGE if variant.name.startswith("DB") else _RT_RANGE
        edges = low + node_width * np.arange(math.ceil((high - low) / node_width) + 1)
        samples = real_time - variant.base(outlook)
        nodes = np.where(np.isnan(samples), -1, np.searchsorted(edges, samples, "right"))

        # A node stands for its midpoint. The two open-ended ones stand for their mean spike.
        levels = np.r_[edges - node_width / 2, edges[-1] + node_width / 2]
        for spike in (0, len(edges)):
            if (nodes == spike).any():
                levels[spike] = samples[nodes == spike].mean()

        counts = count_transitions(nodes, variant.matrix(outlook), (48, len(levels)))
        if "Idp" in variant.name:
            counts[:] = counts.sum(axis=1, keepdims=True)
        return cls(variant, edges, levels, normalised(_fill_unseen(counts)).astype(np.float32))

    def chain(self, outlook: Outlook) -> Chain:
        prices = self.variant.base(outlook)[:, None] + self.levels
        return Chain(prices, self.matrices, self.variant.matrix(outlook))

    def locate(self, outlook: Outlook, real_time: Prices) -> Position:
        samples = real_time - self.variant.base(outlook)
        return Position.at(np.searchsorted(self.edges, samples, "right"))


def _fill_unseen(counts: Numbers) -> Prices:
    """A node that an hour never saw borrows the row of the nearest hour that did.

    Failing that it takes the other kind of day's, and failing that the share of each node.
    """
    other_kind = np.kron(1 - np.eye(2), np.full((24, 24), 24))
    distance = np.tile(hours_apart(), (2, 2)) + other_kind
    filled = np.empty_like(counts)
    for node in range(counts.shape[1]):
        seen = counts[:, node].any(axis=1)
        nearest = np.where(seen, distance, np.inf).argmin(axis=1)
        filled[:, node] = counts[nearest, node] if seen.any() else counts.sum(axis=(0, 1))
    return filled
