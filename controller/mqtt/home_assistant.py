"""Home Assistant's discovery messages. Its entities read and write the standard topics."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from controller.policy.decide import Mode, Reason
from controller.settings.site import Settings
from controller.site.facts import LONGEST_OVERRIDE_S
from controller.site.seam import IN_COMMAND

_STATUS_LASTS_S = 150  # it is sent at least once a minute
_POWER = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh"}
_DOLLARS: dict[str | tuple[str, ...], str] = {
    "Australia/": "AUD",
    "Pacific/Auckland": "NZD",
    ("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"): "USD",
}
_RISING = {"state_class": "total_increasing"}
_PERCENT = {"device_class": "battery", "unit_of_measurement": "%", "state_class": "measurement"}


class Discovered(NamedTuple):
    platform: str
    key: str
    name: str
    config: dict[str, Any]
    applies: bool = True


def birth_topic(settings: Settings) -> str | None:
    """Where Home Assistant says `online` as it starts."""
    section = settings.home_assistant
    return f"{section.discovery_prefix}/status" if section.discovery else None


def discovery(settings: Settings) -> dict[str, str]:
    """The payload for each topic. An empty one removes an entity that this site lacks."""
    if not settings.home_assistant.discovery:
        return {}
    site, setpoint = settings.site, settings.own_topic("setpoint")
    # Shadow mode is a device of its own, so that no automation can take it for the real one.
    digest = hashlib.sha256(setpoint.encode()).hexdigest()[:8]
    node = f"bess_{digest}"
    shared = {
        "device": {
            "identifiers": [node],
            "name": site.name + " shadow" * site.shadow,
            "model": "bess-controller" + " in shadow mode" * site.shadow,
        },
        "availability_topic": setpoint,
        "availability_template": "{{ 'offline' if value_json.reason == 'offline' else 'online' }}",
    }
    return {
        f"{settings.home_assistant.discovery_prefix}/{platform}/{node}/{key}/config": (
            json.dumps({"name": name, "unique_id": f"{node}_{key}"} | shared | config) * applies
        )
        for entities in (_from_setpoint, _from_status, _controls)
        for platform, key, name, config, applies in entities(settings)
    }


def amount_of_money(settings: Settings) -> dict[str, str]:
    """A monetary sensor's unit must be an ISO 4217 code. Which dollar it is, the zone says."""
    currency, zone = settings.site.currency, settings.zone.key
    dollar = next((code for part, code in _DOLLARS.items() if zone.startswith(part)), "$")
    code = {"$": dollar, "€": "EUR", "£": "GBP"}.get(currency, currency)
    is_known = re.fullmatch("[A-Z]{3}", code)
    return {"unit_of_measurement": code} | ({"device_class": "monetary"} if is_known else {})


def _value(path: str, then: str = "") -> str:
    """A template for the value at that path. One that is null or left out shows as unknown."""
    value = "value_json." + re.sub(r"^(\w+)\.", r"get('\1', {}).", path)
    value = re.sub(r"(\w+)$", r"get('\1')", value)
    return f"{{% set v = {value} %}}{{{{ None if v is none else {then or 'v'} }}}}"


def _from_setpoint(settings: Settings) -> Iterator[Discovered]:
    def sensor(field: str, name: str, config: dict[str, Any], applies: bool = True) -> Discovered:
        source = {
            "state_topic": settings.own_topic("setpoint"),
            "value_template": _value(field),
            "expire_after": math.ceil(settings.control.setpoint_valid_s),
        }
        return Discovered("sensor", field, name, source | config, applies)

    # In one entity, so that an automation never sees half of a change.
    fields = [f"'{name}': value_json.{name}" for name in ("mode", "min_power_kw", "max_power_kw")]
    fields.append(f"'in_command': value_json.reason in {json.dumps(IN_COMMAND)}")
    attributes = {
        "json_attributes_topic": settings.own_topic("setpoint"),
        "json_attributes_template": "{{ {" + ", ".join(fields) + "} | tojson }}",
    }
    yield sensor("power_kw", "Setpoint", _POWER | attributes)
    yield sensor("mode", "Mode", {"device_class": "enum", "options": list(Mode)})
    yield sensor("reason", "Reason", {"device_class": "enum", "options": list(Reason)})
    yield sensor("export_limit_kw", "Export limit", _POWER, settings.grid.curtail_solar)
    yield sensor("solar_limit_kw", "Solar limit", _POWER, settings.grid.curtail_solar)


def _from_status(settings: Settings) -> Iterator[Discovered]:
    source = {"state_topic": settings.own_topic("status"), "expire_after": _STATUS_LASTS_S}

    def sensor(path: str, name: str, config: dict[str, Any], then: str = "") -> Discovered:
        template = {"value_template": _value(path, then)}
        return Discovered("sensor", path.replace(".", "_"), name, source | template | config)

    money = settings.money
    price = {"unit_of_measurement": money.price_label, "state_class": "measurement"}
    for field, name in {
        "price_per_mwh": "Market price",
        "import_price_per_mwh": "Import price",
        "export_price_per_mwh": "Export price",
        "charge_below_per_mwh": "Charge below",
        "discharge_above_per_mwh": "Discharge above",
    }.items():
        yield sensor(field, name, price, f"(v | round(2) * {money.scale}) | round(5)")
    yield sensor("explanation", "Explanation", {}, "v[:255]")
    ahead = "(value_json.get('outlook') or {})"
    outlook = {
        "value_template": f"{{{{ {ahead}.get('summary', 'No outlook')[:255] }}}}",
        "json_attributes_topic": source["state_topic"],
        "json_attributes_template": f"{{{{ {ahead} | tojson }}}}",
    }
    yield sensor("outlook", "Outlook", outlook)
    yield sensor("soc_percent", "State of charge", _PERCENT, "v | round(1)")
    for field, name in {"load_kw": "Load", "solar_kw": "Solar", "grid_kw": "Grid"}.items():
        entity = sensor(field, name, _POWER, "v | round(3)")
        yield entity._replace(applies=settings.grid.behind_meter)

    yield sensor("today.charged_kwh", "Charged today", _ENERGY | _RISING)
    yield sensor("today.discharged_kwh", "Discharged today", _ENERGY | _RISING)
    yield sensor("today.cycles", "Cycles today", _RISING)
    amount = amount_of_money(settings)
    # One offset all year: Home Assistant would take a change of it for another day.
    offset = f"{datetime(2025, 1, 1, tzinfo=settings.zone):%z}"
    midnight = f"{{{{ value_json.time[:10] }}}}T00:00:00{offset}"
    daily = {"state_class": "total", "last_reset_value_template": midnight}
    yield sensor("today.profit", "Profit today", amount | daily)
    yield sensor("last_30_days.profit", "Profit in 30 days", amount)
    left = sensor("warranty_cycles_left", "Warranty cycles left", {}, "v | round(1)")
    yield left._replace(applies=settings.battery.cycles_per_year is not None)

    health = {
        "device_class": "problem",
        "value_template": "{{ 'OFF' if value_json.health == 'ok' else 'ON' }}",
        "json_attributes_topic": source["state_topic"],
        "json_attributes_template": "{{ value_json.get('problems', {}) | tojson }}",
    }
    yield Discovered("binary_sensor", "health", "Health", source | health)


def _in_minutes(minutes: str) -> str:
    return f"{{{{ (utcnow() + timedelta(minutes={minutes})).isoformat() }}}}"


def _controls(settings: Settings) -> Iterator[Discovered]:
    def order(what: str, minutes: str) -> dict[str, Any]:
        return {
            "command_topic": settings.own_topic("override"),
            "command_template": f'{{{what}, "until": "{_in_minutes(minutes)}"}}',
            "qos": 1,
        }

    def number(shown: str, most: int, unit: str) -> dict[str, Any]:
        return {
            "state_topic": settings.own_topic("status"),
            "value_template": "{% set it = value_json.get('override') or {} %}{{ " + shown + " }}",
            "min": 0,
            "max": most,
            "mode": "box",
            "unit_of_measurement": unit,
        }

    def minutes(is_so: str) -> dict[str, Any]:
        left = "((as_timestamp(it.until) - as_timestamp(value_json.time)) / 60) | round | int"
        return number(f"[{left}, 1] | max if {is_so} else 0", LONGEST_OVERRIDE_S // 60, "min")

    pause = partial(order, '"power_kw": 0')
    # An override that ended a day ago cancels, even if the two clocks differ.
    yield Discovered(
        "number",
        "pause_for",
        "Pause for",
        minutes("it.get('power_kw') == 0") | pause("value or -1440"),
    )
    yield Discovered("button", "pause", "Pause for an hour", pause("60"))
    yield Discovered("button", "resume", "Resume", pause("-1440"))
    follow = minutes("it.get('mode')") | order('"mode": "follow"', "value or -1440")
    yield Discovered(
        "number", "follow_for", "Self-consumption for", follow, settings.grid.behind_meter
    )
    reserve = f'"soc_percent": {{{{ value }}}}, "by": "{_in_minutes("180")}"'
    percent = number("it.get('soc_percent', 0)", 100, "%")
    name = "Reserve in 3 hours, for a day"
    yield Discovered(
        "number", "reserve", name, percent | order(reserve, "1620 if value else -1440")
    )
