"""A simulated battery, for shadow mode and the demo."""

from dataclasses import dataclass

from controller.battery import Battery


@dataclass
class SimulatedBattery:
    """It does exactly as it is told, until it is full or empty."""

    soc_percent: float = 50.0

    def run(self, battery: Battery, power_kw: float, seconds: float) -> None:
        soc = battery.soc_after(self.soc_percent, power_kw, seconds / 3600)
        self.soc_percent = min(max(soc, 0), 100)
