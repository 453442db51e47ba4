"""The paper's analytical value update, for a battery whose efficiency is constant.

While the marginal value v falls with SoC, the update's five cases are two nested clamps:

    q(e) = clamp( clamp(v(e), (π − c)·ηᵖ, π/ηᵇ),  v(e + P·ηᵇ),  v(e − P/ηᵖ) )

Each node's row is padded with a huge value below empty and its negative above full. The clamps
then need no test for the ends, and the pads come through the matrix product unchanged, because
a row of probabilities sums to one.
"""

import numpy as np
from numpy.typing import NDArray

from controller.models.chain import Floats
from controller.valuation.axes import HUGE, SocGrid, Stages
from controller.valuation.compiled import compiled


class ClampUpdate:
    def __init__(self, grid: SocGrid) -> None:
        self._grid = grid
        self._up = min(float(grid.charge_reach[0]), grid.segments)
        self._down = min(float(grid.discharge_reach[-1]), grid.segments)
        self.first = int(self._down) + 1
        # Rows of whole 64-byte lines keep the matrix product on its fastest path.
        self.width = -(-(self.first + grid.segments + int(self._up) + 1) // 16) * 16

    def sweep(self, values: Floats, stages: Stages) -> None:
        last = self.first + self._grid.segments
        values[-1, :, : self.first] = HUGE
        values[-1, :, last:] = -HUGE
        ceiling = stages.buy / np.float32(self._grid.charge_efficiency[0])
        floor = stages.sell * np.float32(self._grid.discharge_efficiency[0])
        _sweep(
            values, ceiling, floor, stages.matrices, stages.entered_by,
            self.first, last, self._up, self._down,
        )  # fmt: skip


@compiled
def _sweep(
    values: Floats,
    ceiling: Floats,
    floor: Floats,
    matrices: Floats,
    entered_by: NDArray[np.int64],
    first: int,
    last: int,
    up: float,
    down: float,
) -> None:
    q = values[-1].copy()
    for t in range(len(entered_by) - 1, -1, -1):
        _update(values[t + 1], q, ceiling[t], floor[t], first, last, up, down)
        np.dot(matrices[entered_by[t]], q, values[t])


@compiled
def _update(
    v: Floats,
    q: Floats,
    ceiling: Floats,
    floor: Floats,
    first: int,
    last: int,
    up: float,
    down: float,
) -> None:
    # Unsigned indices spare Numba its test for negative ones, which would stop vectorisation.
    above, below, one = np.uint64(up), np.uint64(down), np.uint64(1)
    # A full-power step ends between two segments. Rounding it would change the power rating.
    part_up, part_down = np.float32(up - int(up)), np.float32(down - int(down))
    for node in range(len(v)):
        low, high = floor[node], ceiling[node]
        for segment in range(np.uint64(first), np.uint64(last)):
            m = np.uint64(segment)
            x = min(max(v[node, m], low), high)
            near, far = max(x, v[node, m + above]), max(x, v[node, m + above + one])
            x = near + part_up * (far - near)
            near, far = min(x, v[node, m - below]), min(x, v[node, m - below - one])
            q[node, m] = near + part_down * (far - near)
