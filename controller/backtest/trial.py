"""One backtest: a strategy, and the days that it trades."""

from dataclasses import dataclass, replace
from datetime import date, tzinfo

import numpy as np

from controller.errors import UserError
from controller.history import History, Numbers
from controller.models.training import FIRST_FIT_DAYS
from controller.money import Money
from controller.policy.decide import Timing
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from controller.timegrid import DAY, INTERVAL_S, PER_DAY, day_of, days_between, interval_on

START_SOC_PERCENT = 50.0


@dataclass(frozen=True)
class Trial:
    strategy: Strategy
    first_day: date
    until: date
    on_bids: bool = False
    price_delay_s: float = 0.0
    """How far into its interval each price comes."""
    timing: Timing = Timing()
    money: Money = Money()

    @property
    def days(self) -> list[date]:
        return days_between(self.first_day, self.until - DAY)

    @property
    def span(self) -> tuple[int, int]:
        """The first interval, and the one after the last."""
        zone = self.strategy.zone
        return interval_on(self.first_day, zone), interval_on(self.until, zone)

    @property
    def start_soc_percent(self) -> float:
        return self.strategy.terms.battery.within_limits(START_SOC_PERCENT)


def trial_for(
    history: History,
    settings: Settings,
    zone: tzinfo,
    first_day: date | None,
    until: date | None = None,
    on_bids: bool = False,
    price_delay_s: float = 0.0,
) -> Trial:
    if not 0 <= price_delay_s < INTERVAL_S:
        raise UserError(
            f"--price-delay must be from 0 to under {INTERVAL_S} seconds, not {price_delay_s:g}; "
            "for prices that come after their interval, use --late-prices"
        )
    strategy = strategy_of(settings, zone)
    if first_day is None:
        first_day, last_day = _days_to_test(history, strategy)
        until = until or last_day + DAY
    trial = trial_on(history, strategy, first_day, until, on_bids)
    timing = Timing(price_wait_s=settings.control.price_wait_s)
    price_delay_s *= not strategy.terms.knows_prices
    return replace(trial, price_delay_s=price_delay_s, timing=timing, money=settings.money)


def _days_to_test(history: History, strategy: Strategy) -> tuple[date, date]:
    """All that have readings, up to a year of them, after enough prices for a first fit."""
    zone, terms = strategy.zone, strategy.terms
    priced = tested = strategy.priced_intervals(history)
    metered = np.union1d(history.load.known()[0], history.solar.known()[0])
    if terms.connection.behind_meter and len(metered):
        tested = metered
    last = day_of(min(priced[-1], tested[-1]), zone)
    trained = day_of(priced[0], zone) + (0 if terms.knows_prices else FIRST_FIT_DAYS) * DAY
    first = max(day_of(tested[0], zone), trained, last - 364 * DAY)
    if first > last:
        begins = day_of(tested[0], zone)
        raise UserError(
            f"the prices run from {day_of(priced[0], zone)} to {day_of(priced[-1], zone)}; to "
            f"test from {begins}, they must cover it and the {FIRST_FIT_DAYS} days before"
        )
    return first, last


def trial_on(
    history: History, strategy: Strategy, first_day: date, until: date | None, on_bids: bool = False
) -> Trial:
    """Checks the period against the prices, and ends it where they do."""
    zone, known = strategy.zone, strategy.priced_intervals(history)
    if until is not None and until <= first_day:
        raise UserError(f"--test-until {until} must be after --test-from {first_day}")
    first, last = day_of(int(known[0]), zone), day_of(int(known[-1]), zone)
    until = min(until or date.max, last + DAY)
    inside = (known >= interval_on(first_day, zone)) & (known < interval_on(until, zone))
    if first_day < first or not inside.any():
        raise UserError(
            f"there are no prices to test on from {first_day}: the files run from {first} to {last}"
        )
    trial = Trial(strategy, first_day, until, on_bids)
    if strategy.terms.connection.behind_meter:
        _check_meter(history, trial)
    return trial


def metered_kw(history: History, start: int, end: int) -> tuple[Numbers, Numbers]:
    """The load and the solar. A site may lack either, or both."""
    load, solar = (
        past.window(start, end) if past.count(past.start, past.end) else np.zeros(end - start)
        for past in (history.load, history.solar)
    )
    return load, solar


def doubts(history: History, trial: Trial) -> list[str]:
    """What does not stop a backtest, but makes it mean less than it seems to."""
    found, (start, end) = [], trial.span
    usable = trial.strategy.usable(history).issues
    if history.issues and not any(start <= issue.known_from < end for issue in usable):
        why = "none was issued during the test" if usable else "the settings have no use for them"
        found.append(f"the files have price forecasts, but {why}")
    if not trial.strategy.terms.connection.behind_meter:
        if len(history.load.values) or len(history.solar.values):
            found.append(
                "the files have load or solar, which is left out without grid.behind_meter = true"
            )
        return found
    net_kw = np.subtract(*metered_kw(history, *trial.span))
    if gaps := np.isnan(net_kw).sum():
        found.append(
            f"{gaps:,} intervals of the test have no load or no solar; in them the battery rests, "
            "and nothing is billed"
        )
    versions = trial.strategy.terms.tariff.versions
    shortest = min((each.intervals for tariff in versions for each in tariff.demands), default=0)
    load_kw = history.load.window(*trial.span)
    steady = np.diff(np.flatnonzero(np.abs(np.diff(load_kw)) > 0))
    if (
        shortest
        and len(steady)
        and (step := int(np.quantile(steady, 0.25, method="lower"))) > shortest
    ):
        found.append(
            f"the load changes only every {5 * step} minutes, but a demand charge counts the mean "
            f"of {5 * shortest}: the real peaks are higher than those that are billed here"
        )
    return found


def _check_meter(history: History, trial: Trial) -> None:
    zone, spans = trial.strategy.zone, []
    for name, past in (("load_kw", history.load), ("solar_kw", history.solar)):
        if len(known := past.known()[0]):
            spans.append(f"{name} runs from {day_of(known[0], zone)} to {day_of(known[-1], zone)}")
    if not spans:
        raise UserError(
            "grid.behind_meter is set, but the files have no meter history: give columns load_kw "
            "and solar_kw, beside the prices or in a file of their own"
        )
    if np.isnan(np.add(*metered_kw(history, *trial.span))).all():
        raise UserError(
            f"there is no meter history to test on from {trial.first_day}: {', and '.join(spans)}"
        )


def last_days(history: History, strategy: Strategy, count: int) -> Trial:
    """Up to the last day that has at least half of its prices."""
    known = history.traded_intervals()
    last = day_of(int(known[max(len(known) - PER_DAY // 2, 0)]), strategy.zone)
    return Trial(strategy, last - (count - 1) * DAY, last + DAY)
