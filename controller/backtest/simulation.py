"""Trades through history with the daemon's `decide()`, planning and refitting when it would."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from controller.backtest.trial import Trial
from controller.errors import UserError
from controller.history import History, Prices
from controller.models.names import FORESIGHT
from controller.models.training import (
    REFIT_HOUR,
    has_history_to_fit,
    refit_is_due,
    train,
    training_outlook,
)
from controller.policy.decide import Reading, Reason, Snapshot, decide
from controller.policy.offers import Offer, offer_at, offers
from controller.policy.thresholds import Thresholds
from controller.timegrid import (
    DAY,
    INTERVAL_H,
    INTERVAL_S,
    PER_HOUR,
    interval_on,
    operating_day,
)
from controller.valuation.backward_pass import make_plan
from controller.valuation.plan import DEADLINE_HOUR, PUBLICATION_HOUR, Plan

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Dispatch:
    """One entry for each interval from `start` on. The SoC is that at the interval's start."""

    start: int
    prices: Prices
    power_kw: Prices
    soc_percent: Prices
    reasons: list[Reason]


def replay(history: History, trial: Trial, report: Progress = lambda done, total: None) -> Dispatch:
    site = _Site(trial.strategy.usable(history), trial)
    for done, day in enumerate(trial.days, 1):
        site.trade(day)
        report(done, (trial.until - trial.first_day).days)
    return site.dispatch


class _Site:
    def __init__(self, history: History, trial: Trial) -> None:
        self._history, self._trial = history, trial
        self._strategy, self._zone = trial.strategy, trial.strategy.zone
        recipe = self._strategy.recipe
        last_fit = trial.until if recipe.refit_every_days else trial.first_day
        self._past = training_outlook(history, last_fit, self._zone)
        self._model = train(recipe, history.real_time, self._past, trial.first_day, self._zone)
        self._plan: Plan | None = None
        self._bids: dict[int, Thresholds] = {}
        self._soc = trial.start_soc_percent
        self._discharged_kwh: dict[date, float] = {}
        start, end = (interval_on(day, self._zone) for day in (trial.first_day, trial.until))
        prices = history.real_time.window(start, end)
        self.dispatch = Dispatch(start, prices, np.zeros(end - start), np.zeros(end - start), [])

    def trade(self, today: date) -> None:
        day = operating_day(today, self._zone)
        noon, deadline = (
            interval_on(today, self._zone, hour) for hour in (PUBLICATION_HOUR, DEADLINE_HOUR)
        )
        self._discharged_kwh[today] = 0.0
        for start, end in pairwise([day.start, noon, deadline, day.end]):
            published_until = interval_on(today + 2 * DAY, self._zone) if start >= noon else day.end
            self._refit(today, start)
            self._replan(start, published_until)
            self._follow(today, start, self._offers(start, end, day.start))

    def _refit(self, today: date, now: int) -> None:
        """Tried once a day. If it cannot be done the old model stays, as it does at a site."""
        recipe, prices, zone = self._strategy.recipe, self._history.real_time, self._zone
        if (
            now == interval_on(today, zone, REFIT_HOUR)
            and refit_is_due(recipe, self._model, now, zone)
            and has_history_to_fit(recipe, self._model, prices.count, today, zone)
        ):
            with contextlib.suppress(UserError):
                self._model = train(recipe, prices, self._past, today, zone)

    def _replan(self, now: int, published_until: int) -> None:
        history = self._history
        known = History(history.real_time.before(now), history.day_ahead.before(published_until))
        request = self._strategy.request(self._model, known, self._discharged_kwh, now)
        if request and self._model.name == FORESIGHT:
            real = history.real_time.window(request.outlook.start, request.outlook.end)
            request = replace(request, outlook=replace(request.outlook, day_ahead=real))
        if request and not (self._plan and self._plan.serves(request)):
            self._plan = make_plan(request)

    def _offers(self, start: int, end: int, midnight: int) -> Iterable[Offer | None]:
        if not (self._plan and self._plan.covers(start)):
            return [None] * (end - start)
        if self._trial.on_bids:
            return self._cleared_bids(self._plan, start, end, midnight)
        return offers(self._plan, self._history.real_time, start, end)

    def _cleared_bids(
        self, plan: Plan, start: int, end: int, midnight: int
    ) -> Iterator[Offer | None]:
        """One at a time, since a bid depends on the cycles used until it is fixed."""
        prices, lead = self._history.real_time, self._strategy.bidding.lead
        for now, price in enumerate(prices.window(start, end).tolist(), start):
            into_hour, hour = (now - midnight) % PER_HOUR, now + lead
            if (into_hour + lead) % PER_HOUR == 0 and plan.covers(hour):
                known = prices.before(now)
                self._bids[hour] = self._strategy.bid(plan, known, self._discharged_kwh, now, hour)
                self._bids = {at: bid for at, bid in self._bids.items() if at > now - PER_HOUR}
            bid = self._bids.get(now - into_hour)
            yield (
                offer_at(self._strategy.terms, now, price, bid) if bid and price == price else None
            )

    def _follow(self, today: date, start: int, offered: Iterable[Offer | None]) -> None:
        battery, dispatch, soc = self._strategy.terms.battery, self.dispatch, self._soc
        has_plan = bool(self._plan and self._plan.covers(start))
        budget_kwh = self._strategy.budget_kwh(self._discharged_kwh, today)
        for row, offer in enumerate(offered, start - dispatch.start):
            now = float((dispatch.start + row) * INTERVAL_S)
            decision = decide(
                Snapshot(battery, Reading(soc, now), has_plan, offer, budget_kwh), now
            )
            dispatch.soc_percent[row] = soc
            dispatch.reasons.append(decision.reason)
            if not (power_kw := decision.power_kw):
                continue
            dispatch.power_kw[row] = power_kw
            soc = battery.within_limits(battery.soc_after(soc, power_kw, INTERVAL_H))
            if power_kw > 0:
                self._discharged_kwh[today] += power_kw * INTERVAL_H
                budget_kwh -= power_kw * INTERVAL_H
        self._soc = soc
