"""Plays history as if it were today, day for day and by the clock on the wall."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, tzinfo

import numpy as np

from controller.errors import UserError
from controller.feeds.publisher import Publisher
from controller.history import History, Series
from controller.timegrid import DAY, PER_DAY, day_of, interval_at, interval_on, operating_day

DAY_AHEAD_HOUR = 11  # when tomorrow's prices come out

_TICK_S = 0.1

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Replay:
    history: History
    history_zone: tzinfo
    site_zone: tzinfo
    clock: Callable[[], float]

    async def run(self, publisher: Publisher, first: date | None = None) -> None:
        """Plays `first` as today, and returns when the real-time prices run out."""
        today = day_of(interval_at(self.clock()), self.site_zone)
        first, last = self._span(first)
        log.warning("playing %s as today: these are not the market's prices", first)
        if not len(self.history.day_ahead.values):
            log.warning("the files have no day-ahead prices, so none are published")
        sending = asyncio.create_task(publisher.run(withdraw=True))
        try:
            played = None
            while not sending.done():
                present = interval_at(self.clock())
                day = first + (day_of(present, self.site_zone) - today)
                if day > last:
                    log.info("the history is over")
                    return
                if present != played:
                    self._offer(publisher, played := present, day)
                await asyncio.sleep(_TICK_S)
            sending.result()
        finally:
            sending.cancel()
            await asyncio.gather(sending, return_exceptions=True)

    def _span(self, first: date | None) -> tuple[date, date]:
        """With no `first`, a history that begins later in the day starts from its second day."""
        intervals, _ = self.history.real_time.known()
        if not len(intervals):
            raise UserError("the files have no real-time prices to replay")
        begins, ends = (day_of(int(i), self.history_zone) for i in intervals[[0, -1]])
        if first and not begins <= first <= ends:
            raise UserError(f"--from {first} is outside the real-time prices, {begins} to {ends}")
        present = interval_at(self.clock())
        today = day_of(present, self.site_zone)
        opening = self._moved(self.history.real_time, begins, today).window(present, present + 1)
        return first or min(begins + DAY if np.isnan(opening[0]) else begins, ends), ends

    def _offer(self, publisher: Publisher, present: int, day: date) -> None:
        today = day_of(present, self.site_zone)
        days = 2 if present >= interval_on(today, self.site_zone, DAY_AHEAD_HOUR) else 1
        ahead = [
            self._moved(self.history.day_ahead, day + n * DAY, today + n * DAY) for n in range(days)
        ]
        publisher.offer_day_ahead(Series(ahead[0].start, np.concatenate([s.values for s in ahead])))
        price = self._moved(self.history.real_time, day, today).window(present, present + 1)[0]
        publisher.offer_real_time({} if np.isnan(price) else {present: float(price)})

    def _moved(self, series: Series, day: date, onto: date) -> Series:
        """A repeated hour plays twice or once, as `onto` needs. A skipped hour stays missing."""
        source, target = operating_day(day, self.history_zone), operating_day(onto, self.site_zone)
        prices = series.window(source.start, source.end)
        if np.array_equal(source.slots, target.slots):
            return Series(target.start, prices)
        by_slot = np.full(PER_DAY, np.nan)
        slots, firsts = np.unique(source.slots, return_index=True)
        by_slot[slots] = prices[firsts]
        return Series(target.start, by_slot[target.slots])
