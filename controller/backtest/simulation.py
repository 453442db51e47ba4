"""Trades through history with the daemon's `decide()`, planning and refitting when it would."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from controller.backtest.trial import Trial, metered_kw
from controller.errors import UserError
from controller.history import History, Prices
from controller.learning.fitting import fit_model
from controller.models.names import FORESIGHT, LEARNED, TREND
from controller.models.profiles import is_settled
from controller.models.training import (
    REFIT_HOUR,
    has_history_to_fit,
    refit_is_due,
    training_outlook,
)
from controller.policy.band import Meter
from controller.policy.decide import Decision, Reading, Reason, Snapshot, decide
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
_FIRST_FIT_LIKE_DAYS = 100
"""In time taken, for `learned`."""


@dataclass(frozen=True)
class Dispatch:
    """One entry for each interval from `start` on. The SoC is that at the interval's start."""

    start: int
    prices: Prices
    power_kw: Prices
    soc_percent: Prices
    reasons: list[Reason]
    load_kw: Prices | None = None
    """Behind a meter."""
    solar_kw: Prices | None = None
    parts: tuple[tuple[float, Prices], ...] = ()
    """With a price delay: each part's hours and powers, of which `power_kw` is the mean."""
    caveat: str | None = None
    """Why `learned` began nearer to `trend` than it might."""


def replay(history: History, trial: Trial, report: Progress = lambda done, total: None) -> Dispatch:
    if trial.on_bids and trial.strategy.recipe.name == LEARNED:
        strategy = replace(trial.strategy, recipe=replace(trial.strategy.recipe, name=TREND))
        dispatch = replay(history, replace(trial, strategy=strategy), report)
        return replace(dispatch, caveat="bids leave out the learned correction")
    lead = _FIRST_FIT_LIKE_DAYS if trial.strategy.recipe.name == LEARNED else 0
    whole = lead + len(trial.days)
    history = trial.strategy.usable(history)
    site = _Site(history, trial, lambda done, total: report(lead * done // total, whole))
    for done, day in enumerate(trial.days, lead + 1):
        site.trade(day)
        report(done, whole)
    return replace(site.battery.dispatch(), caveat=site.caveat)


def self_consume(like: Dispatch, trial: Trial) -> Dispatch:
    """The same site with no plan, which leaves the battery to follow the load."""
    battery = _Battery(replace(trial, price_delay_s=0), like.prices, like.load_kw, like.solar_kw)
    battery.follow([None] * len(like.prices), has_plan=False, budget_kwh=math.inf)
    return battery.dispatch()


class _Battery:
    """Does exactly what `decide()` says."""

    def __init__(
        self, trial: Trial, prices: Prices, load_kw: Prices | None, solar_kw: Prices | None
    ) -> None:
        self._trial, self._prices, self._metered = trial, prices, (load_kw, solar_kw)
        self._start = trial.span[0]
        self._socs, self._reasons = [trial.start_soc_percent], list[Reason]()
        self._powers_kw: list[float] = []
        self._previous: Decision | None = None
        delay_s = trial.price_delay_s
        self._cuts_s = sorted({0.0, min(trial.timing.price_wait_s, delay_s), delay_s, INTERVAL_S})

    def follow(
        self,
        offered: Iterable[Offer | None],
        has_plan: bool,
        budget_kwh: float,
        on_discharge: Callable[[float], None] = lambda kwh: None,
    ) -> None:
        """Goes through the next intervals, one for each offer."""
        terms, timing, delay_s = (
            self._trial.strategy.terms,
            self._trial.timing,
            self._trial.price_delay_s,
        )
        battery, connection, soc, previous = terms.battery, terms.connection, self._socs[-1], None
        (load_kw, solar_kw), meter = self._metered, None
        parts = [
            (start_s, (end_s - start_s) / 3600, timing._replace(setpoint_valid_s=end_s - start_s))
            for start_s, end_s in pairwise(self._cuts_s)
        ]
        for row, offer in enumerate(offered, len(self._reasons)):
            for start_s, hours, timing in parts:
                now = (self._start + row) * INTERVAL_S + start_s
                if load_kw is not None and solar_kw is not None:
                    load, solar = load_kw.item(row), solar_kw.item(row)
                    meter = None if math.isnan(load + solar) else Meter(load, solar, now)
                if delay_s and self._previous:  # a heartbeat has kept it in force until now
                    previous = self._previous._replace(at=now, valid_until=now + 1, reading=None)
                known = offer if start_s >= delay_s else None
                site = Snapshot(
                    battery, Reading(soc, now), has_plan, known, budget_kwh,
                    previous=previous, timing=timing, connection=connection, meter=meter,
                    hardware=self._trial.strategy.hardware,
                )  # fmt: skip
                self._previous = decision = decide(site, now)
                self._powers_kw.append(power_kw := decision.power_kw)
                if power_kw:
                    soc = battery.within_limits(battery.soc_after(soc, power_kw, hours))
                if power_kw > 0:
                    on_discharge(power_kw * hours)
                    budget_kwh -= power_kw * hours
            self._socs.append(soc)
            self._reasons.append(decision.reason)

    def dispatch(self) -> Dispatch:
        shares = np.diff(self._cuts_s) / INTERVAL_S
        powers_kw = np.array(self._powers_kw).reshape(-1, len(shares))
        parts = tuple(zip(shares * INTERVAL_H, powers_kw.T, strict=True)) if shares[0] < 1 else ()
        socs = np.array(self._socs[:-1])
        return Dispatch(
            self._start,
            self._prices,
            powers_kw @ shares,
            socs,
            self._reasons,
            *self._metered,
            parts,
        )


class _Site:
    def __init__(self, history: History, trial: Trial, report: Progress) -> None:
        self._history, self._trial = history, trial
        self._strategy, self._zone = trial.strategy, trial.strategy.zone
        recipe = self._strategy.recipe
        last_fit = trial.until if recipe.refit_every_days else trial.first_day
        self._past = training_outlook(history, last_fit, self._zone)
        self._model = fit_model(
            self._strategy, history, trial.first_day, past=self._past, report=report
        )
        caveat = self._strategy.caveat(self._model)
        self.caveat = caveat and f"at the start, {caveat}"
        self._plan: Plan | None = None
        self._bids: dict[int, Thresholds] = {}
        self._discharged_kwh: dict[date, float] = {}
        self._behind_meter = self._strategy.terms.connection.behind_meter
        metered = metered_kw(history, *trial.span) if self._behind_meter else (None, None)
        self.battery = _Battery(trial, history.real_time.window(*trial.span), *metered)

    def trade(self, today: date) -> None:
        day = operating_day(today, self._zone)
        noon, deadline = (
            interval_on(today, self._zone, hour) for hour in (PUBLICATION_HOUR, DEADLINE_HOUR)
        )
        self._discharged_kwh[today] = 0.0
        moments = {day.start, noon, deadline, day.end}
        if self._behind_meter and not all(
            is_settled(self._history, each, self._zone) for each in (today, today + DAY)
        ):
            moments |= {now for now in range(day.start, day.end) if now % PER_HOUR == 0}
        for start, end in pairwise(sorted(moments)):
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
                self._model = fit_model(
                    self._strategy, self._history, today, self._model, self._past
                )

    def _replan(self, now: int, published_until: int) -> None:
        history = self._history
        known = replace(
            history,
            real_time=history.real_time.before(now),
            day_ahead=history.day_ahead.before(published_until),
            load=history.load.before(now),
            solar=history.solar.before(now),
        )
        request = self._strategy.request(self._model, known, self._discharged_kwh, now)
        if request and self._model.name == FORESIGHT:
            real = history.real_time.window(request.outlook.start, request.outlook.end)
            request = replace(request, outlook=replace(request.outlook, day_ahead=real))
            if self._behind_meter:
                load, solar = metered_kw(history, now, request.outlook.end)
                request = replace(request, load_kw=load, solar_kw=solar)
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
        def count(kwh: float) -> None:
            self._discharged_kwh[today] += kwh

        has_plan = bool(self._plan and self._plan.covers(start))
        budget_kwh = self._strategy.budget_kwh(self._discharged_kwh, today)
        self.battery.follow(offered, has_plan, budget_kwh, count)
