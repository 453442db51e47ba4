"""The recent load and solar, interval by interval, and their forecast."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from controller.history import NOTHING, History, Series
from controller.models.profiles import METER_DAYS
from controller.site.facts import ExcludedLoad, Forecast
from controller.site.inputs.prices import KEPT_AHEAD
from controller.storage.tables import Forecasted, Metered, Record
from controller.timegrid import INTERVAL_S, PER_DAY, interval_at

_KEPT = METER_DAYS * PER_DAY


class RecentLoadAndSolar:
    def __init__(self, write: Callable[[Record], None]) -> None:
        self._write = write
        self._load: dict[int, float] = {}
        self._solar: dict[int, float] = {}
        self._load_forecast: dict[int, float] = {}
        self._solar_forecast: dict[int, float] = {}
        self._open, self._seconds = 0, 0.0
        self.excluded = ExcludedLoad(0.0, 0.0)
        """The latest reading of it."""

    @property
    def load_kw(self) -> Mapping[int, float]:
        return self._load

    @property
    def solar_kw(self) -> Mapping[int, float]:
        return self._solar

    def add(self, start: float, end: float, load_kw: float, solar_kw: float) -> None:
        """An interval has the mean of the time that was measured, and is stored when it is over."""
        while start < end:
            interval = interval_at(start)
            if interval != self._open:
                self.flush()
                self._open, self._seconds = interval, 0.0
            seconds = min(end, (interval + 1) * INTERVAL_S) - start
            start, self._seconds = start + seconds, self._seconds + seconds
            for means, kw in ((self._load, load_kw), (self._solar, solar_kw)):
                mean = means.get(interval, kw)
                means[interval] = mean + (kw - mean) * seconds / self._seconds

    def flush(self) -> None:
        if self._seconds:
            self._write(Metered(self._open, self._load[self._open], self._solar[self._open]))
        for means in (self._load, self._solar):
            if len(means) > 2 * _KEPT:  # by count, so that a wrong clock cannot empty it
                for far in sorted(means, key=lambda other: abs(other - self._open))[_KEPT:]:
                    del means[far]

    def take_forecast(self, forecast: Forecast, now: int) -> bool:
        """Whether it was news. What it leaves out stays as it was."""
        changed, coming = set[int](), range(now, now + KEPT_AHEAD)
        for held, told in zip((self._load_forecast, self._solar_forecast), forecast, strict=True):
            news = {at: kw for at, kw in told.items() if at in coming and held.get(at) != kw}
            changed |= news.keys()
            held |= news
            for past in [at for at in held if at < now - 2 * PER_DAY]:
                del held[past]
        for at in sorted(changed):
            self._write(Forecasted(at, self._load_forecast.get(at), self._solar_forecast.get(at)))
        return bool(changed)

    def add_stored(self, history: History) -> None:
        for held, series in (
            (self._load, history.load),
            (self._solar, history.solar),
            (self._load_forecast, history.load_forecast),
            (self._solar_forecast, history.solar_forecast),
        ):
            series.add_to(held)

    def net_kw(self, start: int, end: int) -> Series:
        load, solar = (Series.between(kw, start, end) for kw in (self._load, self._solar))
        return History(NOTHING, NOTHING, load, solar).net_kw()

    def added_to(self, prices: History, now: int) -> History:
        past, ahead = (now - _KEPT, now), (now - 2 * PER_DAY, now + KEPT_AHEAD)
        return replace(
            prices,
            load=Series.between(self._load, *past),
            solar=Series.between(self._solar, *past),
            load_forecast=Series.between(self._load_forecast, *ahead),
            solar_forecast=Series.between(self._solar_forecast, *ahead),
        )
