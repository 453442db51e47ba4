"""Keeps to a budget of cycles a year by charging for them, so that they go to the best spreads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from controller.timegrid import DAY, days_between

_GAIN = 0.05
"""How far one day's overuse moves the surcharge, on a log scale."""
_OFFSET_PER_MWH = 10.0
"""Lets a surcharge of zero grow by multiplication."""
_HIGHEST_PER_MWH = 10_000.0


@dataclass(frozen=True)
class Warranty:
    """Its methods take the kWh discharged on each day since the controller first ran."""

    kwh_per_year: float
    year_starts: tuple[int, int] = (1, 1)
    """Month and day."""

    def kwh_left(self, discharged_kwh: Mapping[date, float], today: date) -> float:
        """A first year that is joined part way gets its share of the budget."""
        start, end = self._year(today)
        joined = max(start, min(min(discharged_kwh, default=today), today))
        used = self.used_kwh(discharged_kwh, today)
        return self.kwh_per_year * ((end - joined) / (end - start)) - used

    def surcharge_per_mwh(self, discharged_kwh: Mapping[date, float], last_planned: date) -> float:
        """Rises after each day that used more than its share of what was left, and falls after
        each that used less. Only days that were over when `last_planned` was first planned count,
        so that planning it again gives the same answer."""
        first = max(min(discharged_kwh, default=last_planned), last_planned - 3 * 365 * DAY)
        level, left, end = 0.0, 0.0, first
        for day in days_between(first, last_planned - 2 * DAY):
            if day == end:
                start, end = self._year(day)
                left = self.kwh_per_year * ((end - day) / (end - start))
            used, share = discharged_kwh.get(day, 0.0), left / (end - day).days
            left -= used
            # A day with no record, or with the budget spent, says nothing about the price.
            if day in discharged_kwh and share > 0:
                level = max(level + _GAIN * min(used / share - 1, 3), 0)
                level = min(level, math.log(_HIGHEST_PER_MWH / _OFFSET_PER_MWH))
        return round(_OFFSET_PER_MWH * math.expm1(level), 2)

    def used_kwh(self, discharged_kwh: Mapping[date, float], today: date) -> float:
        start, end = self._year(today)
        return sum(kwh for day, kwh in discharged_kwh.items() if start <= day < end)

    def recounted(
        self, discharged_kwh: Mapping[date, float], day: date, used_kwh: float, counted_kwh: float
    ) -> dict[date, float]:
        """With `used_kwh` spread over the year until that day, in place of what was counted."""
        days = days_between(self._year(day)[0], day)
        recounted = {**discharged_kwh, **dict.fromkeys(days, used_kwh / len(days))}
        recounted[day] += max(discharged_kwh.get(day, 0) - counted_kwh, 0)
        return recounted

    def _year(self, day: date) -> tuple[date, date]:
        year = day.year - (day < date(day.year, *self.year_starts))
        return date(year, *self.year_starts), date(year + 1, *self.year_starts)
