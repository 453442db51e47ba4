"""What all sections of the settings share."""

import difflib
import re
from contextlib import suppress
from ipaddress import IPv6Address
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from controller.errors import UserError

BASE_ZONE = "America/New_York"
_LONGEST_TEXT = 60_000  # MQTT's limit is 65,535, and a prefix needs room for its topics


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = difflib.get_close_matches(name, available_timezones(), n=1, cutoff=0.7)
        hint = f"did you mean {nearest[0]}?" if nearest else f"use a name such as {BASE_ZONE}"
        raise UserError(f"unknown time zone {name!r}; {hint}") from None


def _a_known_zone(name: str | None) -> str | None:
    try:
        return None if name is None else find_zone(name).key
    except UserError as error:
        raise ValueError(str(error)) from None


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _sendable(text: str) -> str:
    if not text.isprintable() or len(text.encode()) > _LONGEST_TEXT:
        raise ValueError(f"must be printable text of at most {_LONGEST_TEXT:,} bytes")
    return text


def _one_host(host: str) -> str:
    """Whatever the resolver would refuse even to look up is a mistake, not an outage."""
    with suppress(ValueError):
        host.encode("idna")
        if re.fullmatch(r"[\w.-]+", host) or IPv6Address(host):
            return host
    raise ValueError(
        "must be a host name or address alone, with no scheme, login, port, spaces or doubled dots"
    )


def _usable_path(path: Path) -> Path:
    if "\0" in str(path):
        raise ValueError("must be a path, with no NUL character")
    try:
        return path.expanduser()
    except RuntimeError:
        raise ValueError("begins with the home of a user who does not exist") from None


def _one_topic(topic: str) -> str:
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("must be one MQTT topic, without the wildcards + and #")
    return topic


def _an_entity(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", name):
        raise ValueError("must be an entity's id, such as sensor.battery_level")
    return name


EntityId = Annotated[str, AfterValidator(_an_entity)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0, le=1e9)]
Percent = Annotated[Number, Field(ge=0, le=100)]
Port = Annotated[Whole, Field(ge=1, le=65535)]
Host = Annotated[str, AfterValidator(_one_host)]
MqttText = Annotated[str, AfterValidator(_sendable)]
Topic = Annotated[str, AfterValidator(_one_topic), AfterValidator(_sendable)]
ZoneName = Annotated[str | None, AfterValidator(_a_known_zone)]
File = Annotated[Path, AfterValidator(_usable_path)]
