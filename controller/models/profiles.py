"""The load and solar that a day is planned on: a forecast, or their trailing daily profiles."""

from collections.abc import Sequence
from datetime import date, tzinfo

import numpy as np

from controller.history import History, Numbers, Series
from controller.models.chain import Indices
from controller.timegrid import DAY, PER_DAY, PER_HOUR, interval_on, operating_day, wall_clock

DAYS = 30
METER_DAYS = DAYS + 3
"""How far back a plan may look."""
_WEIGHTS = 0.5 ** (np.arange(DAYS)[::-1, None] / 20)
"""Of each past day. The plain mean would trail the season by more than a fortnight."""


def expected_kw(
    history: History, days: Sequence[date], now: int, zone: tzinfo, clock: tzinfo
) -> tuple[Numbers, Numbers]:
    """The load and the solar as they are expected at the interval `now`, through those days and
    one more, which has the profiles of the last. Only the load keeps to the `clock`."""
    ends = [seen_until(history, day, now, zone) for day in days]
    spans = [operating_day(day, zone) for day in (*days, days[-1] + DAY)]

    def expected(past: Series, forecast: Series, kept_by: tzinfo | None) -> Numbers:
        profiles = {end: Profile(past, end, kept_by) for end in set(ends)}
        usual = [
            profiles[end].over(span.start, span.end)
            for end, span in zip([*ends, ends[-1]], spans, strict=True)
        ]
        told = forecast.window(spans[0].start, spans[-1].end)
        return np.where(np.isnan(told), np.concatenate(usual), told)

    return (
        expected(history.load, history.load_forecast, clock),
        expected(history.solar, history.solar_forecast, None),
    )


def seen_until(history: History, day: date, now: int, zone: tzinfo) -> int:
    """The end of the past that a day is planned on."""
    return interval_on(day - DAY, zone) if is_settled(history, day, zone) else now - now % PER_HOUR


def is_settled(history: History, day: date, zone: tzinfo) -> bool:
    """A day's profiles end as the day before begins, so that they never change once planned on.

    A site that had seen less than two days by then uses all it has seen, hour by hour.
    """
    end = interval_on(day - DAY, zone)
    seen = (past.count(end - DAYS * PER_DAY, end) for past in (history.load, history.solar))
    return max(seen) >= 2 * PER_DAY


class Profile:
    """The mean by time of day over the `DAYS` before `end`, of which the later count for more.
    A load has a `clock`; the sun none."""

    def __init__(self, past: Series, end: int, clock: tzinfo | None) -> None:
        self._clock = clock
        kw = past.window(end - DAYS * PER_DAY, end)
        is_weekend, slots = self._times(end - DAYS * PER_DAY, end)
        cells, seen = (is_weekend * PER_DAY + slots)[~np.isnan(kw)], kw[~np.isnan(kw)]
        counts, totals = (np.bincount(cells, by, 2 * PER_DAY).reshape(2, -1) for by in (None, seen))
        # A time not yet seen has the mean load, and no sun.
        unseen = seen.mean() if clock and len(seen) else 0.0
        usual = np.where(counts.any(0), totals.sum(0) / np.maximum(counts.sum(0), 1), unseen)
        self._means = np.array([usual, usual])
        if counts.min() >= 2:  # weekends stand apart by as much as chance cannot explain
            apart = totals / counts
            chance = np.var(seen - apart.take(cells)) * (1 / counts).sum(axis=0).mean()
            share = 1 - 3 * chance / max(np.mean(np.diff(apart, axis=0) ** 2), 1e-12)
            self._means += max(share, 0) * (apart - usual)
        self.departures_kw = (kw - self._means[is_weekend, slots]).reshape(DAYS, PER_DAY)
        """Of the past from its plain mean, with a row for each 24 hours."""
        weights = _WEIGHTS * ~np.isnan(self.departures_kw)
        sums = (weights * np.nan_to_num(self.departures_kw), weights)
        lately_kw, weight = (np.bincount(slots, each.ravel(), PER_DAY) for each in sums)
        self._means += lately_kw / np.maximum(weight, 1e-12)

    def over(self, start: int, end: int) -> Numbers:
        means: Numbers = self._means[self._times(start, end)]
        return means

    def _times(self, start: int, end: int) -> tuple[Indices, Indices]:
        if self._clock is None:
            return np.zeros(end - start, np.int64), np.arange(start, end) % PER_DAY
        _, weekdays, slots = wall_clock(start, end, self._clock)
        return weekdays // 5, slots
