"""The sensors, the inverter and the price integration that a Home Assistant has."""

import asyncio
import contextlib
import re
import time
from collections import defaultdict
from typing import Any

from controller.errors import UserError
from controller.home_assistant.client import Client, Refused, WrongToken, connect
from controller.home_assistant.controls import recognise
from controller.home_assistant.entities import KW_IN, as_number
from controller.home_assistant.readings import value_of
from controller.settings.inputs import Input
from controller.settings.site import Settings
from controller.setup.sense_checks import Row
from controller.setup.survey import READINGS, Sensor, Survey, as_input, likeliest
from controller.timegrid import iso

_PAST_S = 7 * 86_400
_SYMBOLS = {"AUD": "$", "NZD": "$", "USD": "$", "CAD": "$", "EUR": "€", "GBP": "£"}
_DASHBOARD = {"power": "battery", "grid": "grid", "solar": "solar", "soc": "battery"}
_PRICE_UNIT = re.compile(r".+/[kM]Wh")
_NOT_THE_PRICE = re.compile(r"feed_in|export|_forecast|next_|previous_|lowest|highest")


class HomeAssistantSurvey(Survey):
    async def _connect(self) -> None:
        try:
            async with connect(self.settings.home_assistant) as client:
                await self._survey(client)
        except WrongToken:
            raise UserError("Home Assistant refuses the token: paste all of a new one") from None

    async def _survey(self, client: Client) -> None:
        self._client, self._means = client, dict[str, dict[float, float]]()
        self._config = await client.ask("get_config")
        states = {it["entity_id"]: it["attributes"] for it in await client.ask("get_states")}
        self._makes = await asyncio.to_thread(recognise, list(states))
        self._prices = _price_sensors(states)
        self._offered = [
            entity_id
            for entity_id, attributes in sorted(states.items())
            if entity_id.startswith("sensor.")
            and attributes.get("unit_of_measurement") in ("%", *KW_IN)
            and attributes.get("device_class") in (None, "battery", "power")
        ]
        self._dashboard: list[dict[str, Any]] = []
        with contextlib.suppress(Refused):
            self._dashboard = (await client.ask("energy/get_prefs"))["energy_sources"]
        await client.watch(self._offered)
        self._watched = set(self._offered)
        stay = asyncio.create_task(self._stay_open())
        try:
            await asyncio.wait([stay, client.reader], return_when=asyncio.FIRST_COMPLETED)
        finally:
            stay.cancel()

    def _sensors(self) -> list[Sensor]:
        return [
            Sensor(
                {"entity": it.id},
                str(it.attributes.get("friendly_name", it.id)),
                it.number,
                it.unit,
            )
            for it in filter(None, map(self._client.entities.get, self._offered))
        ]

    def _read(self, name: str, source: Input) -> float:
        return value_of(name, source, self._client.available(str(source.entity or source.topic)))

    async def _past(self, inputs: dict[str, Input]) -> list[Row]:
        """A week of hourly means, in which a wrong sign shows whatever the present hour is like."""
        entities = {name: it.entity for name, it in inputs.items() if it.entity}
        if unwatched := set(entities.values()) - self._watched:
            self._watched |= unwatched
            await self._client.watch(unwatched)
        if unread := sorted(set(entities.values()) - self._means.keys()):
            tables = {}
            with contextlib.suppress(Refused):
                tables = await self._client.ask(
                    "recorder/statistics_during_period",
                    start_time=iso(time.time() - _PAST_S),
                    statistic_ids=unread,
                    period="hour",
                    types=["mean"],
                    units={"power": "kW"},
                )
            for entity_id in unread:
                rows = [it for it in tables.get(entity_id, ()) if it.get("mean") is not None]
                self._means[entity_id] = {it["start"]: it["mean"] for it in rows}
        hours: dict[float, dict[str, float]] = defaultdict(dict)
        for name, entity_id in entities.items():
            for start, mean in () if inputs[name].field else self._means[entity_id].items():
                hours[start][name] = mean * inputs[name].scale
        return [hours[start] for start in sorted(hours)]

    async def _advice(self, settings: Settings) -> dict[str, Any]:
        sensors, suggested, notes = self._sensors(), dict[str, dict[str, Any]](), []
        for name in READINGS:
            sources = [it for it in self._dashboard if it["type"] == _DASHBOARD.get(name)]
            if name == "load" and "grid" in suggested and "power" in suggested:
                continue
            if len(sources) > 1 and name in ("power", "solar"):
                notes.append(
                    f"The Energy dashboard has {len(sources)} {_DASHBOARD[name]} sources, and one "
                    "sensor is read: add them up with a Group helper, and choose that."
                )
            if entity_id := _chosen(name, sources, sensors):
                suggested[name] = as_input(name, {"entity": entity_id})
            if name == "soc" and sources and (kwh := as_number(sources[0].get("capacity"))):
                suggested["capacity"] = {"battery.energy_kwh": kwh}
        if currency := self._config.get("currency"):
            suggested["currency"] = {"site.currency": _SYMBOLS.get(currency, currency)}
        if len(self._makes) == 1:
            [(make, entities)] = self._makes.items()
            suggested["make"] = {"inverter.recipe": make, "inverter.entities": entities or None}
        return {
            "suggested": suggested,
            "notes": notes,
            "makes": self._makes,
            "prices": self._prices,
            "zone": self._config.get("time_zone"),
        }


def _chosen(name: str, sources: list[dict[str, Any]], sensors: list[Sensor]) -> str | None:
    """The dashboard's own choice, or else the likeliest of the device that its meter is on."""
    flows = [it for source in sources for it in (source, *source.get("power", ()))]
    if stated := [
        it[key] for it in flows if it.get(key := "stat_soc" if name == "soc" else "stat_rate")
    ]:
        return str(stated[0])
    meter = next((it["stat_energy_from"] for it in flows if it.get("stat_energy_from")), "")
    fitting = [it for it in sensors if (it.unit == "%") == (name == "soc")]
    device = meter.partition("_")[0]
    beside = [it for it in fitting if meter and it.where["entity"].startswith(device)]
    found = likeliest(name, beside) or likeliest(name, fitting)
    return found.where["entity"] if found else None


def _price_sensors(states: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """Amber's follow the five-minute market. All others are taken to be known a day ahead."""
    return [
        {
            "entity": entity_id,
            "name": str(attributes.get("friendly_name", entity_id)),
            "is_day_ahead": "start_time" not in attributes,
            "is_retail": bool({"start_time", "rates", "app_nickname"} & attributes.keys()),
        }
        for entity_id, attributes in sorted(states.items())
        if entity_id.startswith(("sensor.", "event.")) and not _NOT_THE_PRICE.search(entity_id)
        if "rates" in attributes
        or _PRICE_UNIT.fullmatch(str(attributes.get("unit_of_measurement")))
    ]
