"""The site's connection to the grid, and the power that passes its meter.

Grid power is in kW, and positive is import: load − solar + curtailment − the battery's power.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller.tariff import Billed


@dataclass(frozen=True)
class Connection:
    behind_meter: bool = False
    """A load or solar shares the battery's meter."""
    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    curtail_solar: bool = False
    inverter_limit_kw: float = math.inf
    """Solar and battery share it, and solar beyond it is lost unless it is stored."""
    curtail_to_import: bool = True
    """At a negative import price. Under a demand charge that would cost more than it earns."""

    @property
    def may_lose_solar(self) -> bool:
        return self.curtail_solar or self.inverter_limit_kw < math.inf

    def limit_passed(self, grid_kw: float) -> str | None:
        """By more than a meter's error."""
        if grid_kw > 1.02 * self.import_limit_kw + 0.1:
            return "import"
        return "export" if -grid_kw > 1.02 * self.export_limit_kw + 0.1 else None

    def curtail_to_kw(self, prices: Billed | None) -> float:
        """Solar is cut for as long as the grid power is below this."""
        if not self.curtail_solar:
            return -math.inf
        if prices and prices.import_price < 0 and self.curtail_to_import:
            return self.import_limit_kw
        return 0.0 if prices and prices.export_price < 0 else -self.export_limit_kw


class Flows(NamedTuple):
    """What a live site's meter is believed to show."""

    load_kw: float
    solar_kw: float
    sun_kw: float
    """What the solar would give if nothing held it back."""
    grid_kw: float | None
    """Where it is measured, and not of a simulated battery."""


class Settlement(NamedTuple):
    curtailed_kw: float
    grid_kw: float


def settle(
    connection: Connection, power_kw: float, load_kw: float, solar_kw: float, prices: Billed
) -> Settlement:
    """`solar_kw` is what the sun offers. A site with no battery, at a power of 0, curtails too."""
    grid_kw = load_kw - solar_kw - power_kw
    least_kw = max(connection.curtail_to_kw(prices), load_kw - connection.inverter_limit_kw)
    curtailed_kw = min(max(0.0, least_kw - grid_kw), max(solar_kw, 0))
    return Settlement(curtailed_kw, grid_kw + curtailed_kw)
