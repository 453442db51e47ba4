"""Keeps the books of the control loop: energy as it moves, and decisions as they change."""

import logging

from controller.daemon.control.shadow_battery import SimulatedBattery
from controller.daemon.site import Site
from controller.explain import explain
from controller.policy.decide import Decision
from controller.policy.thresholds import thresholds_at
from controller.storage.tables import DecisionRecord, IntervalRecord
from controller.timegrid import INTERVAL_S, day_of, interval_at

log = logging.getLogger(__name__)

_MOST_IN_AN_INTERVAL = 30


class Journal:
    def __init__(self, site: Site, shadow: SimulatedBattery | None) -> None:
        self._site, self._shadow = site, shadow
        self._counted_until = site.clock.now()
        self._gist: tuple[object, ...] = ()
        self._power_kw = 0.0
        self._count = (0, 0)
        self._deferred: DecisionRecord | None = None

    def count_energy(self, now: float) -> None:
        """Up to now: by the power that the battery reports, or else by the setpoint."""
        site, decision, battery = self._site, self._site.decision, self._site.strategy.terms.battery
        start, self._counted_until = max(self._counted_until, decision.at), now
        end = min(now, decision.valid_until)
        if end <= start:
            return
        seen_kw = site.telemetry.power_kw(now, site.settings.control.soc_max_age_s)
        if self._shadow:
            self._shadow.run(battery, decision.power_kw, end - start)
        else:
            soc = decision.reading.soc_percent if decision.reading else None
            site.follower.observe(battery, decision.power_kw, end - start, seen_kw, soc)
        power_kw = decision.power_kw if seen_kw is None else seen_kw
        while power_kw and start < end:
            interval = self._open(interval_at(start)).interval
            stop = min(end, (interval + 1) * INTERVAL_S)
            site.ledger.move(interval, power_kw * (stop - start) / 3600)
            start = stop

    def enter(self, record: DecisionRecord) -> bool:
        """Records the decision if it is news. A heartbeat is not, and a further cut can wait."""
        interval = interval_at(record.at)
        gist = interval, record.reason, record.price, record.limited_by, self._site.override
        if gist == self._gist and record.power_kw == self._power_kw:
            return False
        count = self._count[1] if self._count[0] == interval else 0
        is_news = gist != self._gist and count < _MOST_IN_AN_INTERVAL
        self._gist, self._power_kw = gist, record.power_kw
        if not is_news:
            self._deferred = record
            return False
        self._count = interval, count + 1
        self._site.decided[record.reason] += 1
        log.info("%s %+.1f kW. %s", record.reason, record.power_kw, explain(record))
        self._note_start(self._open(interval), record)
        self.flush()
        self._site.write(record)
        return True

    def flush(self) -> None:
        if self._deferred:
            self._site.write(self._deferred)
            self._deferred = None
        self._site.ledger.flush()
        if self._shadow:
            self._site.keep("soc", self._shadow.soc_percent)

    def _open(self, interval: int) -> IntervalRecord:
        site = self._site
        if interval not in site.ledger.intervals:
            day = day_of(interval, site.settings.zone).isoformat()
            cost = site.strategy.terms.battery.discharge_cost_per_mwh
            price = site.prices.real_time.get(interval)
            site.ledger.put(IntervalRecord(bool(self._shadow), interval, day, cost, price=price))
        return site.ledger.intervals[interval]

    def _note_start(self, entry: IntervalRecord, record: DecisionRecord) -> None:
        if entry.soc_percent is None:
            entry = entry._replace(soc_percent=record.soc_percent)
        if record.charge_below is not None:
            below, above = record.charge_below, record.discharge_above
            entry = entry._replace(charge_below=below, discharge_above=above)
        self._site.ledger.put(entry)


def describe(site: Site, decision: Decision) -> DecisionRecord:
    offer, soc = site.offer, decision.soc_percent
    price = below = above = None
    if offer and offer.interval == interval_at(decision.at):
        price = offer.price
        if soc is not None:
            below, above = thresholds_at(offer.thresholds, site.strategy.terms.battery, soc)
    return DecisionRecord(
        site.settings.site.shadow, decision.at, decision.power_kw, decision.reason,
        decision.limited_by, price, soc, below, above,
    )  # fmt: skip
