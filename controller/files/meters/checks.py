"""What a user should know about load and solar before trusting them."""

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from controller.files.cells.times import DAY_S, HOUR_S
from controller.files.time_zones import offsets_at
from controller.history import History, Prices, Series
from controller.timegrid import INTERVAL_S, PER_DAY, iso

_LARGE = 20  # times the battery's power, as a mean
_LEAST_KWH_A_DAY = 3
_OUTLIER = 100  # times the size that nine in ten of the readings keep within


def without_outliers(power_kw: Prices) -> Prices:
    """One placeholder, such as -9999, would outweigh every real reading."""
    sizes = np.abs(power_kw)
    return (
        power_kw[sizes <= _OUTLIER * np.quantile(sizes[sizes > 0], 0.9)]
        if sizes.any()
        else power_kw
    )


def meter_suspicions(history: History, zone: tzinfo, battery_kw: float | None) -> Iterator[str]:
    for name, series in (("load", history.load), ("solar", history.solar)):
        intervals, power_kw = series.known()
        if len(usual := without_outliers(power_kw)) < len(power_kw):
            worst = np.abs(power_kw).argmax()
            when = iso(int(intervals[worst]) * INTERVAL_S, zone)
            yield f"{name} is {power_kw[worst]:g} kW at {when}, like a placeholder or a mistake"
        if len(usual) and (doubt := _unit_doubt(usual, battery_kw)):
            yield f"{name} {doubt}"
    _, load_kw = history.load.known()
    if len(load_kw) and (share := float(np.mean(load_kw < 0))) > 0.01:
        yield (
            f"load is negative in {share:.0%} of its intervals; if it is the grid's power, or net "
            "of solar, then the solar must not be given as well"
        )
    if (share := _share_by_night(history.solar, zone)) > 0.05:
        yield (
            f"{share:.0%} of the solar comes between 22:00 and 03:00 in {zone}; are its stamps in "
            "another zone, or are load and solar swapped?"
        )


def _unit_doubt(power_kw: Prices, battery_kw: float | None) -> str | None:
    mean_kw = float(np.mean(np.abs(power_kw)))
    if battery_kw and mean_kw > _LARGE * battery_kw:
        return (
            f"averages {mean_kw:,.0f} kW, beside a battery of {battery_kw:g} kW; if it is in "
            "watts, use --meter-unit W"
        )
    if len(power_kw) >= PER_DAY and 0 < 24 * mean_kw < _LEAST_KWH_A_DAY:
        return (
            f"comes to only {24 * mean_kw:.2g} kWh a day; if it is each period's energy, and not "
            "its mean power, use --meter-unit kWh"
        )
    return None


def _share_by_night(solar: Series, zone: tzinfo) -> float:
    intervals, power_kw = solar.known()
    if not power_kw.any() or str(zone) == "UTC":  # UTC says nothing of where the site is
        return 0
    moments = intervals * INTERVAL_S
    hours = (moments + offsets_at(moments, zone)) % DAY_S // HOUR_S
    return float(power_kw[(hours >= 22) | (hours < 3)].sum() / power_kw.sum())
