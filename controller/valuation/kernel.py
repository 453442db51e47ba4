"""The paper's analytical value update, for a battery whose efficiency is constant.

While the marginal value v falls with SoC, the update's five cases are two nested clamps:

    q(e) = clamp( clamp(v(e), (π − c)·ηᵖ, π/ηᵇ),  v(e + P·ηᵇ),  v(e − P/ηᵖ) )

At a site there are more blocks than those two. With d₀ > d₁ > … the change of stored energy at
their edges, and c₁ ≥ c₂ ≥ … the worth of a stored MWh within each, the clamps nest further:

    q(e) = max( v(e + d₀), min( c₁, max( v(e + d₁), min( c₂, … v(e + d_K) ))))

Each node's row is padded with a huge value below empty and its negative above full. The clamps
then need no test for the ends, and the pads come through the matrix product unchanged, because
a row of probabilities sums to one.
"""

import numpy as np
from numpy.typing import NDArray

from controller.history import Numbers, Prices
from controller.models.chain import Floats
from controller.valuation.axes import HUGE, SocGrid, Stages
from controller.valuation.blocks import MOST, Conditions, fill_blocks, step_back, to_stored
from controller.valuation.compiled import compiled, inlined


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
        if stages.site:
            _sweep_site(
                values, stages.site, stages.matrices, stages.entered_by,
                self.first, last, 1 / self._grid.segment_kwh,
            )  # fmt: skip
            return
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
    q, end = values[-1].copy(), len(values) - 1
    for t in range(len(entered_by) - 1, -1, -1):
        _update(values[min(t + 1, end)], q, ceiling[t], floor[t], first, last, up, down)
        np.dot(matrices[entered_by[t]], q, values[min(t, end)])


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


@compiled
def _sweep_site(
    values: Floats, site: Conditions, matrices: Floats, entered_by: NDArray[np.int64],
    first: int, last: int, per_kwh: float,
) -> None:  # fmt: skip
    q, edges, worths = values[-1].copy(), np.zeros(MOST + 1), np.zeros(MOST)
    end = len(values) - 1
    for t in range(len(entered_by) - 1, -1, -1):
        _update_site(values[min(t + 1, end)], q, site, t, edges, worths, first, last, per_kwh)
        step_back(matrices[entered_by[t]], site.mixing[t], q, values[min(t, end)])


@inlined
def _update_site(
    v: Floats, q: Floats, site: Conditions, t: int, edges: Numbers, worths: Prices,
    first: int, last: int, per_kwh: float,
) -> None:  # fmt: skip
    """At most one edge's v lies between the worths on either side of it, so the nested clamps
    are a sum of single ones, and each can be blended between two segments exactly."""
    one, zero, samples = np.uint64(1), np.float32(0), site.load_kw.shape[2]
    lowest, highest, share = 1.0 - first, v.shape[1] - last - 1.0, np.float32(1 / samples)
    for node in range(len(v)):
        for sample in range(samples):
            count = fill_blocks(site, t, node, sample, edges, worths)
            count = to_stored(site.rules, count, edges, worths)
            for edge in range(count, -1, -1):
                place = first + min(max(edges[edge] * per_kwh, lowest - 1), highest + 0.999999)
                source, part = np.uint64(place), np.float32(place - int(place))
                high = np.float32(worths[edge - 1]) if edge else HUGE
                if edge == count:
                    kept = np.float32(sample > 0)
                    for m in range(np.uint64(last - first)):
                        near = min(v[node, source + m], high)
                        far = min(v[node, source + m + one], high)
                        total = kept * q[node, np.uint64(first) + m]
                        q[node, np.uint64(first) + m] = total + share * (near + part * (far - near))
                    continue
                low = np.float32(worths[edge])
                for m in range(np.uint64(last - first)):
                    near = min(max(v[node, source + m] - low, zero), high - low)
                    far = min(max(v[node, source + m + one] - low, zero), high - low)
                    q[node, np.uint64(first) + m] += share * (near + part * (far - near))
