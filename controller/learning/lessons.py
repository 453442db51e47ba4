"""Runs the chain over past days, and sets what it was told beside how wrong its values were."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, tzinfo
from typing import Any, NamedTuple

import numpy as np

from controller.battery import Battery, flat
from controller.history import History, Prices
from controller.learning.walk_back import walk_back
from controller.models.chain import Floats
from controller.models.correction import KNOTS, LARGEST
from controller.models.features import averaging, features
from controller.models.outlook import Outlook
from controller.models.profiles import expected_kw
from controller.models.training import Model
from controller.policy.offers import read_plan
from controller.timegrid import DAY, interval_on
from controller.valuation.backward_pass import make_plan
from controller.valuation.blocks import Metered, stored_blocks
from controller.valuation.plan import Request, Terms

_KEPT = 0.975
"""Less than one trades a little bias for much less noise."""
_LEAST_COMPLETENESS = 0.5


class Lessons(NamedTuple):
    """A row for each interval that has one to teach."""

    inputs: Floats
    targets: Floats


def simplified(terms: Terms) -> Terms:
    """Terms that are quick to value. The chain's errors lie in prices, so they are much alike."""
    battery = terms.battery
    if battery.efficiency_varies:
        [charging], [discharging] = battery.segment_efficiencies(1)
        battery = replace(
            battery, charge_efficiency=flat(charging), discharge_efficiency=flat(discharging)
        )
    terms = replace(terms, battery=battery, soc_segments=None, method="auto")
    return replace(terms, soc_segments=32 * max(round(terms.segments / 100), 1))


def lessons(
    terms: Terms, model: Model, history: History, past: Outlook, days: Sequence[date], zone: tzinfo
) -> Lessons:
    """From a run of days, planned in one pass. `past` has a day more on either side."""
    before, start, end, beyond = (
        interval_on(day, zone)
        for day in (days[0] - DAY, days[0], days[-1] + DAY, days[-1] + 2 * DAY)
    )
    outlook = past.between(before, beyond)
    unplanned = np.isnan(outlook.smoothed[start - before : end - before])
    outlook = replace(
        outlook, smoothed=np.nan_to_num(outlook.smoothed), day_mean=np.nan_to_num(outlook.day_mean)
    )
    request, load, solar = Request(terms, model, start, end, outlook, ()), None, None
    if terms.connection.behind_meter:
        # Days before the meter's record take the latest profiles, since their prices still teach.
        load, solar = expected_kw(history, days, history.real_time.end, zone)
        request = replace(request, load_kw=load, solar_kw=solar)
        load = _filled(history.load.window(start, end), load)
        solar = _filled(history.solar.window(start, end), solar)
    latest, expected, values = read_plan(make_plan(request), history.real_time, start, end)
    unseen = np.isnan(latest) | unplanned
    real = history.real_time.window(start, end)

    def blocks(prices: Prices, **changes: Any) -> tuple[Prices, Prices]:
        prices = np.where(unseen, np.nan, prices)[:, None]
        return stored_blocks(Metered.of(replace(terms, **changes), start, prices, load, solar))

    edges, foreseen = blocks(expected)
    worths = foreseen
    if terms.late_prices:  # each block that was traded blind is paid at the real price
        real_edges, real_worths = blocks(_filled(real, expected), discharge_at_negative_price=True)
        middles = (edges[:, :-1, None] + edges[:, 1:, None]) / 2
        worths = np.take_along_axis(real_worths, (real_edges[:, None, 1:-1] > middles).sum(2), 1)
    earned = walk_back(
        values, edges / _segment_kwh(terms.battery, terms.segments), foreseen, worths, _KEPT
    )
    told = features(outlook, history.real_time, terms.late_prices, start, values)
    errors = (earned - values) @ averaging(terms.segments, KNOTS) / told.unit[:, None]
    sound = ~unseen & (told.completeness >= _LEAST_COMPLETENESS)
    return Lessons(
        told.inputs[sound].astype(np.float32),
        errors[sound].clip(-LARGEST, LARGEST).astype(np.float32),
    )


def _filled(measured: Prices, expected: Prices) -> Prices:
    return np.where(np.isnan(measured), expected[: len(measured)], measured)


def _segment_kwh(battery: Battery, segments: int) -> float:
    return battery.energy_kwh * battery.usable_percent / 100 / segments
