"""A payload with gaps for the setpoint's values. It is matched and filled in, never evaluated."""

import difflib
import json
import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

NUMBERS = (
    "power_kw", "abs_power_kw", "charge_kw", "discharge_kw", "min_power_kw", "max_power_kw",
    "grid_kw", "export_limit_kw", "solar_limit_kw", "price_per_mwh", "soc_percent", "full_charge",
)  # fmt: skip
WORDS = ("mode", "reason", "time", "valid_until", "interval_start")

_NUMBER = r"[-+]?\d{1,12}(?:\.\d+)?"
_GAP = re.compile(rf"\s*(\w+)\s*(?:\*\s*({_NUMBER})\s*)?(?:\belse\s+({_NUMBER})\s*)?", re.ASCII)
_FORMS = "write ${power_kw}, ${power_kw * -1000} or ${export_limit_kw * 1000 else 5000}"


class Gap(NamedTuple):
    name: str
    factor: float
    if_null: str


@lru_cache(maxsize=64)
def parse(template: str) -> tuple[str | Gap, ...]:
    first, *rest = template.split("${")
    parts: list[str | Gap] = [first]
    for piece in rest:
        inside, closed, text = piece.partition("}")
        if not (closed and (found := _GAP.fullmatch(inside))):
            raise ValueError(f"cannot read ${{{inside}{closed}: {_FORMS}")
        name, factor, if_null = found.groups()
        if name not in NUMBERS + WORDS:
            [nearest] = difflib.get_close_matches(name, NUMBERS + WORDS, 1, 0)
            raise ValueError(f"there is no value {name}; did you mean {nearest}?")
        if name in WORDS and (factor or if_null):
            raise ValueError(f"{name} is text, so it takes no factor and no else")
        parts += [Gap(name, float(factor or 1), if_null or "null"), text]
    return tuple(parts)


def names_in(template: str) -> set[str]:
    return {part.name for part in parse(template) if isinstance(part, Gap)}


def checked(template: str) -> str:
    sample = fill(template, dict.fromkeys(NUMBERS, 1) | dict.fromkeys(WORDS, "text"))
    if re.match(r'\s*\{\s*["\'{]', sample):
        try:
            json.loads(sample)
        except (ValueError, RecursionError):
            raise ValueError(f"it begins as JSON, but would give {sample}, which is not") from None
    return template


def fill(template: str, values: Mapping[str, Any], step: float | None = None) -> str:
    return "".join(
        part if isinstance(part, str) else _shown(values[part.name], part, step)
        for part in parse(template)
    )


def _shown(value: str | float | None, gap: Gap, step: float | None) -> str:
    if value is None or isinstance(value, str):
        return value or gap.if_null
    number = value * gap.factor
    if step:  # towards zero, which never takes a power past a limit
        number = math.trunc(round(number / step, 6)) * step
    return f"{round(number, 6) + 0.0:f}".rstrip("0").rstrip(".")
