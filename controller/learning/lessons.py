"""Runs the chain over past days, and sets what it was told beside how wrong its values were."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, tzinfo
from typing import NamedTuple

import numpy as np

from controller.battery import flat
from controller.history import History, Numbers, Prices
from controller.learning.walk_back import walk_back
from controller.models.chain import Floats
from controller.models.correction import KNOTS, LARGEST
from controller.models.features import averaging, features
from controller.models.outlook import Outlook
from controller.models.training import Model
from controller.policy.offers import read_plan
from controller.timegrid import DAY, interval_on
from controller.valuation.backward_pass import make_plan
from controller.valuation.blocks import Conditions, stored_blocks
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
    request = _request(terms, model, history, past, days, zone)
    start, end = request.start, request.end
    latest, expected, values = read_plan(make_plan(request), history.real_time, start, end)
    unseen = np.isnan(latest + past.between(start, end).smoothed)
    earned = _earned(request, history, np.where(unseen, np.nan, expected), values)
    told = features(request.outlook, history.real_time, terms.late_prices, start, values)
    errors = (earned - values) @ averaging(terms.segments, KNOTS) / told.unit[:, None]
    sound = ~unseen & (told.completeness >= _LEAST_COMPLETENESS)
    return Lessons(
        told.inputs[sound].astype(np.float32),
        errors[sound].clip(-LARGEST, LARGEST).astype(np.float32),
    )


def _request(
    terms: Terms, model: Model, history: History, past: Outlook, days: Sequence[date], zone: tzinfo
) -> Request:
    start, end = interval_on(days[0], zone), interval_on(days[-1] + DAY, zone)
    outlook = past.between(interval_on(days[0] - DAY, zone), interval_on(days[-1] + 2 * DAY, zone))
    outlook = replace(
        outlook, smoothed=np.nan_to_num(outlook.smoothed), day_mean=np.nan_to_num(outlook.day_mean)
    )
    # Days before the meter's record take the latest profiles, since their prices still teach.
    metered = terms.expected_kw(history, days, history.real_time.end, zone)
    return Request(terms, model, start, end, outlook, (), *metered)


def _earned(request: Request, history: History, expected: Prices, values: Prices) -> Prices:
    """What a stored MWh went on to earn, when traded by those values at the `expected` prices."""
    terms, start, end = request.terms, request.start, request.end
    load = _filled(history.load.window(start, end), request.load_kw)
    solar = _filled(history.solar.window(start, end), request.solar_kw)
    edges, foreseen = stored_blocks(Conditions.of(terms, start, expected[:, None], load, solar))
    worths = foreseen
    if terms.late_prices:  # each block that was traded blind is paid at the real price
        real = _filled(history.real_time.window(start, end) + 0 * expected, expected)
        blind = replace(terms, discharge_at_negative_price=True)
        cuts, paid = stored_blocks(Conditions.of(blind, start, real[:, None], load, solar))
        middles = (edges[:, :-1, None] + edges[:, 1:, None]) / 2
        worths = np.take_along_axis(paid, (cuts[:, None, 1:-1] > middles).sum(axis=2), axis=1)
    segment_kwh = terms.battery.usable_kwh / terms.segments
    return walk_back(values, edges / segment_kwh, foreseen, worths, _KEPT)


def _filled(measured: Numbers, expected: Numbers | None) -> Numbers:
    return np.where(
        np.isnan(measured), 0 if expected is None else expected[: len(measured)], measured
    )
