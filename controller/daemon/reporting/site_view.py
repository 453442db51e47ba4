"""All that reporting is given: the site at one moment, in types that cannot be written to."""

from collections.abc import Callable, Mapping, Sequence, Set
from datetime import date
from typing import Any, NamedTuple

from prometheus_client.registry import Collector

from controller.daemon.faults import Problem
from controller.models.training import Model
from controller.mqtt.payload_fields import Cause
from controller.policy.decide import Override
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.storage.database import Totals
from controller.storage.tables import DecisionRecord, IntervalRecord
from controller.timegrid import interval_at
from controller.valuation.plan import Plan


class SiteView(NamedTuple):
    settings: Settings
    strategy: Strategy
    now: float
    steady: float
    connected: bool
    faults: Mapping[Problem, str]

    real_time: Mapping[int, float]
    day_ahead: Mapping[int, float]
    live_prices: Set[int]
    reported_kw: float | None
    complaint: str | None
    unheard_limit: str | None
    override: Override | None
    heard_at: Mapping[str, float]
    rejected: Mapping[tuple[str, Cause], int]

    model: Model
    plan: Plan | None
    """The latest, even if it does not serve."""
    plan_in_use: Plan | None
    planned_at: float | None

    decision: DecisionRecord
    decided: Mapping[str, int]
    bids: Sequence[Mapping[str, Any]]
    intervals: Mapping[int, IntervalRecord]
    days: Mapping[date, Totals]
    budget_kwh: Callable[[int], float]
    histograms: Sequence[Collector]

    @property
    def interval(self) -> int:
        return interval_at(self.now)

    @property
    def cycles_left(self) -> float | None:
        if not self.strategy.warranty:
            return None
        return self.budget_kwh(self.interval) / self.strategy.terms.battery.energy_kwh

    def totals(self, first: date = date.min, last: date = date.max) -> Totals:
        days = [totals for day, totals in self.days.items() if first <= day <= last]
        return Totals(*map(sum, zip(*days, strict=True)))
