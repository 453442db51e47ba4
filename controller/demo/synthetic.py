"""Seeded synthetic prices that behave like real ones. They say nothing about any real market."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from controller.history import History, Prices, Series
from controller.timegrid import DAY, PER_HOUR, days_between, operating_day

ZONE = ZoneInfo("America/New_York")


def synthetic_prices(first: date = date(2025, 1, 15), days: int = 150, seed: int = 11) -> History:
    """A daily shape, a bias that persists, spikes at the peaks, and negative prices at night."""
    random = np.random.default_rng(seed)
    calendar = [operating_day(day, ZONE) for day in days_between(first, first + (days - 1) * DAY)]
    hour = np.concatenate([day.slots for day in calendar]) // PER_HOUR
    size = len(hour)

    def wander(count: int, half_life: float) -> Prices:
        decay = 0.5 ** (np.arange(8 * half_life) / half_life)
        return np.convolve(random.normal(size=count), decay / np.linalg.norm(decay))[:count]

    def bump(centre: float, width: float) -> Prices:
        return np.exp(-(((hour - centre) / width) ** 2))

    def bursts(chance: Prices, typical: float) -> Prices:
        heights = (random.random(size) < chance) * random.lognormal(np.log(typical), 0.7, size)
        return np.convolve(heights, [1, 0.9, 0.6, 0.3, 0.1])[:size]

    level = np.repeat(32 * np.exp(0.2 * wander(days, 4)), [len(day.slots) for day in calendar])
    shape = 1 - 0.45 * bump(3, 3) + 0.3 * bump(8, 2) + 0.8 * bump(18, 2.5)
    day_ahead = level * shape + np.repeat(random.normal(0, 1.5, size // PER_HOUR), PER_HOUR)
    bias = 0.2 * wander(size, 24) + 0.12 * wander(size, 2)
    real_time = day_ahead + (day_ahead + 15) * bias
    real_time += bursts(0.003 * shape**3 * np.exp(3 * bias), 90) - bursts(0.02 * bump(3, 3), 35)
    start = calendar[0].start
    return History(Series(start, real_time.round(2)), Series(start, day_ahead.round(2)))
