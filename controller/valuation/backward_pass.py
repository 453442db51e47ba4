"""The backward pass that turns a request into a plan."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from controller.battery import Battery
from controller.models.chain import Floats
from controller.models.correction import spreading
from controller.models.forecast import REFRESH
from controller.models.outlook import Basis
from controller.timegrid import PER_DAY, PER_HOUR
from controller.valuation.axes import COARSE_STEP, SocGrid, Stages, Update
from controller.valuation.blocks import NO_PRICE, Conditions
from controller.valuation.kernel import ClampUpdate
from controller.valuation.plan import Method, Plan, Request, Terms
from controller.valuation.varying_efficiency import ExactSearch, PaperUpdate

SHORTFALL_PER_MWH = 1000.0
"""The paper's price for ending a day below the final SoC target."""
_RESERVE_PER_MWH = 50_000.0
"""The worth of energy that a reserve lacks. It is above any price, and any fine."""
_FINE_ON_A_FORECAST = 2 * REFRESH
"""All that is traded on before the next such plan."""
_FINE_PAST_THE_END = 8 * PER_HOUR
"""Of a plan on a stand-in, which is traded on until late in its last day. One on published prices
gives way at about noon, so its own last hours are as far off."""
_FEW_NODES = 32
_COARSER_SOC = 5


def make_plan(request: Request, only_to_trade: bool = False) -> Plan:
    """Its far stages are coarse. With `only_to_trade`, one on a forecast keeps none of those."""
    terms, stages = request.terms, _stages(request)
    # The paper's five cases have only two blocks.
    method = "auto" if stages.site and terms.method == "paper" else terms.method
    grid, update = _update_for(terms.battery, terms.segments, method)
    planned, count = request.end - request.start, len(stages.entered_by)
    fine = _fine_stages(request, stages)
    planned = min(planned, fine) if only_to_trade and request.blend else planned
    values = np.empty((planned + 1, stages.nodes, update.width), np.float32)
    columns = slice(update.first, update.first + grid.segments)

    if fine < count:
        kept, far = min(fine, planned), stages.between(fine, count)
        values[kept:, :, columns] = _coarsely(terms, method, far, planned - kept + 1)
        update.sweep(values[: kept + 1], stages.between(0, fine))
    else:
        values[-1] = _left_over(stages, grid, terms) if terms.knows_prices else 0
        _sweep_to_targets(request, stages, grid, update, values)
    return Plan(request, values[1:, :, columns])


def _fine_stages(request: Request, stages: Stages) -> int:
    """All of them where there is a target to meet, or where coarse ones would spare little.

    The change comes at the same moment whenever the plan is made, so a restart alters nothing.
    """
    count, terms = len(stages.entered_by), request.terms
    if request.reserve or terms.final_soc_percent is not None or terms.knows_prices:
        return count
    if request.blend:
        return request.blend.at + _FINE_ON_A_FORECAST - request.start
    planned = request.end - request.start
    if stages.nodes <= _FEW_NODES or planned > 2 * PER_DAY:
        return count
    is_published = bool(request.sources) and request.sources[-1][1] is Basis.PUBLISHED
    return planned if is_published else planned + _FINE_PAST_THE_END


def _stages(request: Request) -> Stages:
    terms, chain, start = request.terms, request.chain, request.start
    if not (terms.has_site or terms.discharge_at_negative_price):
        return Stages.of(chain.prices, terms.cost_per_mwh, chain.matrices, chain.entered_by)
    load_kw, solar_kw, loads = request.load_kw, request.solar_kw, request.loads
    if loads:
        load_kw, solar_kw = (kw[start - loads.start :] for kw in (loads.load_kw, loads.solar_kw))
    site = Conditions.of(terms, start, chain.prices, load_kw, solar_kw, request.levels_kw)
    if loads:
        site = site._replace(mixing=loads.mixing[start - loads.start :])
    return Stages.at_site(site, chain.matrices, chain.entered_by)


def _left_over(stages: Stages, grid: SocGrid, terms: Terms) -> float:
    """It spares a refill. Were it worthless, the plan would expect to dump it, and store less.
    But where no cycle pays, as with net metering, it is worth only what it can be sold for."""
    site = stages.site
    prices = np.minimum(site.import_prices, site.export_prices) if site else stages.buy
    cheapest = float(prices[-PER_DAY:].min())
    if not 0 < cheapest < NO_PRICE:
        return 0.0
    dearest = np.maximum(site.import_prices, site.export_prices) if site else stages.buy
    sale = (float(dearest.max()) - terms.cost_per_mwh) * float(grid.discharge_efficiency.min())
    return max(min(cheapest / float(grid.charge_efficiency.max()), sale), 0.0)


def _sweep_to_targets(
    request: Request, stages: Stages, grid: SocGrid, update: Update, values: Floats
) -> None:
    """It stops wherever the SoC has a target, to set the worth of energy below that."""
    final, reserve = request.terms.final_soc_percent, request.reserve
    planned, count = len(values) - 1, len(stages.entered_by)
    midnights, held = [], range(0)
    if final is not None:
        days = request.outlook.between(request.start, request.end + 1).day
        midnights, count = (np.flatnonzero(days[1:] != days[:-1]) + 1).tolist(), planned
    if reserve:
        first, last = reserve.by - request.start, reserve.until - request.start
        held = range(max(first, 1), min(last, count) + 1)
    for end, start in pairwise(sorted({0, count, *midnights, *held}, reverse=True)):
        row = values[min(end, planned), :, update.first : update.first + grid.segments]
        if final is not None and end in midnights:
            short = (final - grid.points[:-1]) / np.diff(grid.points)
            row[:] = SHORTFALL_PER_MWH * short.clip(0, 1)
        if reserve and end in held:
            np.maximum(row, _RESERVE_PER_MWH, out=row, where=grid.points[:-1] < reserve.soc_percent)
        update.sweep(values[min(start, planned) : end + 1], stages.between(start, end))


def _coarsely(terms: Terms, method: Method, stages: Stages, count: int) -> Floats:
    """The values as each of the first few stages begins. A long stage is a short one for a
    smaller battery."""
    battery = replace(terms.battery, energy_kwh=terms.battery.energy_kwh / COARSE_STEP)
    segments = max(terms.segments // _COARSER_SOC, 2)
    _, update = _update_for(battery, segments, method)
    rows = np.arange(count) // COARSE_STEP
    values = np.zeros((rows[-1] + 2, stages.nodes, update.width), np.float32)
    update.sweep(values, stages.coarse())
    spread = spreading(segments, terms.segments).astype(np.float32)
    fine: Floats = (values[:-1, :, update.first : update.first + segments] @ spread)[rows]
    return fine


@lru_cache(maxsize=4)
def _update_for(battery: Battery, segments: int, method: Method) -> tuple[SocGrid, Update]:
    grid = SocGrid(battery, segments)
    if method == "exact" or (method == "auto" and battery.efficiency_varies):
        return grid, ExactSearch(grid)
    return grid, PaperUpdate(grid) if battery.efficiency_varies else ClampUpdate(grid)
