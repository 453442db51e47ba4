"""A chain for the load and the sun, whose nodes are how far they have lately been from usual.

At each time of day the past month's days are ranked by that drift and cut into equal nodes. What
the days of a node did next gives its samples.
"""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Self

import numpy as np

from controller.history import History, Numbers, Series
from controller.models.chain import MEMORY, Position
from controller.models.features import averaging
from controller.models.profiles import Profile
from controller.timegrid import PER_DAY, PER_HOUR

_DECAY = 0.5 ** (np.arange(MEMORY) / PER_HOUR)
_LAG = 3 * PER_HOUR
"""Over which the chain forgets as fast as the past did."""
_FEWEST_DAYS = 3
FORECAST_ERROR = 0.5
"""Beside the profile's."""


@dataclass(frozen=True)
class LoadChain:
    start: int
    usual_kw: Numbers
    """The net load that is expected, by interval from `start`."""
    centres_kw: Numbers
    """The mean drift, by interval and node."""
    load_kw: Numbers
    """By interval, node and sample."""
    solar_kw: Numbers
    mixing: Numbers
    """By interval, the chance that the node is drawn afresh."""

    @classmethod
    def fit(
        cls,
        history: History,
        end: int,
        clock: tzinfo,
        expected: tuple[Series, Series],
        shape: tuple[int, int],
    ) -> Self | None:
        """On the past before `end`, with so many nodes and samples about the expected load and
        solar. None if too little has been seen."""
        (load, solar), (nodes, samples) = expected, shape
        departures = np.array(
            [
                Profile(history.load, end, clock).departures_kw,
                Profile(history.solar, end, None).departures_kw,
            ]
        )
        seen = ~np.isnan(departures).all(axis=0)
        is_whole = seen.mean(axis=1) > 0.8
        if (days := int(is_whole.sum())) < _FEWEST_DAYS:
            return None
        departures = np.nan_to_num(departures)
        drift = _drift((departures[0] - departures[1]).ravel()).reshape(-1, PER_DAY)[is_whole]
        order = drift.argsort(axis=0, kind="stable")
        centres = np.take_along_axis(drift, order, 0).T @ averaging(days, nodes)

        # Each node takes an equal run of the ranked days, and cuts it by what they then did.
        each = -(-days // nodes)
        runs = np.linspace(0, days - each, nodes).round().astype(int)[:, None] + np.arange(each)
        then = departures[:, is_whole][:, order.T[:, runs], np.arange(PER_DAY)[:, None, None]]
        then = np.take_along_axis(then, (then[0] - then[1]).argsort(kind="stable")[None], 3)
        slots = (np.arange(load.start, load.end) - end) % PER_DAY
        added = (then @ averaging(each, samples))[:, slots]
        for kw, forecast in zip(
            added, (history.load_forecast, history.solar_forecast), strict=True
        ):
            kw[~np.isnan(forecast.window(load.start, load.end))] *= FORECAST_ERROR

        # A rank lasts through a dull day, but one from the night says little of the next day's sun.
        ranks = order.argsort(axis=0).ravel() - (days - 1) / 2
        agreement = (np.roll(ranks, _LAG // 2) * np.roll(ranks, -_LAG // 2)).reshape(days, PER_DAY)
        kept = (agreement.mean(axis=0) / ranks.var()).clip(0.01, 0.99)
        return cls(
            load.start,
            load.values - solar.values,
            centres[slots],
            load.values[:, None, None] + added[0],
            (solar.values[:, None, None] + added[1]).clip(0),
            1 - kept[slots] ** (1 / _LAG),
        )

    def locate(self, net_kw: Series, start: int, end: int) -> Position:
        """Each row rests on the intervals before its own, and stands between two nodes."""
        first = start - MEMORY
        departures = net_kw.window(first, end) - Series(self.start, self.usual_kw).window(
            first, end
        )
        drift = _drift(np.nan_to_num(departures))[MEMORY:]
        centres = self.centres_kw[start - self.start : end - self.start]
        lower = (drift[:, None] > centres[:, 1:-1]).sum(axis=1)
        nodes = np.stack([lower, np.minimum(lower + 1, centres.shape[1] - 1)], axis=1)
        low, high = np.take_along_axis(centres, nodes, 1).T
        part = ((drift - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
        return Position(nodes, np.stack([1 - part, part], axis=1))


def _drift(departures_kw: Numbers) -> Numbers:
    """The exponential mean of those before each interval."""
    means: Numbers = np.convolve(departures_kw, np.r_[0, _DECAY / _DECAY.sum()])
    return means[: len(departures_kw)]
