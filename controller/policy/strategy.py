"""All that decides how a site trades, whether live or in a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from functools import cached_property

import numpy as np

from controller.history import NOTHING, Heard, History, Series
from controller.models.correction import DAYS_TO_LEARN, TRUSTED_AFTER_DAYS, Circumstances
from controller.models.names import LEARNED
from controller.models.training import Model, Recipe
from controller.policy.bids import Bidding, make_bid
from controller.policy.decide import Hardware
from controller.policy.thresholds import Thresholds
from controller.policy.warranty import Warranty
from controller.timegrid import day_of
from controller.valuation.plan import Plan, Request, Terms, last_day_to_plan, request_plan


@dataclass(frozen=True)
class Strategy:
    zone: tzinfo
    terms: Terms = Terms()
    recipe: Recipe = Recipe()
    bidding: Bidding = Bidding()
    warranty: Warranty | None = None
    has_day_ahead: bool = True
    hardware: Hardware = Hardware()
    uses_forecasts: bool = True

    def usable(self, history: History) -> History:
        if not self.terms.connection.behind_meter:
            prices = history.real_time, history.day_ahead
            history = History(*prices, heard=history.heard, issues=history.issues)
        if not self.uses_forecasts:
            history = replace(history, heard=Heard(), issues=())
        return history if self.has_day_ahead else replace(history, day_ahead=NOTHING)

    @property
    def clock(self) -> tzinfo:
        """The owner's, in which times are shown. The days that are planned are the market's."""
        return self.terms.tariff.clock(self.zone)

    @property
    def may_correct(self) -> bool:
        """A correction would learn that a final SoC target earns nothing, and undo it."""
        return self.terms.final_soc_percent is None

    @cached_property
    def circumstances(self) -> Circumstances:
        return self.terms.circumstances(self.has_day_ahead)

    def has_outgrown(self, model: Model) -> bool:
        """Whether its correction was fitted for another battery or feed, or for unlike rates."""
        return bool(
            model.correction and not model.correction.fitted_for.is_like(self.circumstances)
        )

    def suited(self, model: Model) -> Model:
        return replace(model, correction=None) if self.has_outgrown(model) else model

    def caveat(self, model: Model, completeness: float = 1.0) -> str | None:
        """Why `learned` trades as `trend` does, or nearer to it than it might."""
        if model.name != LEARNED:
            return None
        if not self.may_correct:
            return "the learned correction is left out with planning.final_soc_percent"
        if self.has_outgrown(model):
            return (
                "the learned correction is off until the next fit, since the battery, tariff or "
                "feed has changed"
            )
        if model.correction is None:
            return f"the learned correction is off until a fit has {DAYS_TO_LEARN} days of prices"
        percent = int(100 * model.correction.weight * completeness)
        counts = f"the learned correction counts for {percent} %"
        if completeness < 1:
            return f"{counts}, since recent prices have gaps"
        if model.correction.weight < 1:
            return f"{counts}, and in full once a fit has {TRUSTED_AFTER_DAYS} days of prices"
        return None

    def request(
        self, model: Model, history: History, discharged_kwh: Mapping[date, float], interval: int
    ) -> Request | None:
        """The plan that the site should have at that interval."""
        terms, history = self.terms, self.usable(history)
        if self.warranty:
            last = last_day_to_plan(history, interval, self.zone)
            surcharge = self.warranty.surcharge_per_mwh(discharged_kwh, last)
            terms = replace(terms, surcharge_per_mwh=surcharge)
        return request_plan(terms, self.suited(model), history, interval, self.zone)

    def budget_kwh(self, discharged_kwh: Mapping[date, float], today: date) -> float:
        return self.warranty.kwh_left(discharged_kwh, today) if self.warranty else np.inf

    def bid(
        self, plan: Plan, known: Series, discharged_kwh: Mapping[date, float], now: int, hour: int
    ) -> Thresholds:
        """An hour that the warranty could not deliver is offered at no price that is believed."""
        below, above = make_bid(plan, known, now, hour, self.bidding.segments)
        budget_kwh = self.budget_kwh(discharged_kwh, day_of(hour, self.zone))
        if budget_kwh < self.terms.battery.discharge_power_kw:
            above = np.maximum(above, self.bidding.highest_per_mwh)
        return Thresholds(below, above)
