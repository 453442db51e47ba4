"""Lists of stamped values, as day-ahead prices and forecasts come, spread over intervals."""

from datetime import tzinfo
from itertools import groupby
from typing import Any

import numpy as np

from controller.models.outlook import is_placeholder
from controller.mqtt.payload_fields import Field, find
from controller.settings.inputs import DayAheadInput, ForecastInput
from controller.site.facts import Cause, Forecast, Rejected
from controller.timegrid import PER_DAY, PER_HOUR, day_of, interval_at

_LONGEST_DAYS = 35
_BLANK_DAY = 23 * PER_HOUR


def entries_in(body: Any, source: DayAheadInput) -> list[Any] | None:
    """Those of all its lists, or None if it has none. Tomorrow's is often there, and empty."""
    names = [source.list_field] if isinstance(source.list_field, str) else source.list_field
    lists = {name: found for name in names if (found := find(body, name)) is not None}
    for name, found in lists.items():
        if not isinstance(found, list) or not (found or any(lists.values())):
            raise Rejected(Cause.BAD_VALUE, f"{name or 'it'} is not a list of stamped values")
    return [entry for found in lists.values() for entry in found] if lists else None


def by_interval(entries: list[Any], field: Field, stamps_end: bool) -> dict[int, float]:
    return _values(_stamped(entries, field), field, stamps_end)


def forecast_in(body: Any, source: ForecastInput, zone: tzinfo) -> Forecast | None:
    """Of the load and the solar. None if it has no list."""
    if (entries := entries_in(body, source)) is None:
        return None
    solar = Field(source, "solar_kw", "interval_start", zone)
    load, stamped = solar.named(source.load_field), _stamped(entries, solar)
    forecast = Forecast(*(_values(stamped, it, source.stamps == "end") for it in (load, solar)))
    if not any(forecast):
        raise Rejected(Cause.BAD_VALUE, f"no entry has {solar.name} or {load.name}")
    return forecast


def published(prices: dict[int, float], zone: tzinfo) -> dict[int, float]:
    """Without days of zeros, which need not begin at the site's midnight."""
    runs = [list(run) for _, run in groupby(prices.items(), lambda row: row[1] == 0)]
    rows = [row for run in runs if run[0][1] or len(run) < _BLANK_DAY for row in run]
    days = [dict(day) for _, day in groupby(rows, lambda row: day_of(row[0], zone))]
    real = (day for day in days if not is_placeholder(np.array(list(day.values()))))
    return {interval: price for day in real for interval, price in day.items()}


def _stamped(entries: list[Any], field: Field) -> dict[int, Any]:
    stamped: dict[int, Any] = {}
    for entry in entries:
        moment = field.time(entry, required=True, near=0) or 0
        if interval_at(moment) in stamped:  # the hour that comes twice, in stamps with no offset
            moment = field.time(entry, required=True, near=moment + 3600) or 0
        stamped[interval_at(moment)] = entry
    if max(stamped) - min(stamped) > _LONGEST_DAYS * PER_DAY:
        raise Rejected(Cause.TOO_LARGE, f"its values span over {_LONGEST_DAYS} days")
    return stamped


def _values(stamped: dict[int, Any], field: Field, stamps_end: bool) -> dict[int, float]:
    if not stamps_end:
        return dict(_spread({start: field.number(entry) for start, entry in stamped.items()}))
    mirrored = _spread({-end: field.number(entry) for end, entry in stamped.items()})
    return {-at - 1: value for at, value in reversed(mirrored)}


def _spread(steps: dict[int, float | None]) -> list[tuple[int, float]]:
    """Each value stands until the next. Before a gap, or last, it lasts as the one before did."""
    starts, rows = sorted(steps), list[tuple[int, float]]()
    length = min([PER_HOUR, *np.diff(starts).tolist()])
    for start, following in zip(starts, [*starts[1:], starts[-1] + PER_DAY], strict=True):
        length = following - start if following - start <= PER_HOUR else length
        if (value := steps[start]) is not None:
            rows += [(interval, value) for interval in range(start, start + length)]
    return rows
