"""All that reporting is given: the site at one moment, in types that cannot be written to."""

from collections.abc import Callable, Mapping, Sequence, Set
from datetime import date
from typing import Any, NamedTuple

from controller.demand import Peaks
from controller.grid import Flows
from controller.history import Heard
from controller.models.training import Model
from controller.policy.decide import Decision
from controller.policy.offers import Offer
from controller.policy.override import Override
from controller.policy.projection import Projection
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.site.faults import Problem
from controller.site.tally import Tally
from controller.storage.books import Books
from controller.storage.tables import DecisionRecord, IntervalRecord
from controller.tariff import Billed
from controller.timegrid import interval_at
from controller.valuation.plan import Plan


class SiteView(NamedTuple):
    settings: Settings
    strategy: Strategy
    now: float
    steady: float
    connected: bool
    origins: Mapping[str, str]
    faults: Mapping[Problem, str]
    tally: Tally

    real_time: Mapping[int, float]
    day_ahead: Mapping[int, float]
    forecasts: Heard
    live_prices: Set[int]
    reported_kw: float | None
    complaint: str | None
    stuck: tuple[float, float] | None
    """The SoC that is reported, and the one that the energy moved gives."""
    flows: Flows | None
    meter_lacks: str
    meter_lie: str | None
    meter_oddity: str | None
    past_limit_s: Mapping[str, float]
    """How long the `import` and the `export` have been past their limits, in the last hour."""
    load_kw: Mapping[int, float]
    solar_kw: Mapping[int, float]
    unheard_limit: str | None
    override: Override | None

    model: Model
    plan: Plan | None
    """The latest, even if it does not serve."""
    plan_in_use: Plan | None
    planned_at: float | None
    outlook: Projection | None

    offer: Offer | None
    setpoint: Decision
    decision: DecisionRecord
    bids: Sequence[Mapping[str, Any]]
    intervals: Mapping[int, IntervalRecord]
    read_days: Callable[[], Mapping[date, Books]]
    budget_kwh: Callable[[int], float]
    peaks: Sequence[Peaks]
    """With the battery, without, and with one that only self-consumes."""
    reserve_reach_percent: float | None
    """The SoC that can be reached by a reserve's deadline."""

    @property
    def interval(self) -> int:
        return interval_at(self.now)

    @property
    def days(self) -> Mapping[date, Books]:
        return self.read_days()

    @property
    def cycles_left(self) -> float | None:
        if not self.strategy.warranty:
            return None
        return self.budget_kwh(self.interval) / self.strategy.terms.battery.energy_kwh

    @property
    def price(self) -> float | None:
        """The one that it decided on, or with no plan the one that it has heard."""
        if self.decision.price is None and self.plan_in_use is None:
            return self.real_time.get(self.interval)
        return self.decision.price

    @property
    def prices(self) -> Billed | None:
        """What the site pays and gets at that price."""
        price = self.price
        return None if price is None else self.strategy.terms.tariff.at(self.interval, price)

    @property
    def grid_kw(self) -> float | None:
        if not (flows := self.flows):
            return None
        if flows.grid_kw is not None:
            return flows.grid_kw
        is_reported = self.reported_kw is not None and not self.settings.site.shadow
        power_kw = self.reported_kw if is_reported else self.setpoint.power_kw
        return flows.load_kw - flows.solar_kw - (power_kw or 0)

    def totals(self, first: date = date.min, last: date = date.max) -> Books:
        days = [totals for day, totals in self.days.items() if first <= day <= last]
        return Books(*map(sum, zip(*days, strict=True)))
