"""An entity's state, and what its unit means."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from controller.errors import UserError

KW_IN = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
_PER_MWH = {"wh": 1e6, "kwh": 1000.0, "mwh": 1.0}
_HUNDREDTHS = {"c", "ct", "cent", "cents", "¢", "p", "gbp pence", "gbx", "øre", "öre", "ore", "snt"}
_CURRENCY = re.compile(r"[A-Z]{3}|[A-Z]{0,2}[$€£¥]|[kK]r\.?|zł|Kč|Ft")


class Unusable(UserError):
    """An entity cannot be read or written as it now is."""


class Entity(NamedTuple):
    id: str
    state: str
    attributes: Mapping[str, Any]
    updated_at: float
    """By Home Assistant's clock."""
    context: Mapping[str, Any]
    """Who or what made the last change."""

    @property
    def is_available(self) -> bool:
        return self.state not in ("unavailable", "unknown")

    @property
    def number(self) -> float | None:
        return as_number(self.state)

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "")

    def kw_in_unit(self) -> float:
        if self.unit not in KW_IN:
            raise self.unknown_unit("W, kW or MW")
        return KW_IN[self.unit]

    def per_mwh_in_unit(self) -> float:
        money, _, energy = (part.strip() for part in self.unit.partition("/"))
        is_small = money.lower() in _HUNDREDTHS or money == "GBp"
        if energy.lower() not in _PER_MWH or not (is_small or _CURRENCY.fullmatch(money)):
            raise self.unknown_unit("a price such as $/kWh, c/kWh or EUR/MWh")
        is_small = is_small or self.attributes.get("price_in_cents") is True
        return _PER_MWH[energy.lower()] / (100 if is_small else 1)

    def unknown_unit(self, wanted: str) -> Unusable:
        has = f"has the unit {self.unit[:20]!r}" if self.unit else "has no unit"
        return Unusable(f"{self.id} {has}, where {wanted} is needed")


def as_number(value: Any) -> float | None:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def changed(entity_id: str, old: Entity | None, added: Any, removed: Any) -> Entity:
    """After one of `subscribe_entities`' compressed states or differences."""
    old = old or Entity(entity_id, "unknown", {}, 0.0, {})
    attributes = {**old.attributes, **added.get("a", {})}
    context = added.get("c", {})
    return Entity(
        entity_id,
        str(added.get("s", old.state)),
        {key: value for key, value in attributes.items() if key not in removed.get("a", ())},
        float(added.get("lu", added.get("lc", old.updated_at))),
        {**old.context, **({"id": context} if isinstance(context, str) else context)},
    )


def missing(entity_id: str, known: Iterable[str], stem: str = "") -> Unusable:
    """`stem` is how its id ends, whatever its device is called."""
    domain = entity_id.partition(".")[0]
    alike = [other for other in known if other.startswith(f"{domain}.") and other != entity_id]
    close = [other for other in alike if stem and other.endswith(stem)]
    close += difflib.get_close_matches(entity_id, alike, 1, 0.8)
    hint = f"did you mean {close[0]}?" if close else "check its id, and that it is enabled"
    return Unusable(f"Home Assistant has no {entity_id}: {hint}")
