"""The backward pass that turns a request into a plan."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from controller.battery import Battery
from controller.valuation.axes import SocGrid, Stages, Update
from controller.valuation.blocks import Conditions
from controller.valuation.kernel import ClampUpdate
from controller.valuation.plan import Method, Plan, Request
from controller.valuation.varying_efficiency import ExactSearch, PaperUpdate

SHORTFALL_PER_MWH = 1000.0
"""The paper's price for ending a day below the final SoC target."""


def make_plan(request: Request) -> Plan:
    terms, chain = request.terms, request.chain
    method = terms.method
    if terms.has_site or terms.discharge_at_negative_price:
        site = Conditions.of(terms, request.start, chain.prices, request.load_kw, request.solar_kw)
        stages = Stages.at_site(site, chain.matrices, chain.entered_by)
        method = "auto" if method == "paper" else method  # its five cases have only two blocks
    else:
        stages = Stages.of(chain.prices, terms.cost_per_mwh, chain.matrices, chain.entered_by)
    grid, update = _update_for(terms.battery, terms.segments, method)
    planned = request.end - request.start
    values = np.empty((planned + 1, chain.prices.shape[1], update.width), np.float32)
    columns = slice(update.first, update.first + grid.segments)

    if terms.final_soc_percent is None:
        values[-1] = 0
        update.sweep(values, stages)
    else:
        short = (terms.final_soc_percent - grid.points[:-1]) / np.diff(grid.points)
        days = request.outlook.between(request.start, request.end + 1).day
        midnights = (np.flatnonzero(days[1:] != days[:-1]) + 1).tolist()
        for start, end in reversed(list(pairwise([0, *midnights]))):
            values[end, :, columns] = SHORTFALL_PER_MWH * short.clip(0, 1)
            update.sweep(values[start : end + 1], stages.between(start, end))
    return Plan(request, values[1:, :, columns])


@lru_cache(maxsize=1)
def _update_for(battery: Battery, segments: int, method: Method) -> tuple[SocGrid, Update]:
    grid = SocGrid(battery, segments)
    if method == "exact" or (method == "auto" and battery.efficiency_varies):
        return grid, ExactSearch(grid)
    return grid, PaperUpdate(grid) if battery.efficiency_varies else ClampUpdate(grid)
