"""The learned correction: small networks that say how wrong the chain's values are just now."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.history import Numbers, Prices
from controller.models.chain import Floats
from controller.models.features import INPUTS, Features

KNOTS = 10
LARGEST = 3.0
"""In units. No target and no correction is larger."""
DAYS_TO_LEARN = 30
"""Of history. With less there is no correction."""
TRUSTED_AFTER_DAYS = 600
_FURTHEST_DEVIATIONS = 4.0

Layers = tuple[Floats, ...]
"""Each is by network, input and output. The last input is a constant one."""


class Shift(NamedTuple):
    """What the correction added to the values of one interval."""

    per_mwh: Prices
    """By segment."""
    completeness: float
    """Below one, gaps in the recent prices have faded it."""


@dataclass(frozen=True)
class Circumstances:
    """All that a correction holds for."""

    site: tuple[object, ...]
    """The battery, the connection and the feed."""
    rates: tuple[tuple[float, float, float], ...]
    """For import and export: the mean factor, and the mean and the spread of the addition."""

    def is_like(self, other: "Circumstances") -> bool:
        """The chain's errors lie in the market price, so they outlast a year's rise of rates."""
        slack = np.array([0.05, 20, 20]) + 0.25 * np.abs(self.rates)
        is_near = (np.abs(np.subtract(self.rates, other.rates)) <= slack).all()
        return self.site == other.site and bool(is_near)


@dataclass(frozen=True)
class Correction:
    fitted_for: Circumstances
    days: float
    """Of the history behind it."""
    first_days: float
    """The same when the networks were last started afresh."""
    means: Floats
    deviations: Floats
    layers: Layers

    def __post_init__(self) -> None:
        """What a file holds may be anything."""
        outputs = self.predict(np.zeros((1, INPUTS)))
        days = np.array([self.days, self.first_days])
        numbers = (days, self.means, self.deviations, *self.layers, outputs)
        if outputs.shape != (1, KNOTS) or not all(np.isfinite(each).all() for each in numbers):
            raise ValueError("the correction's numbers are unsound")

    @property
    def weight(self) -> float:
        """A short history has not seen enough seasons to be trusted in full."""
        return min(max(self.days / TRUSTED_AFTER_DAYS, 0.0), 1.0)

    def predict(self, inputs: Numbers) -> Numbers:
        """The mean of the networks, by row and knot, in units."""
        outputs = activations(self.layers, standardised(inputs, self.means, self.deviations))[-1]
        mean: Numbers = outputs.mean(axis=0).clip(-LARGEST, LARGEST)
        return mean

    def shifts(self, told: Features, segments: int) -> Prices:
        """What to add to the values, by interval and segment."""
        sizes = self.weight * told.completeness * told.unit
        shifts: Prices = (self.predict(told.inputs) * sizes[:, None]) @ spreading(KNOTS, segments)
        return shifts


def standardised(inputs: NDArray[Any], means: Floats, deviations: Floats) -> NDArray[Any]:
    """An input beyond all that was seen counts as one at the edge of it."""
    scores: NDArray[Any] = (inputs - means) / deviations
    return scores.clip(-_FURTHEST_DEVIATIONS, _FURTHEST_DEVIATIONS, out=scores)


def activations(layers: Layers, inputs: NDArray[Any]) -> list[NDArray[Any]]:
    """The inputs and what each layer makes of them, in the precision of the inputs."""
    signals = [inputs]
    for layer in layers:
        signal = signals[-1] @ layer[:, :-1]
        signal += layer[:, -1:]
        signals.append(signal if layer is layers[-1] else np.maximum(signal, 0, out=signal))
    return signals


@lru_cache(maxsize=4)
def spreading(count: int, segments: int) -> Numbers:
    """The matrix that joins that many knots by straight lines."""
    knots, middles = ((np.arange(parts) + 0.5) / parts for parts in (count, segments))
    return np.array([np.interp(middles, knots, row) for row in np.eye(count)])
