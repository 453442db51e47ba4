"""The regions to choose from, and a day's prices under a tariff, to hold against a bill."""

import time
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.feeds.aemo.addresses import AEMO
from controller.feeds.nyiso.addresses import NYISO
from controller.home_assistant.client import connect
from controller.home_assistant.price_shapes import PriceEntity
from controller.home_assistant.prices import learned_rates
from controller.settings import learned_tariff
from controller.settings.site import Settings
from controller.timegrid import operating_day

_STATES = {
    "New South Wales and the ACT": ("NSW1", "Australia/Sydney"),
    "Queensland": ("QLD1", "Australia/Brisbane"),
    "South Australia": ("SA1", "Australia/Adelaide"),
    "Tasmania": ("TAS1", "Australia/Hobart"),
    "Victoria": ("VIC1", "Australia/Melbourne"),
}
_NEW_YORK = {f"New York: {zone}": (zone, NYISO.zone.key) for zone in NYISO.locations[:11]}
REGIONS = [
    {
        "name": name,
        "feed": it.name.lower(),
        "location": location,
        "zone": zone,
        "market_zone": it.zone.key,
    }
    for it, places in ((AEMO, _STATES), (NYISO, _NEW_YORK))
    for name, (location, zone) in places.items()
]
SAMPLE_PER_MWH = 100.0


async def with_retailers_rates(settings: Settings) -> Settings:
    """Reads the price entity, if there is one, as the site will. Raises `UserError`."""
    if not settings.priced_by:
        return settings
    inputs = settings.inputs
    source = inputs.real_time_price if inputs.real_time_price.entity else inputs.day_ahead_prices
    async with connect(settings.home_assistant) as client:
        entity = PriceEntity(source, settings, client)
        await client.watch(await entity.find())
        quotes = await entity.read(time.time())
    rates = learned_rates(settings, quotes) if quotes.is_retail else {}
    return settings.model_copy(update={"tariff": learned_tariff.with_rates(settings, rates)})


def day_of_prices(settings: Settings, day: date) -> dict[str, Any]:
    """Per MWh, for each five minutes of the owner's day, with the market at one price all day."""
    tariff = settings.tariff.build(settings.zone.key)
    span = operating_day(day, ZoneInfo(settings.tariff.timezone or settings.zone.key))
    imports, exports = tariff.over(span.start, np.full(len(span.slots), SAMPLE_PER_MWH))
    return {
        "slots": span.slots.tolist(),
        "import": imports.round(2).tolist(),
        "export": exports.round(2).tolist(),
        "market": None if tariff.is_fixed else SAMPLE_PER_MWH,
    }
