"""Works out a tariff from a retailer's own prices, by setting them beside the market's.

Each side is a factor on the market's price, and an addition for each half hour of the week.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, tzinfo
from itertools import groupby, pairwise
from statistics import fmean, median
from typing import Any

from controller.settings.tariff import RateSettings
from controller.timegrid import INTERVAL_S, PER_HOUR

LEAST_INTERVALS = PER_HOUR
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_HALF_HOURS = 48
_NEAR_PER_MWH = 2.0
_NEAR_SHARE = 0.01
"""Of the market's price: in a spike, the least error in the factor is a large one."""

Slot = tuple[int, int]
"""The weekday and the half hour."""


def learn_rate(
    market: Mapping[int, float], retail: Mapping[int, float], zone: tzinfo, old: RateSettings | None
) -> dict[str, Any] | None:
    """A `[tariff.import]` or `[tariff.export]`. It is None if the old one is about as good."""
    points = [
        (_slot(at, zone), market[at], retail[at]) for at in sorted(market.keys() & retail.keys())
    ]
    if len(points) < LEAST_INTERVALS:
        return None
    factor, adds = _factor(points), dict[Slot, float]()
    if old:
        table = old.build().calendar()[0, :, :: PER_HOUR // 2, 1]
        adds = {
            (day, half): table[day, half].item() for day in range(7) for half in range(_HALF_HOURS)
        }
        old_error = _error(points, old.factor, adds)
        if factor is None or abs(factor - old.factor) < 0.02:
            factor = old.factor
    factor = 1.0 if factor is None else factor

    seen: dict[Slot, tuple[float, float]] = {}
    for slot, price, paid in points:  # the calmest price of each says most about the addition
        seen[slot] = min(seen.get(slot, (1e30, 0)), (abs(price), paid - factor * price))
    by_half = defaultdict(list)
    for (day, half), (_, add) in seen.items():
        by_half[half].append((day, add))
    usual = median(add for _, add in seen.values())
    for day in range(7):
        for half in range(_HALF_HOURS):
            alike = [add for other, add in by_half[half] if (other < 5) == (day < 5)]
            if (day, half) in seen or alike:
                adds[day, half] = seen[day, half][1] if (day, half) in seen else alike[-1]
            else:
                adds.setdefault((day, half), by_half[half][-1][1] if by_half[half] else usual)
    if old and (not old_error or _error(points, factor, adds) > old_error / 2):
        return None
    return {"factor": factor, "add_per_mwh": round(usual), "periods": _periods(adds, round(usual))}


def _slot(interval: int, zone: tzinfo) -> Slot:
    clock = datetime.fromtimestamp(interval * INTERVAL_S, zone)
    return clock.weekday(), 2 * clock.hour + clock.minute // 30


def _factor(points: list[tuple[Slot, float, float]]) -> float | None:
    """From the larger moves of the market. The median ignores the few where a period begins."""
    moves = sorted(
        (abs(after - before), (paid_after - paid) / (after - before))
        for (_, before, paid), (_, after, paid_after) in pairwise(points)
        if abs(after - before) >= 1
    )
    if len(moves) < 5:
        return None if len({paid for *_, paid in points}) > 1 or not moves else 0.0
    larger = moves[len(moves) // 2 :] if len(moves) > 20 else moves
    return min(max(round(median(slope for _, slope in larger), 3), 0.0), 10.0) + 0.0


def _error(
    points: list[tuple[Slot, float, float]], factor: float, adds: Mapping[Slot, float]
) -> float:
    """The mean, of what lies beyond the near."""
    return fmean(
        max(
            abs(factor * price + adds[slot] - paid) - 2 * _NEAR_PER_MWH - _NEAR_SHARE * abs(price),
            0,
        )
        for slot, price, paid in points
    )


def _periods(adds: Mapping[Slot, float], usual: int) -> list[dict[str, Any]]:
    days_of: dict[tuple[int, int, int], list[str]] = defaultdict(list)
    for day, name in enumerate(_DAYS):
        row = [usual]
        for half in range(_HALF_HOURS):
            near = [it for it in (usual, row[-1]) if abs(it - adds[day, half]) <= _NEAR_PER_MWH]
            row.append(near[0] if near else round(adds[day, half]))
        for add, run in groupby(range(_HALF_HOURS), row[1:].__getitem__):
            if add != usual:
                halves = list(run)
                days_of[halves[0], halves[-1] + 1, add].append(name)
    return [
        {"from": _clock(start), "until": _clock(end), "days": days, "add_per_mwh": add}
        for (start, end, add), days in sorted(days_of.items())
    ]


def _clock(half_hours: int) -> str:
    return f"{half_hours // 2:02}:{half_hours % 2 * 30:02}"
