"""Independent answers: the paper's formulas written out plainly, and HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from controller.battery import Battery

_STEPS = ((0, 0.8), (20, 0.8), (20, 0.9), (90, 0.9), (90, 0.7), (100, 0.7))
STEPPED = Battery(charge_efficiency=_STEPS, discharge_efficiency=_STEPS)
"""The paper's battery of variable efficiency."""


def five_cases(here, up, down, price, cost, charging, discharging):
    """The paper's update for one segment, from v here and one full-power step up and down."""
    if price <= up * charging:
        return up
    if price <= here * charging:
        return price / charging
    if price < 0 or price <= here / discharging + cost:
        return here
    if price <= down / discharging + cost:
        return (price - cost) * discharging
    return down


def plain_sweep(last, prices, matrices, cost, charging, discharging, up, down):
    """The values as each stage begins, where a full-power step is a whole number of segments."""
    values = [last]
    for stage_prices, matrix in zip(prices[::-1], matrices[::-1], strict=True):
        q = np.empty_like(last)
        for node, m in np.ndindex(q.shape):
            v = values[0][node]
            above = v[m + up] if m + up < len(v) else -np.inf
            below = v[m - down] if m >= down else np.inf
            q[node, m] = five_cases(
                v[m], above, below, stage_prices[node], cost, charging, discharging
            )
        values.insert(0, matrix @ q)
    return np.array(values)


def linear_program(battery, prices, soc_percent=50, refill=False):
    """The best profit at constant efficiency. The variables are MWh bought, sold and stored."""
    size, mwh = len(prices), battery.energy_kwh / 100_000
    known, prices = ~np.isnan(prices), np.nan_to_num(prices)
    eye = sparse.eye(size)
    flow = [-battery.charge_efficiency[0][1] * eye, eye / battery.discharge_efficiency[0][1]]
    low = np.r_[np.zeros(2 * size), np.full(size, battery.soc_min_percent * mwh)]
    low[-1] = soc_percent * mwh if refill else low[-1]
    high = np.r_[
        known * battery.charge_power_kw / 12_000,
        (known & (prices >= 0)) * battery.discharge_power_kw / 12_000,
        np.full(size, battery.soc_max_percent * mwh),
    ]
    answer = linprog(
        np.r_[prices, battery.discharge_cost_per_mwh - prices, np.zeros(size)],
        A_eq=sparse.hstack([*flow, eye - sparse.eye(size, k=-1)], format="csc"),
        b_eq=np.r_[soc_percent * mwh, np.zeros(size - 1)],
        bounds=np.c_[low, high],
    )
    return -answer.fun


def site_program(terms, buying, selling, load, solar, soc_percent=50):
    """The least bill and wear, or None if the limits cannot be kept.

    The variables are kW charged, discharged, imported, exported and curtailed, kWh stored, and
    whether the battery charges.
    """
    battery, grid, size = terms.battery, terms.connection, len(load)
    eye, kwh, none = sparse.eye(size), battery.energy_kwh / 100, np.zeros(size)
    charging, discharging = battery.charge_efficiency[0][1], battery.discharge_efficiency[0][1]

    def rows(*factors):
        return sparse.hstack([f * eye if np.isscalar(f) else f for f in factors])

    start, net = np.eye(1, size)[0] * soc_percent * kwh, load - solar
    change = eye - sparse.eye(size, k=-1)
    # At a negative price the battery may only save imports that cost something.
    most_kw = np.where(selling >= 0, np.inf, np.where(buying >= 0, net.clip(0), 0))
    lows = [0, 0, 0, 0, 0, battery.soc_min_percent * kwh, 0]
    highs = [np.inf, most_kw, grid.import_limit_kw, grid.export_limit_kw]
    highs += [solar * grid.curtail_solar, battery.soc_max_percent * kwh, 1]
    answer = milp(
        np.r_[none, none + battery.discharge_cost_per_mwh, buying, -selling, none, none, none],
        constraints=[
            LinearConstraint(rows(-1, 1, 1, -1, -1, 0, 0), net, net),
            LinearConstraint(
                rows(-charging / 12, 1 / discharging / 12, 0, 0, 0, change, 0), start, start
            ),
            LinearConstraint(rows(1, 0, 0, 0, 0, 0, -battery.charge_power_kw), ub=0),
            LinearConstraint(
                rows(0, 1, 0, 0, 0, 0, battery.discharge_power_kw), ub=battery.discharge_power_kw
            ),
        ],
        integrality=np.repeat([0, 0, 0, 0, 0, 0, 1], size),
        bounds=Bounds(*(np.concatenate([none + b for b in side]) for side in (lows, highs))),
        options={"mip_rel_gap": 1e-7},
    )
    return answer.fun / 12_000 if answer.success else None


def mixed_integer_program(prices):
    """The paper's Appendix B for `STEPPED`: three bands of SoC, which fill from the bottom."""
    size, bands, efficiency = len(prices), np.array([0.2, 0.7, 0.1]), np.array([0.8, 0.9, 0.7])
    eye, every = sparse.eye(size), np.ones((1, 3))

    def rows(*parts):
        """By MWh bought, sold and stored in each band, and whether each lower band is full."""
        return sparse.hstack([sparse.kron(part, eye) for part in parts])

    def zero(count, width=3):
        return np.zeros((count, width))

    change = rows(-np.diag(efficiency), np.diag(1 / efficiency), np.eye(3), zero(3, 2)).tolil()
    change[:, 6 * size : 9 * size] -= sparse.kron(np.eye(3), sparse.eye(size, k=-1))
    start = np.kron([0.2, 0.3, 0], np.eye(1, size)[0])
    constraints = [
        LinearConstraint(change, start, start),
        LinearConstraint(rows(every, zero(1), zero(1), zero(1, 2)), ub=0.5 / 12),
        LinearConstraint(rows(zero(1), every, zero(1), zero(1, 2)), ub=(prices >= 0) * 0.5 / 12),
        LinearConstraint(rows(zero(2), zero(2), np.eye(2, 3), -np.diag(bands[:2])), lb=0),
        LinearConstraint(rows(zero(2), zero(2), np.eye(2, 3, 1), -np.diag(bands[1:])), ub=0),
    ]
    answer = milp(
        np.r_[np.tile(prices, 3), np.tile(10 - prices, 3), np.zeros(5 * size)],
        constraints=constraints,
        integrality=np.r_[np.zeros(9 * size), np.ones(2 * size)],
        bounds=Bounds(0, np.repeat([*np.ones(6), *bands, 1, 1], size)),
        options={"mip_rel_gap": 1e-3},
    )
    return -answer.fun
