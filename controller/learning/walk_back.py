"""What one more MWh in store went on to earn, at the real prices, under the decisions taken.

This is the valuation's update with its two roles parted: the values v choose the case, and what
was earned, w, gives the amount. Where the battery stops at a block's edge, the extra MWh is carried
on, and earns what w says there. Where it stops within a block, it is traded at that block's worth.
"""

import numpy as np

from controller.history import Numbers, Prices
from controller.valuation.compiled import compiled

_HUGE = 1e20


@compiled
def walk_back(
    values: Prices, edges: Numbers, expected: Prices, worths: Prices, kept: float
) -> Prices:
    """w as each interval ends, by interval and segment, as `values` are.

    `edges` are in segments gained, and fall from the fullest charge. A stored MWh in each block
    between them was `expected` to be worth so much when the decision was taken, and had `worths`.
    At each step a share of w is `kept`, and the rest replaced by v.
    """
    stages, segments = values.shape
    earned, before = np.empty_like(values), values[-1].copy()
    choosing = np.empty(segments)
    for t in range(stages - 1, -1, -1):
        v, w = values[t], earned[t]
        for m in range(segments):
            w[m] = kept * before[m] + (1 - kept) * v[m]
        choosing[:] = -_HUGE
        for edge in range(edges.shape[1] - 1, -1, -1):
            if edge and edges[t, edge] == edges[t, edge - 1]:
                continue
            ceiling = expected[t, edge - 1] if edge else _HUGE
            worth = worths[t, max(edge - 1, 0)]
            whole = int(np.floor(edges[t, edge]))
            part = edges[t, edge] - whole
            for m in range(segments):
                chosen = amount = 0.0
                # An edge ends between two segments, so both cases are taken, each in part.
                for to, share in ((m + whole, 1 - part), (m + whole + 1, part)):
                    value = _HUGE if to < 0 else -_HUGE if to >= segments else v[to]
                    gain = w[min(max(to, 0), segments - 1)]
                    if choosing[m] > value:
                        value, gain = choosing[m], before[m]
                    if ceiling < value:
                        value, gain = ceiling, worth
                    chosen += share * value
                    amount += share * gain
                choosing[m], before[m] = chosen, amount
    return earned
