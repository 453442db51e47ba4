"""Follows the energy from one cycle to the next, into the SoC, the books and the profiles."""

import math
from collections import defaultdict, deque

from controller.grid import Flows, settle
from controller.policy.band import Meter
from controller.policy.decide import Decision, Reading
from controller.policy.estimates.site_load import LONGEST_DELAY_S
from controller.policy.strategy import Strategy
from controller.site.books.ledger import Ledger, Powers
from controller.site.books.notes import Notes
from controller.site.books.self_consumer import SelfConsumer
from controller.site.inputs.battery_readings import BatteryReadings
from controller.site.inputs.load_and_solar import RecentLoadAndSolar
from controller.site.inputs.meter_readings import MeterReadings
from controller.site.seam import IN_COMMAND
from controller.tariff import Billed
from controller.timegrid import PER_HOUR, interval_at

_EXCLUDED_LASTS_S = 300
"""A charger often reports less often than the meter does."""


class EnergyFlow:
    def __init__(
        self,
        strategy: Strategy,
        battery: BatteryReadings,
        meter: MeterReadings,
        load_and_solar: RecentLoadAndSolar,
        ledger: Ledger,
        notes: Notes,
    ) -> None:
        self._connection, self._battery, self._meter = strategy.terms.connection, battery, meter
        self._load_and_solar, self._ledger = load_and_solar, ledger
        self._twin, self._is_shadow = SelfConsumer(strategy.terms.battery, notes), notes.shadow
        self._counted_until: float | None = None
        self._forced_at = -math.inf
        """When the battery was last held to a power, and not left to follow the load."""
        self._breaches: deque[tuple[int, dict[str, float]]] = deque(maxlen=PER_HOUR + 1)

    @property
    def meter(self) -> Meter | None:
        meter = self._meter.meter
        return meter and meter._replace(excluded_kw=self._excluded_kw(meter.load_kw, meter.at))

    @property
    def is_available(self) -> bool:
        return self._battery.is_available

    @property
    def reading(self) -> Reading | None:
        return None if self._battery.unheard_limit else self._battery.reading

    def advance(self, decision: Decision, band_kw: tuple[float, float] | None, now: float) -> bool:
        """Counts up to now, then weighs the new readings. True if they have moved the SoC.

        A battery that was left to follow the load in `band_kw` obeys at any power within that.
        """
        due_kw = decision.power_kw
        if band_kw:
            (low, high), seen_kw = band_kw, self._battery.reported_kw(now)
            decision = decision._replace(power_kw=min(max(due_kw, low), high))
            due_kw = decision.power_kw if seen_kw is None else min(max(seen_kw, low), high)
        low, high = band_kw or decision.follows_kw or (0.0, 0.0)
        if low == high or not low <= 0 <= high:
            self._forced_at = now
        start, self._counted_until = self._counted_until or now, now
        expiry = min(max(decision.valid_until, start), now)
        spans = [(start, expiry, due_kw), (expiry, now, 0.0)]
        moved = [(a, b, self._battery.run(a, b, asked_kw)) for a, b, asked_kw in spans if a < b]
        flows, is_metered = None, self._connection.behind_meter
        if is_metered:
            flows = self._meter.flows(start)
            self._meter.judge(now, decision, self._battery.complaint(now) is not None)
            flows = flows and (self._meter.flows(now) or flows)
        for begin, end, power_kw in moved if self.is_available else ():
            if flows:
                self._book(begin, end, power_kw, flows, decision)
            else:
                self._ledger.count(begin, end, power_kw, None if is_metered else Powers(-power_kw))
        # A battery that has been handed back to its inverter serves the load as it pleases.
        is_free = is_metered and decision.reason not in IN_COMMAND
        return self._battery.judge(
            now, is_free, _following_kw(flows, band_kw or decision.follows_kw)
        )

    def past_limit_s(self, now: float) -> dict[str, float]:
        recent = [it for at, it in self._breaches if at >= interval_at(now) - PER_HOUR]
        return {side: sum(it.get(side, 0) for it in recent) for side in ("import", "export")}

    def flush(self) -> None:
        self._battery.flush()
        self._twin.flush()

    def close(self) -> None:
        self._load_and_solar.flush()

    def _excluded_kw(self, load_kw: float, at: float) -> float:
        kw, heard_at = self._load_and_solar.excluded
        return max(min(kw, load_kw), 0.0) if at - heard_at < _EXCLUDED_LASTS_S else 0.0

    def _book(
        self, start: float, end: float, power_kw: float, flows: Flows, decision: Decision
    ) -> None:
        load_kw, solar_kw, sun_kw, measured_kw = flows
        self._load_and_solar.add(start, end, load_kw - self._excluded_kw(load_kw, start), sun_kw)
        # The load that is believed trails the real one, and would book each step of it as a trade.
        # The grid's own sample does not, once it can no longer be from before a forced move.
        is_settled = end - self._forced_at > LONGEST_DELAY_S
        if is_settled and measured_kw is not None and self._battery.reported_kw(end) is not None:
            load_kw = measured_kw + solar_kw + power_kw
        # The prices say only what is curtailed: the books price the energy when they can.
        prices = (decision.band and decision.band.prices) or Billed(0, 0)

        def grid_kw(power_kw: float, sun_kw: float) -> float:
            """A simulated site's solar keeps the export limit, whoever has it do so."""
            kw = settle(self._connection, power_kw, load_kw, sun_kw, prices).grid_kw
            return max(kw, min(-self._connection.export_limit_kw, load_kw - power_kw))

        twin_kw = self._twin.run(load_kw - sun_kw, (end - start) / 3600, decision.soc_percent)
        real_kw = load_kw - solar_kw - power_kw
        if self._is_shadow or (measured_kw is None and self._connection.curtail_solar):
            real_kw = grid_kw(power_kw, solar_kw)
        powers = Powers(real_kw, grid_kw(0, sun_kw), twin_kw, grid_kw(twin_kw, sun_kw))
        self._ledger.count(start, end, power_kw, powers)
        if side := self._connection.limit_passed(real_kw):
            if not self._breaches or self._breaches[-1][0] != interval_at(start):
                self._breaches.append((interval_at(start), defaultdict(float)))
            self._breaches[-1][1][side] += end - start


def _following_kw(flows: Flows | None, band_kw: tuple[float, float] | None) -> float | None:
    """By the sun that is seen, and not the hidden sun that the setpoint counts on."""
    if not (flows and band_kw):
        return None
    return min(max(flows.load_kw - flows.solar_kw, band_kw[0]), band_kw[1])
