"""What every price model gives. Valuation and policy know nothing else about it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from controller.history import Numbers, Prices
from controller.models.outlook import Outlook

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Chain:
    """A Markov chain over a run of intervals, the stages."""

    prices: Prices
    """By stage and node."""
    matrices: Floats
    """Transition probabilities, by matrix, node before and node after."""
    entered_by: Indices
    """For each stage, which matrix leads into it from the stage before."""

    def one_interval_late(self) -> "Chain":
        """The chain that a late feed sees: the node before, and the price to expect after it."""
        expected = np.empty_like(self.prices)
        for matrix in np.unique(self.entered_by):
            stages = self.entered_by == matrix
            expected[stages] = self.prices[stages] @ self.matrices[matrix].T
        return Chain(expected, self.matrices, np.r_[self.entered_by[:1], self.entered_by[:-1]])


class Position(NamedTuple):
    """Where the chain stands in each interval: a few nodes, with weights that sum to one."""

    nodes: Indices
    weights: Numbers

    @classmethod
    def at(cls, nodes: Indices) -> "Position":
        return cls(nodes[:, None], np.ones((len(nodes), 1)))


class PriceModel(Protocol):
    def chain(self, outlook: Outlook) -> Chain: ...

    def locate(self, outlook: Outlook, real_time: Prices) -> Position:
        """Each row rests on that interval's price and on the `MEMORY` before it, and no others.

        Where the interval's own price is missing, the row is valid but means nothing.
        """


MEMORY = 144


def count_transitions(nodes: Indices, matrix: Indices, shape: tuple[int, int]) -> Numbers:
    """Steps between neighbouring intervals, by matrix, node before and node after.

    A node of −1 marks a missing price; `shape` is the number of matrices and of nodes.
    """
    matrices, size = shape
    before, after = nodes[:-1], nodes[1:]
    cells = ((matrix[1:] * size + before) * size + after)[(before >= 0) & (after >= 0)]
    counts = np.bincount(cells, minlength=matrices * size * size)
    return counts.reshape(matrices, size, size).astype(np.float64)


def normalised(counts: Numbers) -> Numbers:
    """Rows that sum to one. An empty row stays empty."""
    rows: Numbers = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
    return rows


def hours_apart() -> Indices:
    """The distance round the clock between each pair of hours."""
    apart = np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
    shortest: Indices = np.minimum(apart, 24 - apart)
    return shortest
