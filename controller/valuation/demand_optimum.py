"""Perfect foresight under demand charges, which tie a month together: a linear program."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from controller.errors import UserError
from controller.history import Numbers, Prices
from controller.timegrid import INTERVAL_H, day_of, wall_clock
from controller.valuation.plan import Terms


class Month(NamedTuple):
    """Or the part of one that is tested. Where the meter has a gap, the load is NaN."""

    start: int
    buying: Prices
    selling: Prices
    load_kw: Numbers
    solar_kw: Numbers
    peaks_kw: Sequence[float]
    """Those that stood at `start`."""
    share: float
    """Of the month's demand charges that is billed."""


def least_cost(terms: Terms, month: Month, soc_percent: float, refill: bool) -> float:
    """Of energy, demand and wear. With `refill`, the battery must end as full as it began."""
    battery, grid, size = terms.battery, terms.connection, len(month.buying)
    is_metered = ~np.isnan(month.load_kw + month.solar_kw)
    load, sun = (np.where(is_metered, kw, 0) for kw in (month.load_kw, month.solar_kw))
    net, buying, selling = load - sun, month.buying, month.selling
    charging, discharging = (
        max(efficiency for _, efficiency in curve)
        for curve in (battery.charge_efficiency, battery.discharge_efficiency)
    )
    most_in, most_out = battery.charge_power_kw, battery.discharge_power_kw
    floor = terms.lowest_sale_per_mwh
    may_give = np.where(selling >= floor, most_out, net.clip(0, most_out) * (buying >= floor))
    may_cut = sun.clip(0) if grid.curtail_solar else (sun - grid.inverter_limit_kw).clip(0)
    # As for the other optimum, a grid limit that the site passes by itself need not be kept.
    may_import = np.minimum(net + most_in, np.maximum(net, grid.import_limit_kw)).clip(0)
    export_limit = np.maximum(-net - may_cut, grid.export_limit_kw)
    may_export = np.minimum(most_out - net, export_limit).clip(0)
    stored = battery.energy_kwh * (soc_percent - battery.soc_min_percent) / 100

    day = day_of(month.start, terms.tariff.zone)
    demands = terms.tariff.on(day).demands
    eye = sparse.eye(size, format="csr")

    def columns(count: int, first: int) -> Any:
        return sparse.eye(count, 6 * size + len(demands), first, format="csr")

    charge, discharge, imports, exports, cut, store = (columns(size, n * size) for n in range(6))
    balance = imports - exports + discharge - charge - cut
    gained = INTERVAL_H * (charging * charge - discharge / discharging)
    # Where export pays more than import costs, the two may only take turns.
    by_turns = np.flatnonzero((selling > buying) & (may_import * may_export > 0))
    turns = sparse.diags(may_export) @ imports + sparse.diags(may_import) @ exports
    limits = [(turns[by_turns], (may_import * may_export)[by_turns])]
    if grid.inverter_limit_kw < np.inf:
        limits += [(exports - imports, grid.inverter_limit_kw - load)]
        limits += [(imports - exports, grid.inverter_limit_kw + load)]
    times = wall_clock(month.start, month.start + size, terms.tariff.zone)
    for number, demand in enumerate(demands):
        at = np.flatnonzero(demand.covers[*times])
        firsts, block = np.unique(at - times[2, at] % demand.intervals, return_inverse=True)
        means = sparse.csr_matrix(
            (np.full(len(at), 1 / demand.intervals), (block, at)), (len(firsts), size)
        )
        peak = columns(1, 6 * size + number)[np.zeros(len(firsts), int)]
        limits.append((means @ imports - peak, np.zeros(len(firsts))))

    none = np.zeros(size)
    lows = np.r_[np.zeros(6 * size - 1), stored * refill, month.peaks_kw]
    highs = [most_in * is_metered, may_give * is_metered, may_import, may_export, may_cut]
    costs = np.r_[none, none + battery.discharge_cost_per_mwh, buying, -selling, none, none]
    answer = linprog(
        np.r_[costs * INTERVAL_H / 1000, [month.share * demand.per_kw(day) for demand in demands]],
        sparse.vstack([rows for rows, _ in limits]),
        np.concatenate([most for _, most in limits]),
        sparse.vstack([balance, (eye - sparse.eye(size, k=-1)) @ store - gained]),
        np.r_[net, stored, none[1:]],
        np.c_[lows, np.r_[*highs, none + battery.usable_kwh, np.full(len(demands), np.inf)]],
        method="highs-ipm",  # the simplex takes minutes
    )
    if answer.fun is None or not answer.success:
        raise UserError(f"no optimum was found for {day:%B %Y}: {answer.message}")
    return float(answer.fun)
