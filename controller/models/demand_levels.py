"""The import that a site should keep to under each demand charge.

The peak is no state of the plan. It defends a level instead: the month's peak so far, or else what
the rest of the month is likely to force on it anyway.
"""

from calendar import monthrange
from datetime import date

import numpy as np

from controller.battery import Battery
from controller.history import History
from controller.tariff import Demand, Tariff
from controller.timegrid import INTERVAL_H, PER_DAY, wall_clock

_DAYS = 28
_SHAVED_HOURS, _MOST_SHARE = 3.0, 0.6
"""The share of a charge that goes to shaving is those hours over the window's. A level holds up
trading for as long as its window is open, so a long one must have more room."""


def target_kw(
    demand: Demand, tariff: Tariff, battery: Battery, history: History, end: int, day: date
) -> float:
    """From the level that each of the days before `end` could have been held to."""
    start = end - _DAYS * PER_DAY
    load, solar = history.load.window(start, end), history.solar.window(start, end)
    _, weekdays, slots = wall_clock(start, end, tariff.zone)
    counts = demand.covers[day.month - 1, weekdays, slots].reshape(_DAYS, PER_DAY)
    seen = counts & ~(np.isnan(load) & np.isnan(solar)).reshape(_DAYS, PER_DAY)
    net_kw = (np.nan_to_num(load) - np.nan_to_num(solar)).reshape(_DAYS, PER_DAY) * counts
    rows = seen.any(axis=1) if seen.any() else counts.any(axis=1)
    if not rows.any():
        return 0.0
    net_kw, hours = net_kw[rows], counts[rows].sum(axis=1) * INTERVAL_H

    ranked = -np.sort(-net_kw.clip(0))
    shaved_kw = min(_SHAVED_HOURS / hours.mean(), _MOST_SHARE) * battery.usable_kwh / INTERVAL_H
    by_energy = ((ranked.cumsum(axis=1) - shaved_kw) / np.arange(1, PER_DAY + 1)).max(axis=1)
    by_power = ranked[:, : demand.intervals].mean(axis=1) - battery.discharge_power_kw
    # A window that leaves too little time to charge must have room for that as well.
    unfilled_kwh = battery.usable_kwh - (24 - hours) * battery.charge_power_kw
    by_charging = (net_kw.sum(axis=1) * INTERVAL_H + unfilled_kwh) / hours * (unfilled_kwh > 0)
    levels = np.max([by_energy, by_power, by_charging], axis=0).clip(0)

    to_come = (monthrange(day.year, day.month)[1] - day.day + 1) * rows.mean()
    return float(np.quantile(levels, to_come / (to_come + 1)))
