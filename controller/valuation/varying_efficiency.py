"""Two value updates for a battery whose efficiency depends on its SoC."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.history import Numbers, Prices
from controller.models.chain import Floats, Indices
from controller.timegrid import INTERVAL_H, PER_HOUR
from controller.valuation.axes import HUGE, SocGrid, Stages
from controller.valuation.blocks import MOST, Conditions, fill_blocks, step_back
from controller.valuation.compiled import compiled, inlined


class PaperUpdate:
    """The paper's five cases with each segment's own efficiency.

    It ignores that moving changes the efficiency, so it earns less than `ExactSearch`.
    """

    first = 1

    def __init__(self, grid: SocGrid) -> None:
        self.width = grid.segments + 2
        self._grid = grid

    def sweep(self, values: Floats, stages: Stages) -> None:
        grid = self._grid
        columns = np.arange(1, grid.segments + 1)
        up = np.minimum(columns + grid.charge_reach[:-1], self.width - 1)
        down = np.maximum(columns - grid.discharge_reach[1:], 0)
        values[-1, :, 0], values[-1, :, -1] = HUGE, -HUGE
        _five_cases(
            values, stages.buy, stages.sell, stages.matrices, stages.entered_by,
            grid.charge_efficiency, grid.discharge_efficiency, *_between(up), *_between(down),
        )  # fmt: skip


class ExactSearch:
    """Works on the total value V, which need not be concave.

    From each grid point it takes the best of every point in reach and the two full-power ends. At a
    site the ends are the edges of its blocks.
    """

    first = 0

    def __init__(self, grid: SocGrid) -> None:
        self.width = grid.segments
        points = np.arange(grid.segments + 1)
        bought = np.r_[0, np.cumsum(1 / grid.charge_efficiency)]
        sold = np.r_[0, np.cumsum(grid.discharge_efficiency)]
        top = np.minimum(points + grid.charge_reach, grid.segments)
        bottom = np.maximum(points - grid.discharge_reach, 0)
        self._charging = _moves(points, top, bought)
        self._discharging = _moves(points, bottom, sold)
        self._meters = _Meters(
            bought.astype(np.float32), sold.astype(np.float32), INTERVAL_H / grid.segment_kwh
        )

    def sweep(self, values: Floats, stages: Stages) -> None:
        """The search needs a row for each stage, so those beyond go an hour at a time."""
        kept, hour = len(values) - 1, np.empty((PER_HOUR + 1, *values.shape[1:]), np.float32)
        for end in range(len(stages.buy), kept, -PER_HOUR):
            start = max(end - PER_HOUR, kept)
            hour[end - start] = values[-1]
            self.gain(hour[: end - start + 1], stages.between(start, end))
            values[-1] = hour[0]
        self.gain(values, stages.between(0, kept))

    def gain(self, values: Floats, stages: Stages) -> float:
        """Sweeps, and returns how much these stages add to a full battery's worth at node 0."""
        return _search(
            values, stages.buy, stages.sell, stages.matrices, stages.entered_by,
            self._charging, self._discharging, stages.site, self._meters,
        )  # fmt: skip


class _Meters(NamedTuple):
    """The energy at the grid side between empty and each point, in segments."""

    bought: Floats
    sold: Floats
    per_kw: float
    """What one interval at one kW adds to either."""


def _between(positions: NDArray[np.float64]) -> tuple[Indices, Indices, Floats]:
    """The whole positions on either side, and the weight of the upper."""
    low = np.floor(positions).astype(np.int64)
    return low, np.ceil(positions).astype(np.int64), (positions - low).astype(np.float32)


_Moves = tuple[Indices, Floats, Floats, Indices, Indices, Floats, Floats]


def _moves(points: Indices, ends: NDArray[np.float64], meter: NDArray[np.float64]) -> _Moves:
    """Every move in one direction, with the energy that it delivers to the grid.

    First the whole steps, as tables by step and point with a penalty where a step is out of
    reach; then the full-power ends.
    """
    reach = ends - points
    longest = int(np.abs(reach).max())
    steps = np.arange(1, longest + 1) * (1 if reach.max() > 0 else -1)
    targets = np.clip(points + steps[:, None], 0, points[-1])
    energy = (meter - meter[targets]).astype(np.float32)
    penalty = np.where(np.abs(steps[:, None]) <= np.abs(reach), np.float32(0), HUGE)
    end_energy = (meter - np.interp(ends, points, meter)).astype(np.float32)
    return steps, energy, penalty, *_between(ends), end_energy


@compiled
def _five_cases(
    values: Floats, buy: Floats, sell: Floats, matrices: Floats, entered_by: Indices,
    charging: NDArray[np.float64], discharging: NDArray[np.float64],
    up_low: Indices, up_high: Indices, up_part: Floats,
    down_low: Indices, down_high: Indices, down_part: Floats,
) -> None:  # fmt: skip
    q, end = values[-1].copy(), len(values) - 1
    for t in range(len(entered_by) - 1, -1, -1):
        for node in range(len(q)):
            v = values[min(t + 1, end), node]
            for m in range(len(charging)):
                x = min(max(v[m + 1], sell[t, node] * discharging[m]), buy[t, node] / charging[m])
                # Here v need not fall with SoC, so each bound applies only on its own side.
                if x < v[m + 1]:
                    low, high = max(x, v[up_low[m]]), max(x, v[up_high[m]])
                    x = low + up_part[m] * (high - low)
                elif x > v[m + 1]:
                    low, high = min(x, v[down_low[m]]), min(x, v[down_high[m]])
                    x = low + down_part[m] * (high - low)
                q[node, m + 1] = x
        np.dot(matrices[entered_by[t]], q, values[min(t, end)])


@compiled
def _search(
    values: Floats, buy: Floats, sell: Floats, matrices: Floats, entered_by: Indices,
    charging: _Moves, discharging: _Moves, site: Conditions | None, meters: _Meters,
) -> float:  # fmt: skip
    nodes, segments = values.shape[1:]
    total = np.zeros((nodes, segments + 1), np.float32)
    for m in range(segments - 1, -1, -1):
        total[:, m] = total[:, m + 1] - values[-1, :, m]
    gain, edges, worths = 0.0, np.zeros(MOST + 1), np.zeros(MOST)
    one = total[0].copy()
    for t in range(len(entered_by) - 1, -1, -1):
        best = total.copy()
        for node in range(nodes):
            if site is None:
                _improve(best[node], total[node], buy[t, node], charging)
                _improve(best[node], total[node], sell[t, node], discharging)
            else:
                samples = site.load_kw.shape[2]
                for sample in range(samples):
                    count = fill_blocks(site, t, node, sample, edges, worths)
                    one[:] = total[node]
                    _improve_by_block(one, total[node], count, edges, worths, meters)
                    for m in range(segments + 1):
                        best[node, m] += (one[m] - best[node, m]) / np.float32(sample + 1)
        # Only differences matter. Taking the level out keeps them within float32's precision.
        level = best[0, segments]
        gain += level
        best -= level
        step_back(matrices[entered_by[t]], 0.0 if site is None else site.mixing[t], best, total)
        for node in range(nodes):
            for m in range(segments):
                values[t, node, m] = total[node, m + 1] - total[node, m]
    return gain


@compiled
def _improve(best: Floats, total: Floats, price: np.float32, moves: _Moves) -> None:
    steps, energy, penalty, end_low, end_high, end_part, end_energy = moves
    for k, step in enumerate(steps):
        first, count = np.uint64(max(0, -step)), np.uint64(len(total) - abs(step))
        target = np.uint64(max(0, step))
        for n in range(count):
            m = first + np.uint64(n)
            worth = total[target + np.uint64(n)] + price * energy[k, m] - penalty[k, m]
            best[m] = max(best[m], worth)
    for point in range(len(total)):
        low, high = total[np.uint64(end_low[point])], total[np.uint64(end_high[point])]
        worth = low + end_part[point] * (high - low) + price * end_energy[point]
        best[point] = max(best[point], worth)


@inlined
def _improve_by_block(
    best: Floats, total: Floats, count: int, edges: Numbers, worths: Prices, meters: _Meters
) -> None:
    """Walks outwards from zero power, first charging and then discharging."""
    for sign, meter in ((-1, meters.bought), (1, meters.sold)):
        done = earned = np.float32(0)
        whole = 0
        for block in range(count) if sign > 0 else range(count - 1, -1, -1):
            reach = np.float32(sign * edges[block + (sign > 0)] * meters.per_kw)
            if reach > 0:
                price = np.float32(sign * worths[block])
                whole = _cross(best, total, meter, -sign, whole, done, reach, earned, price)
                done, earned = reach, earned + price * (reach - done)


@inlined
def _cross(
    best: Floats, total: Floats, meter: Floats, way: int, whole: int,
    start: np.float32, end: np.float32, earned: np.float32, price: np.float32,
) -> int:  # fmt: skip
    """Tries every stop from `start` to `end`, which are energies at the grid side: each point in
    between, and `end` itself. Returns how many whole segments every move has passed by then."""
    passed = whole
    for step in range(whole, len(total) - 1):
        origin = np.uint64(0 if way > 0 else step + 1)
        inner, outer = np.uint64(step if way > 0 else 1), np.uint64(step + 1 if way > 0 else 0)
        within, short = 0, 0
        for n in range(np.uint64(len(total) - 1 - step)):
            before = abs(meter[inner + n] - meter[origin + n])
            after = abs(meter[outer + n] - meter[origin + n])
            stop = min(after, end)
            gained = (total[outer + n] - total[inner + n]) * (stop - before) / (after - before)
            worth = total[inner + n] + gained + earned + price * (stop - start)
            usable = (before < end) & (after > start)
            best[origin + n] = max(best[origin + n], worth if usable else -HUGE)
            within += after < end
            short += after > end
        passed += passed == step and not short
        if not within:
            break
    return passed
