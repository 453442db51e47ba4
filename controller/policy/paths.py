"""Runs a few hundred futures through a plan, all at once, to see what the battery will likely do.

Prices are drawn from the plan's own chain. Load and solar depart from what is expected as they did
on one of the recent days. Nothing is traded on the result, so it can leave out the learned
correction and the finer rules of `decide()`.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from controller.history import History, Numbers, Series
from controller.models.chain import MEMORY, Indices
from controller.models.load_chain import FORECAST_ERROR
from controller.models.profiles import DAYS, Profile
from controller.policy.bids import latest_weights
from controller.policy.offers import to_thresholds
from controller.policy.override import Override
from controller.policy.projection import Event, Projection
from controller.policy.strategy import Strategy
from controller.timegrid import DAY, INTERVAL_H, INTERVAL_S, PER_DAY, PER_HOUR, day_of
from controller.valuation.backward_pass import make_plan
from controller.valuation.blocks import Conditions
from controller.valuation.plan import Plan, Request, Terms, request_plan

PATHS = 300
_LENGTH = PER_DAY + PER_HOUR
"""So that it still reaches a day ahead when the next is made."""
_SKY_HALF_LIFE = 2 * PER_HOUR
_TIE = 0.01
_NEAR_END = 0.03
_LEAST_MOVE = 0.08
"""Of the usable energy, to be worth a mention."""


class _Futures(NamedTuple):
    """Each is by interval and path."""

    price_nodes: Indices
    load_nodes: Indices
    load_kw: Numbers
    solar_kw: Numbers


def project(
    strategy: Strategy,
    in_use: Request,
    history: History,
    now: int,
    soc_percent: float,
    override: Override | None = None,
    budget_kwh: float = np.inf,
) -> Projection | None:
    """From the interval after `now`, which begins at that SoC. The plan in use may end at
    midnight, so one like it is made that goes on through tomorrow."""
    history, terms = strategy.usable(history), in_use.terms
    tomorrow = day_of(now, strategy.zone) + DAY
    request = request_plan(terms, in_use.model, history, now, strategy.zone, tomorrow)
    if request is None:
        return None
    plan = make_plan(replace(request, levels_kw=in_use.levels_kw, reserve=in_use.reserve))
    count, random = min(_LENGTH, request.end - now - 1), np.random.default_rng(0)
    metered = _site(request, history, strategy.clock, count)
    futures = _Futures(_prices(plan, history, count, random), *metered)
    site = Conditions.of(terms, now + 1, request.chain.prices[1:], levels_kw=in_use.levels_kw)
    socs, powers_kw = _trade(plan, site, futures, soc_percent, override, budget_kwh)

    def median(by_node: Numbers) -> Numbers:
        return np.median(np.take_along_axis(by_node[:count], futures.price_nodes, 1), axis=1)

    low, middle, high = np.quantile(socs, [0.1, 0.5, 0.9], axis=1)
    columns = {
        "power_kw": powers_kw.mean(axis=1),
        "soc_percent": middle,
        "soc_low_percent": low,
        "soc_high_percent": high,
        "price_per_mwh": median(request.chain.prices[1:]),
        "import_price_per_mwh": median(site.import_prices),
        "export_price_per_mwh": median(site.export_prices),
    }
    if terms.connection.behind_meter:
        columns |= {"load_kw": futures.load_kw.mean(axis=1), "solar_kw": futures.solar_kw.mean(1)}
    events = _events(terms, now + 1, middle, powers_kw, futures.load_kw - futures.solar_kw)
    return Projection(now + 1, columns, sorted(events, key=lambda event: event.start))


def _prices(plan: Plan, history: History, count: int, random: np.random.Generator) -> Indices:
    request = plan.request
    weights = latest_weights(plan, history.real_time, request.start + 1).clip(0)
    nodes = np.empty((count + 1, PATHS), np.int64)
    nodes[0] = random.choice(len(weights), PATHS, p=weights / weights.sum())
    for stage, draws in enumerate(random.random((count, PATHS, 1), np.float32), 1):
        chances = request.chain.matrices[request.chain.entered_by[stage]].cumsum(axis=1)
        nodes[stage] = (chances[nodes[stage - 1], :-1] < draws).sum(axis=1)
    return nodes[1:]


def _site(
    request: Request, history: History, clock: tzinfo, count: int
) -> tuple[Indices, Numbers, Numbers]:
    """The load chain's nodes, the load and the solar."""
    start, nodes = request.start + 1, np.zeros((count, PATHS), np.int64)
    if request.load_kw is None or request.solar_kw is None:
        return nodes, np.zeros(nodes.shape), np.zeros(nodes.shape)
    load_kw = _departures_kw(history.load, history.load_forecast, clock, start, count)
    solar_kw = _departures_kw(history.solar, history.solar_forecast, None, start, count)
    load_kw += request.load_kw[1 : count + 1]
    solar_kw = _with_todays_sky(solar_kw, request.solar_kw[1 : count + 1], history.solar, start)
    solar_kw, day = solar_kw.clip(0), np.arange(PATHS) % DAYS
    if loads := request.loads:
        lately = (it.window(start - MEMORY, start) for it in (history.load, history.solar))
        lately_kw = np.subtract(*(it if (it == it).any() else np.zeros(MEMORY) for it in lately))
        for number, net_kw in enumerate(load_kw - solar_kw):
            lived = Series(start - MEMORY, np.append(lately_kw, net_kw))
            pair, weights = loads.locate(lived, start, start + count)
            nodes[:, day == number] = np.take_along_axis(pair, weights.argmax(1)[:, None], 1)
    return nodes, load_kw[day].T, solar_kw[day].T


def _departures_kw(
    past: Series, forecast: Series, clock: tzinfo | None, start: int, count: int
) -> Numbers:
    """By recent day and interval, how far it was from its profile."""
    days = Profile(past, start, clock).departures_kw[:, np.arange(count) % PER_DAY]
    if len(seen := np.flatnonzero(np.isnan(days).mean(axis=1) < 0.5)):
        days = days[np.resize(seen, DAYS)]  # a short record is used again
    is_forecast = ~np.isnan(forecast.window(start, start + count))
    departures: Numbers = np.nan_to_num(days) * np.where(is_forecast, FORECAST_ERROR, 1)
    return departures


def _with_todays_sky(
    departures_kw: Numbers, expected_kw: Numbers, past: Series, start: int
) -> Numbers:
    """The solar of each future. It begins as bright or as dull as it has just been."""
    lately_kw = past.window(start - 4, start - 1)
    solar_kw = expected_kw + departures_kw
    if np.isnan(lately_kw).any():
        return solar_kw
    shape = (expected_kw / max(expected_kw[0], 1e-6)).clip(0, 1)
    lasting = np.minimum.accumulate(shape) * 0.5 ** (np.arange(len(shape)) / _SKY_HALF_LIFE)
    solar_kw += (lately_kw.mean() - solar_kw[:, :1]) * lasting
    return solar_kw


def _trade(
    plan: Plan,
    site: Conditions,
    futures: _Futures,
    soc_percent: float,
    override: Override | None,
    budget_kwh: float,
) -> tuple[Numbers, Numbers]:
    """The SoC as each interval begins, and its power."""
    terms = plan.request.terms
    battery, grid, segments = terms.battery, terms.connection, plan.values.shape[-1]
    charging, discharging = map(np.array, battery.segment_efficiencies(segments))
    segment_kw = battery.usable_kwh / segments / INTERVAL_H
    floor, step = battery.soc_min_percent, battery.usable_percent / segments
    level = np.full(PATHS, (battery.within_limits(soc_percent) - floor) / step)
    levels, powers_kw, left_kwh = [], [], np.full(PATHS, budget_kwh, float)
    for row, (node, run, load_kw, solar_kw) in enumerate(zip(*futures, strict=True)):
        at = level.astype(int).clip(0, segments - 1)
        in_kw, out_kw = segment_kw / charging[at], segment_kw * discharging[at]
        least_kw = np.maximum((level - segments) * in_kw, -battery.charge_power_kw)
        most_kw = np.minimum(level * out_kw, battery.discharge_power_kw)
        most_kw = np.minimum(most_kw, left_kwh.clip(0) / INTERVAL_H)

        # Worth falls as the battery fills, so a count of segments is the level to make for.
        buying, selling = site.import_prices[row], site.export_prices[row]
        ceiling_kw, fine = site.ceilings[row]
        prices = np.array([selling - _TIE, buying + _TIE, 0 * buying - _TIE, buying + fine])
        below, above = to_thresholds(plan.by_load[row + 1], terms)
        up, down = ((it > prices[:, None, :, None]).sum(-1)[:, run, node] for it in (below, above))
        down = np.where(prices[:, node] < terms.lowest_sale_per_mwh - _TIE, segments, down)
        best_kw = (level - up).clip(None, 0) * in_kw + (level - down).clip(0) * out_kw
        low, high, free, guard = best_kw

        net_kw = load_kw - solar_kw
        power_kw = np.minimum(np.maximum(net_kw, low), high)
        if grid.curtail_solar:
            power_kw = np.maximum(power_kw, np.minimum(free, load_kw.clip(low, high)))
        power_kw = np.maximum(power_kw, np.minimum(net_kw - ceiling_kw, guard))
        moment = (plan.request.start + 1 + row) * INTERVAL_S
        if override and override.soc_percent is None and moment < override.until:
            power_kw = net_kw if override.power_kw is None else 0 * net_kw + override.power_kw
        room_kw = np.minimum(net_kw + grid.export_limit_kw, grid.inverter_limit_kw - solar_kw)
        room_kw = np.maximum(room_kw, np.minimum(free, 0)) if grid.may_lose_solar else room_kw
        power_kw = power_kw.clip(net_kw - grid.import_limit_kw, room_kw).clip(least_kw, most_kw)

        levels.append(level)
        powers_kw.append(power_kw)
        level = level - power_kw / np.where(power_kw < 0, in_kw, out_kw)
        left_kwh -= power_kw.clip(0) * INTERVAL_H
    return floor + step * np.array(levels), np.array(powers_kw)


def _events(
    terms: Terms, start: int, soc_percent: Numbers, powers_kw: Numbers, net_kw: Numbers
) -> Iterator[Event]:
    """The first time that it fills and empties, and the chief spell of each of its uses."""
    battery = terms.battery
    share = (soc_percent[:PER_DAY] - battery.soc_min_percent) / battery.usable_percent
    for what, distance in (("full", 1 - share), ("empty", share)):
        has_left = np.maximum.accumulate(distance) > _LEAST_MOVE
        if (reached := has_left & (distance < _NEAR_END)).any():
            yield Event(start + int(reached.argmax()), None, what)
    buys = "charges from the grid" if terms.connection.behind_meter else "charges"
    flows_kw = {
        buys: net_kw.clip(None, 0) - powers_kw,
        "covers the load": np.minimum(powers_kw, net_kw),
        "sells": powers_kw - net_kw.clip(0),
    }
    for what, flow_kw in flows_kw.items():
        shares = flow_kw[:PER_DAY].clip(0) * INTERVAL_H / battery.usable_kwh
        usual = np.convolve(shares.mean(axis=1), np.ones(7) / 7, "same")
        edges = np.flatnonzero(np.diff(usual > usual.max() / 2, prepend=False, append=False))
        if spells := edges.reshape(-1, 2).tolist():
            first, end = max(spells, key=lambda spell: usual[slice(*spell)].sum())
            chance = float((shares[first:end].sum(axis=0) > _LEAST_MOVE).mean())
            if chance > 0.25:
                yield Event(start + first, start + end, what, chance)
