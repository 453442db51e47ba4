"""One backtest: a strategy, and the days that it trades."""

from dataclasses import dataclass
from datetime import date

from controller.errors import UserError
from controller.history import History
from controller.policy.strategy import Strategy
from controller.timegrid import DAY, PER_DAY, day_of, days_between, interval_on

START_SOC_PERCENT = 50.0


@dataclass(frozen=True)
class Trial:
    strategy: Strategy
    first_day: date
    until: date
    on_bids: bool = False

    @property
    def days(self) -> list[date]:
        return days_between(self.first_day, self.until - DAY)

    @property
    def start_soc_percent(self) -> float:
        return self.strategy.terms.battery.within_limits(START_SOC_PERCENT)


def trial_on(
    history: History, strategy: Strategy, first_day: date, until: date | None, on_bids: bool = False
) -> Trial:
    """Checks the period against the prices, and ends it where they do."""
    zone = strategy.zone
    known = history.traded_intervals()
    if until is not None and until <= first_day:
        raise UserError(f"--test-until {until} must be after --test-from {first_day}")
    first, last = day_of(int(known[0]), zone), day_of(int(known[-1]), zone)
    until = min(until or date.max, last + DAY)
    inside = (known >= interval_on(first_day, zone)) & (known < interval_on(until, zone))
    if first_day < first or not inside.any():
        raise UserError(
            f"there are no real-time prices to test on from {first_day}: the files run from "
            f"{first} to {last}"
        )
    return Trial(strategy, first_day, until, on_bids)


def last_days(history: History, strategy: Strategy, count: int) -> Trial:
    """Up to the last day that has at least half of its prices."""
    known = history.traded_intervals()
    last = day_of(int(known[max(len(known) - PER_DAY // 2, 0)]), strategy.zone)
    return Trial(strategy, last - (count - 1) * DAY, last + DAY)
