"""Recognises a price integration by the shape of its entity, and reads what it knows."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from difflib import get_close_matches
from types import MappingProxyType
from typing import Any, NamedTuple

from controller.home_assistant.client import Client, Refused
from controller.home_assistant.entities import Entity, Unusable, as_number
from controller.mqtt import timed_lists
from controller.mqtt.payload_fields import Field
from controller.settings.inputs import DayAheadInput, Input
from controller.settings.site import Settings
from controller.site.facts import Rejected
from controller.timegrid import INTERVAL_S, interval_at, iso

ByInterval = dict[int, float]
_NONE: Mapping[int, float] = MappingProxyType({})
_LISTS = {
    "Nord Pool (custom)": (("raw_today", "raw_tomorrow"), "start", "value"),
    "ENTSO-E": (("prices",), "time", "price"),
    "Octopus": (("rates",), "start", "value_inc_vat"),
}
"""Day-ahead prices in attributes: the lists, and each entry's time and price."""


class Quotes(NamedTuple):
    """All per MWh."""

    integration: str
    firm: ByInterval
    """The market's price, where it is final."""
    is_day_ahead: bool = False
    forecast: Mapping[int, float] = _NONE
    imports: Mapping[int, float] = _NONE
    """The retailer's own prices, for intervals of `firm` and `forecast`."""
    exports: Mapping[int, float] = _NONE
    doubt: str | None = None
    """Why the present interval has no firm price."""

    @property
    def is_retail(self) -> bool:
        return self.integration.startswith(("Amber", "Octopus", "Tibber"))


def companions(entity_id: str, known: list[str]) -> dict[str, str]:
    """The entities that its integration puts beside it, which need not be there yet."""
    wanted = {}
    if "_general_price" in entity_id:
        wanted = {
            name: entity_id.replace("_general_price", f"_{name}")
            for name in ("feed_in_price", "general_forecast", "feed_in_forecast")
        }
    elif entity_id.endswith("_current_day_rates"):
        # The export meter has a number of its own, after the same serial.
        exports = [it for it in known if it.endswith("_export_current_day_rates")]
        export = next(iter(get_close_matches(entity_id, exports, 1, 0)), "")
        wanted = {
            "next": entity_id.replace("_current_day_", "_next_day_"),
            "export": export,
            "next_export": export.replace("_current_day_", "_next_day_"),
        }
    return {name: it for name, it in wanted.items() if it}


class PriceEntity:
    def __init__(self, source: Input, settings: Settings, client: Client) -> None:
        self._source, self._settings, self._client = source, settings, client
        self.id = str(source.entity)
        self._beside: dict[str, str] = {}
        self._entry: dict[str, Any] = {}

    async def find(self) -> list[str]:
        """The entities to watch."""
        self._beside = companions(self.id, await self._client.every_id())
        return [self.id, *self._beside.values()]

    @property
    def is_polled(self) -> bool:
        """Its prices come of a service, and not of its state."""
        entity = self._client.entities.get(self.id)
        is_listed = entity and "raw_today" in entity.attributes
        return self._entry.get("platform") in ("nordpool", "tibber") and not is_listed

    async def read(self, now: float) -> Quotes:
        """Raises `Unusable`."""
        entity = self._client.entities.get(self.id)
        if not (entity and "rates" in entity.attributes):  # an event's state is only its time
            entity = self._client.available(self.id)
        try:
            quotes = await self._quotes(entity, now)
        except (Rejected, Refused) as error:
            raise Unusable(f"{self.id}'s prices cannot be read: {error}") from None
        except (TypeError, ValueError, LookupError, AttributeError):
            raise Unusable(f"{self.id}'s prices are not in a shape that is known") from None
        if self._source is not self._settings.inputs.price_forecast:
            return quotes
        if not (forecast := quotes.firm if quotes.is_day_ahead else quotes.forecast):
            raise Unusable(f"{self.id} has no forecast")
        return Quotes(quotes.integration, {}, forecast=forecast)

    async def _quotes(self, entity: Entity, now: float) -> Quotes:
        self._entry = self._entry or await self._client.registered(self.id) or {"platform": None}
        if self.is_polled:
            return await self._polled(entity, now)
        if self._source.field or self._source.time_field:
            return self._as_described(entity, now)
        if "start_time" in entity.attributes:
            return self._amber(entity, now)
        for integration, shape in _LISTS.items():
            if shape[0][0] in entity.attributes:
                return self._listed(integration, entity, shape)
        return self._as_described(entity, now)

    def _amber(self, entity: Entity, now: float) -> Quotes:
        """The general price is the import price. Amber Express gives no spot price by default, so
        the feed-in price, which differs from it by little, stands in."""
        if "_feed_in_" in self.id or entity.attributes.get("channel_type") == "feedIn":
            raise Unusable(f"{self.id} is the feed-in price: name the general price")
        feed_in, per_mwh = self._companion("feed_in_price"), entity.per_mwh_in_unit()
        has_spot = "spot_per_kwh" in entity.attributes
        integration = "Amber" if "duration" in entity.attributes else "Amber Express"
        giver = entity if has_spot else feed_in
        if not (giver and giver.is_available):
            raise Unusable(f"{self.id} has no spot price, and its feed-in price is not available")

        def present(it: Entity | None, key: str | None = None) -> ByInterval:
            if not it or (price := as_number(it.attributes.get(key) if key else it.state)) is None:
                return {}
            first = interval_at(self._moment(it, "start_time"))
            span_s = (
                self._moment(it, "end_time") - first * INTERVAL_S
                if "end_time" in it.attributes
                else 0
            )
            count = max(
                round(span_s / INTERVAL_S), int(as_number(it.attributes.get("duration")) or 5) // 5
            )
            return dict.fromkeys(range(first, first + min(max(count, 1), 12)), price * per_mwh)

        def ahead(it: Entity | None, channel: str, key: str) -> ByInterval:
            it = self._companion(f"{channel}_forecast") or it
            if it and "forecasts" in it.attributes:
                return self._spread(it.attributes["forecasts"], "start_time", key, per_mwh)
            entries = it.attributes.get("forecast") if it else None
            return self._spread(entries, "time", "value", per_mwh) or self._spread(
                entries, "time", key, per_mwh
            )

        market = present(giver, "spot_per_kwh" if has_spot else None)
        exports = ahead(feed_in, "feed_in", "per_kwh")
        forecast = ahead(entity, "general", "spot_per_kwh") if has_spot else exports
        imports, doubt = ahead(entity, "general", "per_kwh"), None
        if giver.attributes.get("estimate"):
            doubt = f"{giver.id} is only an estimate, which is not traded on"
            if len(market) > 1:
                doubt += ": with half-hourly billing it always is, so use AEMO's feed in its place"
        elif interval_at(now) not in market:
            when = iso(min(market) * INTERVAL_S, self._settings.zone) if market else "no time"
            doubt = f"{giver.id} is stale: its price is for {when}"
        if not feed_in:  # the home has no export channel
            exports = dict.fromkeys(forecast, 0.0)
        firm = {} if giver.attributes.get("estimate") else market
        forecast = {at: price for at, price in forecast.items() if at >= interval_at(now)}
        return Quotes(integration, firm, False, forecast, imports, exports, doubt)

    def _listed(self, integration: str, entity: Entity, shape: tuple[Any, str, str]) -> Quotes:
        lists, time_key, key = shape
        per_mwh = 1000.0 if integration == "Octopus" else entity.per_mwh_in_unit()

        def read(*entities: Entity | None) -> ByInterval:
            found = [it.attributes.get(name) or [] for it in entities if it for name in lists]
            if not all(isinstance(part, list) for part in found):
                raise Unusable(f"{self.id}'s {lists[0]} is not a list")
            return self._spread([entry for part in found for entry in part], time_key, key, per_mwh)

        prices = read(entity, self._companion("next"))
        if integration != "Octopus":
            return self._day_ahead(integration, prices)
        return self._day_ahead(
            integration, prices, read(*map(self._companion, ("export", "next_export")))
        )

    async def _polled(self, entity: Entity, now: float) -> Quotes:
        today = datetime.fromtimestamp(now, self._settings.zone).date()
        if self._entry["platform"] == "tibber":
            span = {"start": str(today), "end": str(today + timedelta(days=2))}
            homes = (await self._answer("tibber.get_prices", span)).get("prices", {})
            entries = self._own(homes, entity.attributes.get("app_nickname"))
            prices = self._spread(entries, "start_time", "price", entity.per_mwh_in_unit())
            return self._day_ahead("Tibber", prices, {})
        entries = []
        # Its days are those of central Europe, so further east today begins in yesterday's.
        for day in (today + timedelta(days=n) for n in (-1, 0, 1)):
            data = {"config_entry": self._entry["config_entry_id"], "date": str(day)}
            try:
                areas = await self._answer("nordpool.get_prices_for_date", data)
            except Refused:
                if day == today:
                    raise
            else:
                entries += self._own(areas, str(self._entry.get("unique_id")).rpartition("-")[0])
        return self._day_ahead("Nord Pool", self._spread(entries, "start", "price", 1))

    async def _answer(self, service: str, data: dict[str, Any]) -> dict[str, Any]:
        return dict((await self._client.call(service, data, answers=True))["response"])

    def _own(self, lists: Mapping[str, Any], name: object) -> list[Any]:
        """Of those for several areas or homes."""
        if len(lists) > 1 and name not in lists:
            raise Unusable(f"cannot tell which of {', '.join(lists)[:200]} is {self.id}'s")
        return list(lists[str(name)] if name in lists else next(iter(lists.values()), []))

    def _day_ahead(
        self, integration: str, prices: ByInterval, exports: ByInterval | None = None
    ) -> Quotes:
        """With `exports` they are a retailer's own. If that is empty, export earns nothing."""
        if not (prices := timed_lists.published(prices, self._settings.zone)):
            raise Unusable(f"{self.id} has no prices yet, or only zeros")
        doubt = f"{self.id} is stale: it has no price for the present"
        if exports is None:
            return Quotes(integration, prices, True, doubt=doubt)
        return Quotes(
            integration, prices, True, {}, prices, exports or dict.fromkeys(prices, 0.0), doubt
        )

    def _as_described(self, entity: Entity, now: float) -> Quotes:
        """Any other sensor, by the same settings as a topic."""
        source, zone = self._source, self._settings.zone
        has_scale = "scale" in source.model_fields_set
        per_mwh = (
            1.0 if has_scale and (source.field or not entity.unit) else entity.per_mwh_in_unit()
        )
        body = {**entity.attributes, "state": entity.state}
        if isinstance(source, DayAheadInput):
            if not (entries := timed_lists.entries_in(body, source)):
                raise Unusable(
                    f"{self.id} has no list of prices that is known: for ENTSO-E name the average "
                    "price, for Octopus the current day's rates, or else set list_field"
                )
            field = Field(source, "price_per_mwh", "interval_start", zone)
            listed = timed_lists.by_interval(entries, field, source.stamps == "end")
            return self._day_ahead("a list", {at: it * per_mwh for at, it in listed.items()})
        field, holds_s = Field(source, "state", "", zone), 60 * getattr(source, "holds_minutes", 5)
        price = field.number(body)
        stamp = min(entity.updated_at, now)
        stamp -= datetime.fromtimestamp(stamp, zone).minute * 60 % holds_s
        stamp -= self._settings.market.late_prices * INTERVAL_S
        if source.time_field:
            stamp = field.time(body, True, now) or 0
            stamp -= holds_s if getattr(source, "stamps", None) == "end" else 0
        held = range(interval_at(stamp), interval_at(stamp + holds_s))
        firm = {} if price is None else dict.fromkeys(held, price * per_mwh)
        doubt = f"{self.id} is stale: its price is for {iso(held[0] * INTERVAL_S, zone)}"
        return Quotes("a sensor", firm, doubt=doubt)

    def _companion(self, name: str) -> Entity | None:
        return self._client.entities.get(self._beside.get(name, ""))

    def _moment(self, entity: Entity, key: str) -> float:
        field = Field(Input(), "", key, self._settings.zone)
        return field.time(dict(entity.attributes), True, entity.updated_at) or 0

    def _spread(self, entries: Any, time_key: str, key: str, per_mwh: float) -> ByInterval:
        if not (entries and isinstance(entries, list)):
            return {}
        field = Field(self._source, key, time_key, self._settings.zone)
        listed = timed_lists.by_interval(entries, field, stamps_end=False)
        return {at: round(price * per_mwh, 6) for at, price in listed.items()}
