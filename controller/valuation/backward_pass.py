"""The backward pass that turns a request into a plan."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from controller.battery import Battery
from controller.models.chain import Floats
from controller.models.correction import spreading
from controller.models.forecast import REFRESH
from controller.valuation.axes import COARSE_STEP, SocGrid, Stages, Update
from controller.valuation.blocks import Conditions
from controller.valuation.kernel import ClampUpdate
from controller.valuation.plan import Method, Plan, Request, Terms
from controller.valuation.varying_efficiency import ExactSearch, PaperUpdate

SHORTFALL_PER_MWH = 1000.0
"""The paper's price for ending a day below the final SoC target."""
_FINE_STAGES = 2 * REFRESH
"""All that is traded on before a plan with a forecast is made again."""
_COARSER_SOC = 5


def make_plan(request: Request, only_to_trade: bool = False) -> Plan:
    """A plan with a forecast is soon made again, so its far stages are coarse. With
    `only_to_trade` their values are not kept."""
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
    blend = request.blend if terms.final_soc_percent is None else None
    fine = min(planned, blend.at + _FINE_STAGES - request.start) if blend else planned
    planned = fine if only_to_trade else planned
    values = np.empty((planned + 1, chain.prices.shape[1], update.width), np.float32)
    columns = slice(update.first, update.first + grid.segments)

    if blend:
        far = stages.between(fine, len(stages.entered_by))
        values[fine:, :, columns] = _coarsely(terms, method, far, planned - fine + 1)
        update.sweep(values[: fine + 1], stages.between(0, fine))
    elif terms.final_soc_percent is None:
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


def _coarsely(terms: Terms, method: Method, stages: Stages, count: int) -> Floats:
    """The values as each of the first few stages begins. A long stage is a short one for a
    smaller battery."""
    battery = replace(terms.battery, energy_kwh=terms.battery.energy_kwh / COARSE_STEP)
    segments = max(terms.segments // _COARSER_SOC, 2)
    _, update = _update_for(battery, segments, method)
    rows = np.arange(count) // COARSE_STEP
    values = np.zeros((rows[-1] + 2, stages.matrices.shape[1], update.width), np.float32)
    update.sweep(values, stages.coarse())
    spread = spreading(segments, terms.segments).astype(np.float32)
    fine: Floats = (values[:-1, :, update.first : update.first + segments] @ spread)[rows]
    return fine


@lru_cache(maxsize=2)
def _update_for(battery: Battery, segments: int, method: Method) -> tuple[SocGrid, Update]:
    grid = SocGrid(battery, segments)
    if method == "exact" or (method == "auto" and battery.efficiency_varies):
        return grid, ExactSearch(grid)
    return grid, PaperUpdate(grid) if battery.efficiency_varies else ClampUpdate(grid)
