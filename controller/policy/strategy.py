"""All that decides how a site trades, whether live or in a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from functools import cached_property

import numpy as np

from controller.demand import Peaks
from controller.errors import UserError
from controller.history import NOTHING, Heard, History, Series
from controller.models.chain import Indices
from controller.models.correction import DAYS_TO_LEARN, TRUSTED_AFTER_DAYS, Circumstances
from controller.models.demand_levels import target_kw
from controller.models.names import DAY_AHEAD, FORESIGHT, LEARNED
from controller.models.profiles import seen_until
from controller.models.training import Fitting, Model
from controller.policy.bids import Bidding, make_bid
from controller.policy.decide import Hardware
from controller.policy.thresholds import Thresholds
from controller.policy.warranty import Warranty
from controller.timegrid import day_of, days_between
from controller.valuation.plan import Plan, Request, Reserve, Terms, last_day_to_plan, request_plan

_LEVEL_STEP = 0.02
"""Of the battery's power. A smaller rise of a peak is not worth planning again for."""


@dataclass(frozen=True)
class Strategy:
    zone: tzinfo
    terms: Terms = Terms()
    fitting: Fitting = Fitting()
    bidding: Bidding = Bidding()
    warranty: Warranty | None = None
    has_day_ahead: bool = True
    hardware: Hardware = Hardware()
    uses_forecasts: bool = True

    def __post_init__(self) -> None:
        if self.terms.knows_prices and self.fitting.name != FORESIGHT:  # there is no price to model
            object.__setattr__(self, "fitting", Fitting(DAY_AHEAD))

    def usable(self, history: History) -> History:
        """What bears on this site, with the market price that it is billed on as `real_time`."""
        if not self.terms.connection.behind_meter:
            history = replace(history, load=NOTHING, solar=NOTHING)
        if self.terms.knows_prices or not self.uses_forecasts:
            history = replace(history, heard=Heard(), issues=())
        if self.terms.tariff.is_fixed:  # any price will do
            start, end = history.span()
            prices = Series(start, np.nan_to_num(history.real_time.window(start, end)))
            return replace(history, real_time=prices, day_ahead=NOTHING)
        if self.terms.settles_day_ahead:
            return replace(history, real_time=history.day_ahead)
        return history if self.has_day_ahead else replace(history, day_ahead=NOTHING)

    @property
    def clock(self) -> tzinfo:
        """The owner's, in which times are shown. The days that are planned are the market's."""
        return self.terms.tariff.clock(self.zone)

    def priced_intervals(self, history: History) -> Indices:
        """Those that can be billed, of which there must be some."""
        if self.terms.settles_day_ahead and not len(history.day_ahead.values):
            raise UserError(
                'market.settles_on is "day_ahead", but the files have no day-ahead prices'
            )
        return self.usable(history).traded_intervals()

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
        if self.terms.knows_prices and model.name != FORESIGHT:
            return Model()
        return replace(model, correction=None) if self.has_outgrown(model) else model

    def caveat(self, model: Model, completeness: float = 1.0) -> str | None:
        """Why `learned` trades as `trend` does, or nearer to it than it might."""
        if self.suited(model).name != LEARNED:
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
        self,
        model: Model,
        history: History,
        discharged_kwh: Mapping[date, float],
        interval: int,
        peaks: Peaks | None = None,
        reserve: Reserve | None = None,
    ) -> Request | None:
        """The plan that the site should have at that interval."""
        terms, history = self.terms, self.usable(history)
        if self.warranty:
            last = last_day_to_plan(history, interval, self.zone)
            surcharge = self.warranty.surcharge_per_mwh(discharged_kwh, last)
            terms = replace(terms, surcharge_per_mwh=surcharge)
        # A correction has never seen a reserve's steep worth, and might undo it.
        model = replace(self.suited(model), correction=None) if reserve else self.suited(model)
        request = request_plan(terms, model, history, interval, self.zone)
        if request is None:
            return None
        levels_kw = self._levels_kw(request, history, peaks) if peaks else ()
        return replace(request, levels_kw=levels_kw, reserve=reserve)

    def _levels_kw(
        self, request: Request, history: History, peaks: Peaks
    ) -> tuple[tuple[date, tuple[float, ...]], ...]:
        tariff, battery, levels = self.terms.tariff, self.terms.battery, []
        first, last = (day_of(at, tariff.zone) for at in (request.start, request.outlook.end - 1))
        end = seen_until(history, request.sources[-1][0], request.start, self.zone)
        step_kw = _LEVEL_STEP * battery.discharge_power_kw
        for day in days_between(first, last):
            charges = zip(tariff.on(day).demands, peaks.in_month(day), strict=True)
            kws = (
                max(
                    target_kw(demand, tariff, battery, history, end, day),
                    peak_kw // step_kw * step_kw,
                )
                for demand, peak_kw in charges
            )
            levels.append((day, tuple(kws)))
        return tuple(levels)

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
