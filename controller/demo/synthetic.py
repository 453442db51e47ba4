"""Seeded synthetic prices, load and sun. They say nothing about any real market or home."""

from dataclasses import replace
from datetime import date
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from controller.history import History, Prices, Series
from controller.timegrid import DAY, PER_HOUR, day_of, days_between, operating_day

ZONE = ZoneInfo("America/New_York")


def synthetic_prices(first: date = date(2025, 1, 15), days: int = 150, seed: int = 11) -> History:
    """A daily shape, a bias that persists, spikes at the peaks, and negative prices at night."""
    random = np.random.default_rng(seed)
    calendar = [operating_day(day, ZONE) for day in days_between(first, first + (days - 1) * DAY)]
    hour = np.floor(np.concatenate([day.slots for day in calendar]) / PER_HOUR)
    size, wander, bump = len(hour), partial(_wander, random), partial(_bump, hour)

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


def with_synthetic_home(prices: History, zone: ZoneInfo, seed: int = 3) -> History:
    """A load with two peaks and odd appliances, and 6 kW of solar under drifting cloud."""
    random, known = np.random.default_rng(seed), prices.traded_intervals()
    days = days_between(day_of(int(known[0]), zone), day_of(int(known[-1]), zone))
    calendar = [operating_day(day, zone) for day in days]
    hour = np.concatenate([day.slots for day in calendar]) / PER_HOUR
    size, wander, bump = len(hour), partial(_wander, random), partial(_bump, hour)

    usual = 0.35 + 0.8 * bump(7.5, 1.2) + 1.7 * bump(19, 2.2)
    appliances = np.convolve(random.random(size) < 0.012 * usual, [2, 2, 1])[:size]
    load = usual * np.exp(0.2 * wander(size, 6)) + appliances
    clear_sky = 6 * np.maximum(np.cos((hour - 12.5) * np.pi / 13), 0) ** 1.5
    cloud = 0.3 + 0.2 * wander(size, 200) + 0.15 * wander(size, 4)
    solar = clear_sky * np.clip(1 - cloud, 0.1, 1)
    start = calendar[0].start
    return replace(prices, load=Series(start, load.round(3)), solar=Series(start, solar.round(3)))


def _wander(random: np.random.Generator, count: int, half_life: float) -> Prices:
    decay = 0.5 ** (np.arange(8 * half_life) / half_life)
    return np.convolve(random.normal(size=count), decay / np.linalg.norm(decay))[:count]


def _bump(hour: Prices, centre: float, width: float) -> Prices:
    return np.exp(-(((hour - centre) / width) ** 2))
