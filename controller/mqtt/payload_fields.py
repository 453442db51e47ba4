"""Finds numbers and times in a message, and refuses what is not plainly one."""

import contextlib
import json
import math
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from controller.settings.inputs import Input
from controller.settings.trading import LimitSettings
from controller.site.facts import Cause, Rejected

_EARLIEST, _LATEST = 946_684_800, 4_102_444_800  # the years 2000 and 2100


def decode(payload: bytes, limits: LimitSettings, may_be_a_word: bool = False) -> Any:
    if len(payload) > limits.message_bytes:
        raise Rejected(Cause.TOO_LARGE, f"{len(payload):,} bytes is over limits.message_bytes")
    try:
        body = json.loads(payload.decode("utf-8-sig"))
    except RecursionError:
        body = None
    except ValueError:
        if may_be_a_word and payload.strip().replace(b"_", b"").isalpha():
            return payload.strip().decode()
        raise Rejected(Cause.NOT_JSON, "it is not JSON in UTF-8") from None
    else:
        few = payload.count(b"[") + payload.count(b"{") <= limits.message_nesting
        if few or _is_shallow(body, limits.message_nesting):
            return body
    raise Rejected(Cause.TOO_DEEP, "it is nested deeper than limits.message_nesting")


def _is_shallow(body: Any, depth: int) -> bool:
    level = [body]
    for _ in range(depth):
        level = [
            inner
            for outer in level
            if isinstance(outer, dict | list)
            for inner in (outer.values() if isinstance(outer, dict) else outer)
        ]
    return not any(isinstance(item, dict | list) for item in level)


def find(body: Any, path: str, absent: Any = None) -> Any:
    """The value at a dotted path such as `data.0.price`."""
    if isinstance(body, dict) and path in body:
        return body[path]
    for key in path.split(".") if path else ():
        if isinstance(body, list) and key.isdecimal() and int(key) < len(body):
            body = body[int(key)]
        else:
            body = body.get(key, absent) if isinstance(body, dict) else absent
    return body


@dataclass(frozen=True)
class Field:
    """One value of the standard messages, wherever the settings say that it is."""

    source: Input
    standard: str
    standard_time: str
    site_zone: tzinfo

    @property
    def is_standard(self) -> bool:
        return self.source.topic is None and self.source.field is None

    @property
    def needs_time(self) -> bool:
        return self.is_standard or bool(self.source.time_field)

    @property
    def name(self) -> str:
        return self.source.field or self.standard

    def named(self, path: str) -> "Field":
        """Another value of the same input."""
        return replace(self, source=self.source.model_copy(update={"field": path}))

    def is_null(self, body: Any) -> bool:
        """The sender says that it does not know, which is not the same as leaving it out."""
        return find(body, self.name, absent=False) is None

    def value(self, body: Any) -> Any:
        """None if it is absent or null. A gateway may send it bare."""
        bare = self.source.field == "" or (
            self.source.topic and self.source.field is None and not isinstance(body, dict)
        )
        return body if bare else find(body, self.name)

    def number(self, body: Any) -> float | None:
        """It may be in quotes."""
        if (value := self.value(body)) is None:
            return None
        try:
            if isinstance(value, bool):
                raise TypeError
            number = float(value) * self.source.scale
        except (TypeError, ValueError, OverflowError):
            raise Rejected(Cause.BAD_VALUE, f"{self.name} is not a number") from None
        if not math.isfinite(number):
            raise Rejected(Cause.BAD_VALUE, f"{self.name} gives {number:g}, which is not a number")
        return number

    def time(self, body: Any, required: bool, near: float) -> float | None:
        """ISO 8601, or Unix seconds or milliseconds.

        A time with no offset that the clocks show twice is taken as the one nearer to `near`.
        """
        name = self.source.time_field or self.standard_time
        value = find(body, name) if self.source.time_field != "" else None
        if value is None and not required:
            return None
        zone = ZoneInfo(self.source.timezone) if self.source.timezone else self.site_zone
        if not _EARLIEST <= (moment := _moment(value, zone, near)) < _LATEST:
            raise Rejected(Cause.BAD_TIME, f"{name} is not a time in ISO 8601 or Unix time")
        return moment


def _moment(value: Any, zone: tzinfo, near: float) -> float:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(value) / 1000 if float(value) > _LATEST else float(value)
    try:
        stamp = datetime.fromisoformat(value)
        if len(value) <= len("2025-01-31"):  # a day alone is no moment
            return math.nan
        if stamp.tzinfo:
            return stamp.timestamp()
        readings = (stamp.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        return min((each.timestamp() for each in readings), key=lambda at: abs(at - near))
    except (TypeError, ValueError, OverflowError):
        return math.nan
