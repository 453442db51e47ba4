"""The day-ahead prices that a day is planned on, and what stands in when there are none."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date, tzinfo
from enum import StrEnum
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.history import History, Prices, Series
from controller.timegrid import DAY, PER_DAY, PER_HOUR, OperatingDay, interval_on, operating_day

LONGEST_GAP = 6 * PER_HOUR
OLDEST_REPEAT_DAYS = 7
PROFILE_DAYS = 14
PROFILE_CUT_OFF_HOUR = 21
"""A day's profile ends at this hour of the day before, so it is settled when it is planned on."""


class Basis(StrEnum):
    """What a day's day-ahead prices are."""

    PUBLISHED = "published"
    FILLED = "filled"
    """Published, but with gaps."""
    REPEATED = "repeated"
    """The latest day that is known."""
    PROFILE = "profile"
    """The trailing daily profile of real-time prices."""
    NONE = "none"


@dataclass(frozen=True)
class Outlook:
    """What is known in advance about each interval from `start` on.

    The outlook that an owner is shown is another thing: see `policy/projection.py`.
    """

    start: int
    day_ahead: Prices
    smoothed: Prices
    """The day-ahead price without its hourly steps, which real-time prices do not have."""
    day_mean: Prices
    """The mean size of that day's day-ahead prices."""
    slot: NDArray[np.int64]
    day: NDArray[np.datetime64]

    @classmethod
    def of(cls, days: Sequence[tuple[OperatingDay, Prices]]) -> Self:
        lengths = [len(prices) for _, prices in days]
        return cls(
            days[0][0].start,
            np.concatenate([prices for _, prices in days]),
            np.concatenate([_smooth(prices.tobytes()) for _, prices in days]),
            np.repeat([np.abs(prices).mean() for _, prices in days], lengths),
            np.concatenate([day.slots for day, _ in days]),
            np.repeat(np.array([day.date for day, _ in days], "datetime64[D]"), lengths),
        )

    @property
    def end(self) -> int:
        return self.start + len(self.day_ahead)

    @property
    def hour(self) -> NDArray[np.int64]:
        return self.slot // PER_HOUR

    def between(self, start: int, end: int) -> "Outlook":
        start = max(start, self.start)
        part = slice(start - self.start, max(start, end) - self.start)
        return Outlook(start, *(getattr(self, field.name)[part] for field in fields(self)[1:]))


def outlook_for(history: History, dates: Sequence[date], zone: tzinfo) -> Outlook:
    days = [operating_day(day, zone) for day in dates]
    return Outlook.of([(day, day_prices(history, day, zone)[0]) for day in days])


def day_prices(history: History, day: OperatingDay, zone: tzinfo) -> tuple[Prices, Basis]:
    """A price for every interval of the day, from the best source there is; failing all, NaN."""
    own = _published(history.day_ahead, day)
    missing = np.isnan(own)
    if not missing.any():
        return own, Basis.PUBLISHED
    if missing.sum() <= LONGEST_GAP:
        return _bridge(own), Basis.FILLED
    stand_in, source = _stand_in(history, day, zone)
    if source is Basis.NONE and not missing.all():
        return _bridge(own), Basis.FILLED
    return np.where(missing, stand_in, own), source


def is_published(day_ahead: Series, day: OperatingDay) -> bool:
    return bool(np.isnan(_published(day_ahead, day)).sum() <= LONGEST_GAP)


def is_placeholder(prices: Prices) -> bool:
    """Feeds send a day of zeros for "not published yet"."""
    known = prices[~np.isnan(prices)]
    return len(known) >= LONGEST_GAP and not known.any()


def repeat(prices: Prices, day: OperatingDay, onto: OperatingDay) -> Prices:
    """One day's prices at the same wall-clock times of another."""
    by_slot = np.full(PER_DAY, np.nan)
    by_slot[day.slots] = prices
    return _bridge(by_slot)[onto.slots]


def _published(day_ahead: Series, day: OperatingDay) -> Prices:
    prices = day_ahead.window(day.start, day.end)
    return np.full_like(prices, np.nan) if is_placeholder(prices) else prices


def _stand_in(history: History, day: OperatingDay, zone: tzinfo) -> tuple[Prices, Basis]:
    if history.day_ahead.end > day.start - OLDEST_REPEAT_DAYS * PER_DAY:
        for age in range(1, OLDEST_REPEAT_DAYS + 1):
            earlier = operating_day(day.date - age * DAY, zone)
            if is_published(history.day_ahead, earlier):
                prices = _published(history.day_ahead, earlier)
                return repeat(prices, earlier, day), Basis.REPEATED
    profile = _profile(history.real_time, day, zone)
    return profile, Basis.NONE if np.isnan(profile[0]) else Basis.PROFILE


def _profile(real_time: Series, day: OperatingDay, zone: tzinfo) -> Prices:
    """Each hour's mean over the trailing days, with spikes clipped so that they do not echo."""
    end = interval_on(day.date - DAY, zone, PROFILE_CUT_OFF_HOUR)
    start = end - PROFILE_DAYS * PER_DAY
    return _hourly_means(real_time.window(start, end).tobytes())[day.slots // PER_HOUR]


@lru_cache(maxsize=4)
def _hourly_means(past_prices: bytes) -> Prices:
    """Bytes let the cache tell when they still hold, as they do for most of a day's plans."""
    prices = np.frombuffer(past_prices)
    at = np.flatnonzero(~np.isnan(prices))
    hours = (at + PROFILE_CUT_OFF_HOUR * PER_HOUR) % PER_DAY // PER_HOUR
    counts = np.bincount(hours, minlength=24)
    if np.count_nonzero(counts) < 12:
        return np.full(24, np.nan)
    ranked = np.sort(prices[at])
    clipped = prices[at].clip(ranked[len(at) // 50], ranked[-1 - len(at) // 50])
    means = np.bincount(hours, clipped, 24) / np.where(counts, counts, np.nan)
    return _bridge(means)


def _bridge(prices: Prices) -> Prices:
    """Fills gaps with straight lines."""
    known = np.flatnonzero(~np.isnan(prices))
    if len(known) in (0, len(prices)):
        return prices
    return np.interp(np.arange(len(prices)), known, prices[known])


_TRIANGLE = np.convolve(np.ones(PER_HOUR), np.ones(PER_HOUR + 1)) / (PER_HOUR * (PER_HOUR + 1))


@lru_cache(maxsize=8)
def _smooth(day_of_prices: bytes) -> Prices:
    """A centred two-hour mean. It stays within the day, since the next may not be known."""
    prices, ends = np.frombuffer(day_of_prices), np.ones(PER_HOUR)
    padded = np.concatenate([prices[0] * ends, prices, prices[-1] * ends[1:]])
    return np.convolve(padded, _TRIANGLE, "valid")
