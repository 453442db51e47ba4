"""The load and solar that a day is planned on: a forecast, or their trailing daily profiles."""

from collections.abc import Sequence
from datetime import UTC, date, tzinfo

import numpy as np

from controller.history import History, Numbers, Series
from controller.timegrid import DAY, PER_DAY, PER_HOUR, interval_on, operating_day, wall_clock

_DAYS = 30
METER_DAYS = _DAYS + 3
"""How far back a plan may look."""


def expected_kw(
    history: History, days: Sequence[date], now: int, zone: tzinfo, clock: tzinfo
) -> tuple[Numbers, Numbers]:
    """The load and the solar as they are expected at the interval `now`, through those days and
    one more, which has the profiles of the last. Only the load keeps to the `clock`."""
    hour = now - now % PER_HOUR
    ends = [
        interval_on(day - DAY, zone) if is_settled(history, day, zone) else hour for day in days
    ]
    spans = [operating_day(day, zone) for day in (*days, days[-1] + DAY)]

    def expected(past: Series, forecast: Series, is_load: bool) -> Numbers:
        kept_by = clock if is_load else UTC
        profiles = [_profile(past, end, kept_by, is_load) for end in ends]
        usual = [
            profile[wall_clock(span.start, span.end, kept_by)[2]]
            for profile, span in zip([*profiles, profiles[-1]], spans, strict=True)
        ]
        told = forecast.window(spans[0].start, spans[-1].end)
        return np.where(np.isnan(told), np.concatenate(usual), told)

    return (
        expected(history.load, history.load_forecast, True),
        expected(history.solar, history.solar_forecast, False),
    )


def is_settled(history: History, day: date, zone: tzinfo) -> bool:
    """A day's profiles end as the day before begins, so that they never change once planned on.

    A site that had seen less than two days by then uses all it has seen, hour by hour.
    """
    end = interval_on(day - DAY, zone)
    seen = (past.count(end - _DAYS * PER_DAY, end) for past in (history.load, history.solar))
    return max(seen) >= 2 * PER_DAY


def _profile(past: Series, end: int, clock: tzinfo, is_load: bool) -> Numbers:
    """The mean by time of day. A time not yet seen has the mean load, and no sun."""
    start = end - _DAYS * PER_DAY
    kw = past.window(start, end)
    slots, kw = wall_clock(start, end, clock)[2, ~np.isnan(kw)], kw[~np.isnan(kw)]
    counts, totals = np.bincount(slots, None, PER_DAY), np.bincount(slots, kw, PER_DAY)
    unseen = kw.mean() if is_load and len(kw) else 0.0
    return np.where(counts, totals / np.maximum(counts, 1), unseen)
