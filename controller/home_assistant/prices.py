"""Follows the price entities into facts, and keeps a retailer's tariff in step with its prices."""

import asyncio
import logging
import math
from zoneinfo import ZoneInfo

from controller.errors import UserError
from controller.home_assistant.client import Client
from controller.home_assistant.entities import Unusable
from controller.home_assistant.price_shapes import PriceEntity, Quotes
from controller.home_assistant.retail_tariff import learn_rate
from controller.settings import learned_tariff
from controller.settings.site import Settings
from controller.site.facts import Cause, DayAhead, Fact, PriceForecast, RealTime, Rejected
from controller.site.faults import Problem
from controller.site.seam import Port
from controller.timegrid import INTERVAL_S, interval_at

log = logging.getLogger(__name__)

INPUTS = ("real_time_price", "day_ahead_prices", "price_forecast")
_POLL_S, _POLL_AGAIN_S = 900, 60
_LEARN_EVERY_S = 1800
_BURST_S = 0.05


def learned_rates(settings: Settings, quotes: Quotes) -> dict[str, object]:
    """For the sides that the owner has not typed, where they are due. Raises `Unusable`."""
    market, rates = {**quotes.forecast, **quotes.firm}, dict[str, object]()
    zone = ZoneInfo(settings.tariff.timezone or settings.zone.key)
    for side, old in learned_tariff.open_sides(settings).items():
        retail = quotes.imports if side == "import" else quotes.exports
        if rate := learn_rate(market, retail, zone, old):
            rates[side] = rate
        elif not old:
            raise Unusable(
                f"{quotes.integration} gives too few {side} prices ahead to work out the tariff: "
                f"enable its forecast sensors, or fill in [tariff.{side}]"
            )
    return rates


class PriceFollower:
    def __init__(self, name: str, settings: Settings, client: Client, site: Port) -> None:
        self.settings = settings
        self._name, self._client, self._site = name, client, site
        self._entity = PriceEntity(getattr(settings.inputs, name), settings, client)
        self._wake = asyncio.Event()
        self._quotes: Quotes | None = None
        self._told = Quotes("", {})
        self._present: tuple[int, float] | None = None
        self._fault: str | None = None
        self._has_news = True
        self._reads_at = self._learns_at = -math.inf

    async def run(self) -> None:
        clock = self._site.clock
        await self._client.watch(await self._entity.find(), self._on_change)
        while True:
            if self._has_news or clock.steady() >= self._reads_at:
                await self._read()
            if self._quotes and (self._quotes.is_day_ahead or not self._fault):
                self._tell(self._quotes, clock.now())
            self._site.faults.report(
                Problem.ENTITY, self._fault or self._doubt(clock.now()), self._name
            )
            into_s, waits_s = clock.now() % INTERVAL_S, self.settings.control.price_wait_s
            due_s = (waits_s if into_s < waits_s else INTERVAL_S) - into_s
            await clock.wait(self._wake, min(due_s + 0.001, _POLL_AGAIN_S))
            if self._has_news:
                await clock.wait(asyncio.Event(), _BURST_S)

    def _on_change(self, entity_id: str) -> None:
        self._has_news = self._has_news or not self._entity.is_polled
        self._wake.set()

    async def _read(self) -> None:
        clock, self._has_news = self._site.clock, False
        try:
            quotes = await self._entity.read(clock.now())
            if quotes.is_retail and self.settings.priced_by == self._entity.id:
                await self._learn(quotes)
        except Unusable as error:
            if str(error) != self._fault:
                self._site.reject(
                    self._name, Rejected(Cause.BAD_VALUE, str(error)), self._entity.id
                )
            self._fault, self._reads_at = str(error), clock.steady() + _POLL_AGAIN_S
        else:
            self._quotes, self._fault = quotes, None
            self._reads_at = clock.steady() + (
                _POLL_S if self._entity.is_polled else INTERVAL_S / 5
            )

    async def _learn(self, quotes: Quotes) -> None:
        """Until it has, no price is passed on: at the market's alone, the plan would be wrong."""
        is_known = all(learned_tariff.open_sides(self.settings).values())
        if is_known and self._site.clock.steady() < self._learns_at:
            return
        rates = learned_rates(self.settings, quotes)
        self._learns_at = self._site.clock.steady() + _LEARN_EVERY_S
        if not rates:
            return
        try:
            tariff = learned_tariff.with_rates(self.settings, rates)
        except UserError as error:
            raise Unusable(f"{quotes.integration}'s prices make no tariff: {error}") from None
        try:
            await asyncio.to_thread(learned_tariff.store, self.settings, rates)
        except OSError as error:
            log.warning("cannot store the tariff: %s; it will be worked out again", error.strerror)
        log.info("worked out the tariff from %s's prices", quotes.integration)
        self._site.take_tariff(tariff)

    def _tell(self, quotes: Quotes, now: float) -> None:
        facts, told, self._told = list[Fact](), self._told, quotes
        interval = interval_at(now) - (
            0 if quotes.is_day_ahead else self.settings.market.late_prices
        )
        if quotes.is_day_ahead and quotes.firm != told.firm:
            facts.append(DayAhead(quotes.firm))
        if self._name == "real_time_price":
            if interval in quotes.firm and self._present != (interval, quotes.firm[interval]):
                self._present = interval, quotes.firm[interval]
                facts.append(RealTime(*self._present))
            elif not quotes.is_day_ahead and quotes.firm != told.firm:
                facts += [RealTime(*it) for it in quotes.firm.items() if it[0] < interval]
        is_wanted = self._name == "price_forecast" or not self.settings.inputs.price_forecast.origin
        if is_wanted and not quotes.forecast.items() <= told.forecast.items():
            facts.append(PriceForecast(dict(quotes.forecast), now))
        for fact in facts:
            self._site.hear([fact])

    def _doubt(self, now: float) -> str | None:
        quotes, interval = self._quotes, interval_at(now) - self.settings.market.late_prices
        if not quotes or interval in quotes.firm or self._name != "real_time_price":
            return None
        was_priced = self._present and self._present[0] == interval - 1
        if was_priced and now % INTERVAL_S < self.settings.control.price_wait_s:
            return None
        return quotes.doubt or f"{self._entity.id} is stale: its price is for an earlier interval"
