"""What an operator may order: a power, plain self-consumption, or a reserve by a deadline."""

import math
from datetime import tzinfo
from typing import Any, NamedTuple

from controller.battery import Battery
from controller.timegrid import INTERVAL_S, interval_at, iso
from controller.valuation.plan import Reserve

_SURE = 0.9
"""Of the charging power. The rest is kept in hand for taper and lag."""


class Override(NamedTuple):
    """With neither a power nor a SoC, the battery follows the load."""

    power_kw: float | None
    until: float
    soc_percent: float | None = None
    """To be reached `by` then and kept. The battery goes on trading above it."""
    by: float = 0.0

    @property
    def follows(self) -> bool:
        return self.power_kw is None and self.soc_percent is None

    @property
    def reserve(self) -> Reserve | None:
        if self.soc_percent is None:
            return None
        return Reserve(self.soc_percent, interval_at(self.by), math.ceil(self.until / INTERVAL_S))

    def as_message(self, zone: tzinfo) -> dict[str, Any]:
        fields: dict[str, Any] = {"power_kw": self.power_kw}
        if self.soc_percent is not None:
            fields |= {"soc_percent": self.soc_percent, "by": iso(self.by, zone, "milliseconds")}
        elif self.follows:
            fields["mode"] = "follow"
        return fields | {"until": iso(self.until, zone, "milliseconds")}

    def most_kw(
        self, battery: Battery, soc_percent: float, charging_kw: float, now: float, lasts_s: float
    ) -> float:
        """The highest power that leaves the reserve in reach, whatever the plan or the price."""
        target, hours = battery.within_limits(self.soc_percent or 0), (self.by - now) / 3600
        later = max(hours - lasts_s / 3600, 0)
        least = battery.soc_after(target, -_SURE * charging_kw, -later)
        kwh = battery.grid_kwh(soc_percent, least)
        if kwh < 0 < hours < lasts_s / 3600:  # it is due before this power ends
            return kwh / hours
        return kwh * 3600 / lasts_s
