"""Follows the energy from one cycle to the next, into the SoC, the books and the profiles."""

from controller.daemon.books.energy_and_profit import Accounts
from controller.daemon.books.notes import Notes
from controller.daemon.control.shadow_battery import SimulatedBattery
from controller.daemon.current_settings import Current
from controller.daemon.inputs.battery_readings import BatteryReadings
from controller.daemon.inputs.load_and_solar import RecentLoadAndSolar
from controller.daemon.inputs.meter_readings import MeterReadings
from controller.grid import Flows, settle
from controller.policy.band import Meter
from controller.policy.decide import Decision, Reading
from controller.tariff import Billed


class EnergyFlow:
    def __init__(
        self,
        current: Current,
        battery: BatteryReadings,
        meter: MeterReadings,
        load_and_solar: RecentLoadAndSolar,
        accounts: Accounts,
        notes: Notes,
    ) -> None:
        self._current, self._battery, self._meter = current, battery, meter
        self._load_and_solar, self._accounts, self._notes = load_and_solar, accounts, notes
        self._counted_until: float | None = None
        self._shadow = None
        if current.settings.site.shadow:
            self._shadow = SimulatedBattery(current.strategy.terms.battery.within_limits(50))
            if isinstance(soc := notes.at_start("soc"), int | float):
                self._shadow.soc_percent = soc

    @property
    def meter(self) -> Meter | None:
        return self._meter.meter

    @property
    def is_available(self) -> bool:
        return self._battery.is_available

    def reading(self, now: float) -> Reading | None:
        return Reading(self._shadow.soc_percent, now) if self._shadow else self._battery.reading

    def advance(self, decision: Decision, now: float) -> bool:
        """Counts up to now, then weighs the new readings. True if they have moved the SoC."""
        start, self._counted_until = self._counted_until or now, now
        expiry = min(max(decision.valid_until, start), now)
        spans = [(start, expiry, decision.power_kw), (expiry, now, 0.0)]
        moved = [(a, b, self._run(a, b, asked_kw)) for a, b, asked_kw in spans if a < b]
        flows = None
        if self._current.strategy.terms.connection.behind_meter:
            before = self._meter.flows(start)
            self._meter.judge(now, decision)
            flows = self._meter.flows(now) or before
        for span in moved if self.is_available else ():
            self._book(*span, flows, decision)
        return not self._shadow and self._battery.judge(now)

    def start_afresh(self, now: float) -> None:
        """After a lapse of time, no reading passes for fresh."""
        self._counted_until = now
        self._battery.forget()
        self._meter.forget()

    def flush(self) -> None:
        if self._shadow:
            self._notes.keep("soc", self._shadow.soc_percent)
        else:
            self._battery.flush()

    def close(self) -> None:
        self._load_and_solar.flush()

    def _run(self, start: float, end: float, asked_kw: float) -> float:
        if not self._shadow:
            return self._battery.run(start, end, asked_kw)
        self._shadow.run(self._current.strategy.terms.battery, asked_kw, end - start)
        return asked_kw

    def _book(
        self, start: float, end: float, power_kw: float, flows: Flows | None, decision: Decision
    ) -> None:
        grid_kw, alone_kw = -power_kw, 0.0
        if flows:
            self._load_and_solar.add(start, end, flows.load_kw, flows.sun_kw)
            # The prices say only what is curtailed: the books price the energy when they can.
            prices = (decision.band and decision.band.prices) or Billed(0, 0)
            connection = self._current.strategy.terms.connection
            load_kw, solar_kw, sun_kw, measured_kw = flows
            alone_kw = settle(connection, 0, load_kw, sun_kw, prices).grid_kw
            if measured_kw is None:
                grid_kw = settle(connection, power_kw, load_kw, solar_kw, prices).grid_kw
            else:  # the sample itself may be from before the battery's last change
                grid_kw = load_kw - solar_kw - power_kw
        self._accounts.count(start, end, power_kw, grid_kw, alone_kw)
