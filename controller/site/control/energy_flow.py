"""Follows the energy from one cycle to the next, into the SoC, the books and the profiles."""

from controller.grid import Flows, settle
from controller.policy.band import Meter
from controller.policy.decide import Decision, Reading
from controller.policy.strategy import Strategy
from controller.site.books.ledger import Ledger
from controller.site.inputs.battery_readings import BatteryReadings
from controller.site.inputs.load_and_solar import RecentLoadAndSolar
from controller.site.inputs.meter_readings import MeterReadings
from controller.tariff import Billed


class EnergyFlow:
    def __init__(
        self,
        strategy: Strategy,
        battery: BatteryReadings,
        meter: MeterReadings,
        load_and_solar: RecentLoadAndSolar,
        ledger: Ledger,
    ) -> None:
        self._strategy, self._battery, self._meter = strategy, battery, meter
        self._load_and_solar, self._ledger = load_and_solar, ledger
        self._counted_until: float | None = None

    @property
    def meter(self) -> Meter | None:
        return self._meter.meter

    @property
    def is_available(self) -> bool:
        return self._battery.is_available

    @property
    def reading(self) -> Reading | None:
        return None if self._battery.unheard_limit else self._battery.reading

    def advance(self, decision: Decision, now: float) -> bool:
        """Counts up to now, then weighs the new readings. True if they have moved the SoC."""
        start, self._counted_until = self._counted_until or now, now
        expiry = min(max(decision.valid_until, start), now)
        spans = [(start, expiry, decision.power_kw), (expiry, now, 0.0)]
        moved = [(a, b, self._battery.run(a, b, asked_kw)) for a, b, asked_kw in spans if a < b]
        flows = None
        if self._strategy.terms.connection.behind_meter:
            before = self._meter.flows(start)
            self._meter.judge(now, decision)
            flows = self._meter.flows(now) or before
        for span in moved if self.is_available else ():
            self._book(*span, flows, decision)
        return self._battery.judge(now)

    def flush(self) -> None:
        self._battery.flush()

    def close(self) -> None:
        self._load_and_solar.flush()

    def _book(
        self, start: float, end: float, power_kw: float, flows: Flows | None, decision: Decision
    ) -> None:
        grid_kw, alone_kw = -power_kw, 0.0
        if flows:
            self._load_and_solar.add(start, end, flows.load_kw, flows.sun_kw)
            # The prices say only what is curtailed: the books price the energy when they can.
            prices = (decision.band and decision.band.prices) or Billed(0, 0)
            connection = self._strategy.terms.connection
            load_kw, solar_kw, sun_kw, measured_kw = flows
            alone_kw = settle(connection, 0, load_kw, sun_kw, prices).grid_kw
            if measured_kw is None:
                grid_kw = settle(connection, power_kw, load_kw, solar_kw, prices).grid_kw
            else:  # the sample itself may be from before the battery's last change
                grid_kw = load_kw - solar_kw - power_kw
        self._ledger.count(start, end, power_kw, grid_kw, alone_kw)
