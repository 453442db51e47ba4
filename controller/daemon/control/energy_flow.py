"""Follows the energy from one cycle to the next, into the SoC, the books and the profiles."""

from controller.daemon.books.energy_and_profit import Accounts
from controller.daemon.books.notes import Notes
from controller.daemon.control.shadow_battery import SimulatedBattery
from controller.daemon.current_settings import Current
from controller.daemon.inputs.battery_readings import BatteryReadings
from controller.daemon.inputs.load_and_solar import RecentLoadAndSolar
from controller.daemon.inputs.meter_readings import MeterReadings
from controller.grid import settle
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
        if start < expiry:
            self._count(start, expiry, decision)
        if expiry < now and not self._shadow:
            self._battery.run(expiry, now, 0.0)
        if self._current.strategy.terms.connection.behind_meter:
            self._meter.judge(now, decision)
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

    def _count(self, start: float, end: float, decision: Decision) -> None:
        terms, power_kw = self._current.strategy.terms, decision.power_kw
        if self._shadow:
            self._shadow.run(terms.battery, power_kw, end - start)
        else:
            power_kw = self._battery.run(start, end, power_kw)
        if not self.is_available:
            return
        grid_kw, alone_kw = -power_kw, 0.0
        if terms.connection.behind_meter and (flows := self._meter.flows(start)):
            self._load_and_solar.add(start, end, flows.load_kw, flows.sun_kw)
            # The prices say only what is curtailed: the books price the energy when they can.
            prices = (decision.band and decision.band.prices) or Billed(0, 0)
            load_kw, solar_kw, sun_kw, measured_kw = flows
            alone_kw = settle(terms.connection, 0, load_kw, sun_kw, prices).grid_kw
            grid_kw = settle(terms.connection, power_kw, load_kw, solar_kw, prices).grid_kw
            grid_kw = grid_kw if measured_kw is None else measured_kw
        self._accounts.count(start, end, power_kw, grid_kw, alone_kw)
