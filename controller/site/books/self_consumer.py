"""A simulated twin of the battery that only self-consumes, as its inverter would by itself."""

from controller.battery import Battery
from controller.site.books.notes import Notes


class SelfConsumer:
    def __init__(self, battery: Battery, notes: Notes) -> None:
        self._battery, self._notes = battery, notes
        kept = notes.kept("twin_soc")
        self._soc = self._kept = kept if isinstance(kept, int | float) else None

    def run(self, net_kw: float, hours: float, real_soc: float | None) -> float:
        """Its mean power. It begins as full as the real one."""
        battery, soc = self._battery, real_soc if self._soc is None else self._soc
        if soc is None:
            return 0.0
        soc = battery.within_limits(soc)
        power_kw = min(max(net_kw, -battery.charge_power_kw), battery.discharge_power_kw)
        self._soc = battery.within_limits(battery.soc_after(soc, power_kw, hours))
        return battery.grid_kwh(soc, self._soc) / hours

    def flush(self) -> None:
        if self._soc != self._kept:
            self._kept = self._soc
            self._notes.keep("twin_soc", self._soc)
