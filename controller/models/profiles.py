"""The load and solar that a day is planned on: a forecast, or their trailing daily profiles."""

from collections.abc import Sequence
from datetime import date, tzinfo

import numpy as np

from controller.history import History, Prices, Series
from controller.timegrid import DAY, PER_DAY, PER_HOUR, interval_on, operating_day

PROFILE_DAYS = 30
METER_DAYS = PROFILE_DAYS + 3
"""How far back a plan may look."""


def expected_kw(
    history: History, days: Sequence[date], now: int, zone: tzinfo
) -> tuple[Prices, Prices]:
    """The load and the solar as they are expected at the interval `now`, through those days and
    one more, which has the profiles of the last."""
    hour = now - now % PER_HOUR
    ends = [
        interval_on(day - DAY, zone) if is_settled(history, day, zone) else hour for day in days
    ]
    spans = [operating_day(day, zone) for day in (*days, days[-1] + DAY)]

    def expected(past: Series, forecast: Series, is_load: bool) -> Prices:
        profiles = [_profile(past, end, is_load) for end in ends]
        usual = [
            profile[np.arange(span.start, span.end) % PER_DAY]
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
    seen = (past.count(end - PROFILE_DAYS * PER_DAY, end) for past in (history.load, history.solar))
    return max(seen) >= 2 * PER_DAY


def _profile(past: Series, end: int, is_load: bool) -> Prices:
    """The mean by time of day in UTC. A time not yet seen has the mean load, and no sun."""
    days = past.window(end - PROFILE_DAYS * PER_DAY, end).reshape(PROFILE_DAYS, PER_DAY)
    counts, totals = (~np.isnan(days)).sum(axis=0), np.nansum(days, axis=0)
    unseen = totals.sum() / max(counts.sum(), 1) if is_load else 0.0
    return np.roll(np.where(counts, totals / np.maximum(counts, 1), unseen), end % PER_DAY)
