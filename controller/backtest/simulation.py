"""Trades through history with the daemon's `decide()`, on the plans that it would have had."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise

import numpy as np

from controller.backtest.plan_schedule import PlanSchedule, Span
from controller.backtest.trial import Trial, metered_kw
from controller.demand import Peaks, imports_before
from controller.grid import settle
from controller.history import NOTHING, History, Numbers, Prices, Series
from controller.learning.fitting import Progress
from controller.models.names import LEARNED, TREND
from controller.policy.band import Meter
from controller.policy.decide import Decision, Reading, Reason, Snapshot, decide
from controller.policy.offers import Offer, offer_at, offers
from controller.policy.thresholds import Thresholds
from controller.tariff import Billed
from controller.timegrid import INTERVAL_H, INTERVAL_S, PER_HOUR, interval_on
from controller.valuation.plan import Plan

_FIRST_FIT_LIKE_DAYS = 100
"""In time taken, for `learned`."""


@dataclass(frozen=True)
class Dispatch:
    """One entry for each interval from `start` on. The SoC is that at the interval's start."""

    start: int
    prices: Prices
    power_kw: Numbers
    soc_percent: Numbers
    reasons: list[Reason]
    load_kw: Numbers = field(default_factory=lambda: np.zeros(0))
    solar_kw: Numbers = field(default_factory=lambda: np.zeros(0))
    parts: tuple[tuple[float, Numbers], ...] = ()
    """The hours and the powers of each part of an interval, which a price delay divides."""
    caveat: str | None = None
    """Why `learned` began nearer to `trend` than it might."""
    earlier_kw: Series = NOTHING
    """What was imported in the first month before `start`."""

    def __post_init__(self) -> None:
        for name in ("load_kw", "solar_kw"):
            object.__setattr__(self, name, np.resize(getattr(self, name), len(self.prices)))


def replay(history: History, trial: Trial, report: Progress = lambda done, total: None) -> Dispatch:
    if trial.on_bids and trial.strategy.fitting.name == LEARNED:
        strategy = replace(trial.strategy, fitting=replace(trial.strategy.fitting, name=TREND))
        dispatch = replay(history, replace(trial, strategy=strategy), report)
        return replace(dispatch, caveat="bids leave out the learned correction")
    lead = _FIRST_FIT_LIKE_DAYS if trial.strategy.fitting.name == LEARNED else 0
    whole = lead + len(trial.days)
    history = trial.strategy.usable(history)
    site = _Site(history, trial)
    schedule = PlanSchedule(
        history, trial, site.battery.peaks, lambda done, total: report(lead * done // total, whole)
    )
    for span, plan in schedule.plans(site.discharged_kwh):
        site.trade(span, plan)
        schedule.traded_until = site.battery.next_interval
        report(lead + (span.day - trial.first_day).days + 1, whole)
    return replace(site.battery.dispatch(), caveat=schedule.caveat, earlier_kw=site.earlier_kw)


def self_consume(like: Dispatch, trial: Trial) -> Dispatch:
    """The same site with no plan, which leaves the battery to follow the load."""
    battery = _Battery(replace(trial, price_delay_s=0), like.prices, like.load_kw, like.solar_kw)
    battery.follow([None] * len(like.prices), has_plan=False, budget_kwh=math.inf)
    return replace(battery.dispatch(), earlier_kw=like.earlier_kw)


class _Battery:
    """Does exactly what `decide()` says."""

    def __init__(self, trial: Trial, prices: Prices, load_kw: Numbers, solar_kw: Numbers) -> None:
        self._trial, self._prices, self._metered = trial, prices, (load_kw, solar_kw)
        self._start = trial.span[0]
        self._socs, self._reasons = [trial.start_soc_percent], list[Reason]()
        self._powers_kw: list[float] = []
        self._previous: Decision | None = None
        self.peaks: Peaks | None = None
        self.levels_kw: dict[date, tuple[float, ...]] = {}
        delay_s = trial.price_delay_s
        self._cuts_s = sorted({0.0, min(trial.timing.price_wait_s, delay_s), delay_s, INTERVAL_S})

    @property
    def next_interval(self) -> int:
        return self._start + len(self._reasons)

    def follow(
        self,
        offered: Iterable[Offer | None],
        has_plan: bool,
        budget_kwh: float,
        on_discharge: Callable[[float], None] = lambda kwh: None,
    ) -> None:
        """Goes through the next intervals, one for each offer, or until a peak rises."""
        strategy, timing = self._trial.strategy, self._trial.timing
        battery, connection = strategy.terms.battery, strategy.terms.connection
        load_kw, solar_kw = self._metered
        soc, delay_s = self._socs[-1], self._trial.price_delay_s
        parts = [
            (start_s, (end_s - start_s) / 3600, timing._replace(setpoint_valid_s=end_s - start_s))
            for start_s, end_s in pairwise(self._cuts_s)
        ]
        for row, offer in enumerate(offered, len(self._reasons)):
            ceiling = self.peaks.ceiling(self._start + row, self.levels_kw) if self.peaks else None
            imported_kwh = 0.0
            for start_s, hours, timing in parts:
                now = (self._start + row) * INTERVAL_S + start_s
                load, solar = load_kw.item(row), solar_kw.item(row)
                meter = None if math.isnan(load + solar) else Meter(load, solar, now)
                previous = self._previous
                if delay_s and previous:  # a heartbeat has kept it in force until now
                    previous = previous._replace(at=now, valid_until=now + 1, reading=None)
                known = offer if start_s >= delay_s else None
                site = Snapshot(
                    battery, Reading(soc, now), has_plan, known, budget_kwh,
                    previous=previous, timing=timing, connection=connection, meter=meter,
                    hardware=strategy.hardware, ceiling=ceiling,
                )  # fmt: skip
                self._previous = decision = decide(site, now)
                self._powers_kw.append(power_kw := decision.power_kw)
                if power_kw:
                    soc = battery.within_limits(battery.soc_after(soc, power_kw, hours))
                if power_kw > 0:
                    on_discharge(power_kw * hours)
                    budget_kwh -= power_kw * hours
                if ceiling:
                    grid_kw = settle(connection, power_kw, load, solar, Billed(0, 0)).grid_kw
                    imported_kwh += max(grid_kw, 0.0) * hours
            self._socs.append(soc)
            self._reasons.append(decision.reason)
            if self.peaks and self.peaks.add(self._start + row, imported_kwh / INTERVAL_H) > 1e-6:
                return

    def dispatch(self) -> Dispatch:
        shares = np.diff(self._cuts_s) / INTERVAL_S
        powers_kw = np.array(self._powers_kw).reshape(-1, len(shares))
        parts = tuple(zip(shares * INTERVAL_H, powers_kw.T, strict=True))
        means_kw, socs = powers_kw @ shares, np.array(self._socs[:-1])
        return Dispatch(
            self._start, self._prices, means_kw, socs, self._reasons, *self._metered, parts
        )


class _Site:
    def __init__(self, history: History, trial: Trial) -> None:
        self._history, self._trial, self._strategy = history, trial, trial.strategy
        self._bids: dict[int, Thresholds] = {}
        self.discharged_kwh = {trial.first_day: 0.0}
        metered = metered_kw(history, *trial.span)
        self.battery = _Battery(trial, history.real_time.window(*trial.span), *metered)
        tariff = self._strategy.terms.tariff
        self._net_kw = history.net_kw()
        self.earlier_kw = imports_before(tariff, history, trial.span[0])
        self.battery.peaks = Peaks(tariff, self.earlier_kw) if tariff.has_demand else None

    def trade(self, span: Span, plan: Plan | None) -> None:
        today, start, end = span
        offered: Iterable[Offer | None] = [None] * (end - start)
        if plan and self._trial.on_bids:
            offered = self._cleared_bids(plan, start, end, interval_on(today, self._strategy.zone))
        elif plan:
            offered = offers(plan, self._history.real_time, start, end, self._net_kw)
        self.battery.levels_kw = dict(plan.request.levels_kw) if plan else {}

        def count(kwh: float) -> None:
            self.discharged_kwh[today] += kwh

        self.discharged_kwh.setdefault(today, 0.0)
        budget_kwh = self._strategy.budget_kwh(self.discharged_kwh, today)
        self.battery.follow(offered, plan is not None, budget_kwh, count)

    def _cleared_bids(
        self, plan: Plan, start: int, end: int, midnight: int
    ) -> Iterator[Offer | None]:
        """One at a time, since a bid depends on the cycles used until it is fixed."""
        prices, lead = self._history.real_time, self._strategy.bidding.lead
        for now, price in enumerate(prices.window(start, end).tolist(), start):
            into_hour, hour = (now - midnight) % PER_HOUR, now + lead
            if (into_hour + lead) % PER_HOUR == 0 and plan.covers(hour):
                known = prices.before(now)
                self._bids[hour] = self._strategy.bid(plan, known, self.discharged_kwh, now, hour)
                self._bids = {at: bid for at, bid in self._bids.items() if at > now - PER_HOUR}
            bid = self._bids.get(now - into_hour)
            yield (
                offer_at(self._strategy.terms, now, price, bid) if bid and price == price else None
            )
