"""Fits a model's chain by name, and says when it is due to be fitted again."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, tzinfo

import numpy as np

from controller.errors import UserError
from controller.history import RECORD_DAYS, History, Series
from controller.models.chain import PriceModel
from controller.models.correction import Correction
from controller.models.forecast import as_heard
from controller.models.names import DAY_AHEAD, FORESIGHT, LEARNED, TREND
from controller.models.outlook import Outlook, outlook_for
from controller.models.paper import DayAheadModel, PaperModel, Variant
from controller.models.trend import TrendModel
from controller.timegrid import DAY, PER_DAY, day_of, days_between, interval_on

_FEWEST_DAYS = 7
FIRST_FIT_DAYS = 30
REFIT_HOUR = 12


@dataclass(frozen=True)
class Fitting:
    """Which model is fitted, on how much, and how often."""

    name: str = TREND
    node_width: float = 10.0
    summer_days: tuple[int, int] = (124, 284)
    training_days: int = 1826
    refit_days: int | None = None
    """Zero is never. By default it is monthly, and for the paper's models never."""

    @property
    def is_fitted(self) -> bool:
        return self.name not in (DAY_AHEAD, FORESIGHT)

    @property
    def refit_every_days(self) -> int:
        default = 30 if self.name in (LEARNED, TREND) else 0
        return (default if self.refit_days is None else self.refit_days) if self.is_fitted else 0


@dataclass(frozen=True)
class Model:
    """Two are equal when they were fitted in the same way on the same prices."""

    name: str = DAY_AHEAD
    until: date | None = None
    """The first day that it has not seen."""
    days: float = 0.0
    """How many days' worth of prices it has seen."""
    checksum: int = 0
    prices: PriceModel = field(default=DayAheadModel(), compare=False)
    correction: Correction | None = field(default=None, compare=False)
    on_forecasts: PriceModel | None = field(default=None, compare=False)
    """The chain for a baseline that has a forecast in it, once enough of them have been heard."""


def refit_is_due(fitting: Fitting, model: Model, interval: int, zone: tzinfo) -> bool:
    if not fitting.refit_every_days or model.until is None:
        return False
    return interval >= interval_on(model.until + fitting.refit_every_days * DAY, zone, REFIT_HOUR)


def has_history_to_fit(
    fitting: Fitting,
    model: Model,
    count_prices: Callable[[int, int], int],
    until: date,
    zone: tzinfo,
) -> bool:
    """It must be new, recent enough to vouch for the clock, and not far too short."""
    end = interval_on(until, zone)
    unseen = interval_on(model.until, zone) if model.until else 0
    if not count_prices(max(unseen, end - FIRST_FIT_DAYS * PER_DAY), end):
        return False
    if model.until is None:
        return count_prices(0, end) >= FIRST_FIT_DAYS * PER_DAY
    least_days = min(FIRST_FIT_DAYS, model.days, fitting.training_days / 2)
    return count_prices(end - fitting.training_days * PER_DAY, end) >= least_days * PER_DAY


def has_more_history(
    fitting: Fitting, model: Model, count_prices: Callable[[int, int], int], zone: tzinfo
) -> bool:
    """Whether much of its own past has come since it was fitted, as it does from a feed."""
    end = interval_on(model.until, zone) if model.until else 0
    days = count_prices(end - fitting.training_days * PER_DAY, end) / PER_DAY
    return days > 1.1 * model.days + _FEWEST_DAYS


def training_outlook(history: History, until: date, zone: tzinfo) -> Outlook:
    """The outlook of each day that has passed, as it stood when that day was planned."""
    first = day_of(history.real_time.start, zone) if len(history.real_time.values) else until
    return outlook_for(history, days_between(min(first, until - DAY), until - DAY), zone)


def train(
    fitting: Fitting, real_time: Series, outlook: Outlook, until: date, zone: tzinfo
) -> Model:
    """Fits the chain on the latest `training_days` of prices before `until`."""
    if not fitting.is_fitted:
        return Model(fitting.name)
    known, _ = real_time.before(interval_on(until, zone)).known()
    end = int(known[-1]) + 1 if len(known) else outlook.start
    outlook = outlook.between(end - fitting.training_days * PER_DAY, end)
    prices = real_time.window(outlook.start, outlook.end)

    usable = ~np.isnan(prices - outlook.day_ahead)
    days = int(usable.sum()) / PER_DAY
    if (usable[1:] & usable[:-1]).sum() < (_FEWEST_DAYS - 1) * PER_DAY:
        raise UserError(
            f"too little history to train {fitting.name}: there are {days:.1f} days of prices "
            f"before {until}, and it needs {_FEWEST_DAYS} in unbroken runs. Give more history, or "
            f"use the model {DAY_AHEAD}, which needs none"
        )
    fitted: PriceModel
    if fitting.name in (LEARNED, TREND):
        fitted = TrendModel.fit(outlook, prices)
    else:
        variant = Variant(fitting.name, fitting.summer_days)
        fitted = PaperModel.fit(variant, fitting.node_width, outlook, prices)
    checksum = zlib.crc32(
        (prices - outlook.day_ahead).tobytes(), zlib.crc32(repr(fitting).encode())
    )
    return Model(fitting.name, until, days, checksum, fitted)


def with_forecasts(
    fitting: Fitting, model: Model, history: History, past: Outlook, end: int
) -> Model:
    """Fits a second chain, on how wrong the forecasts before `end` have been."""
    past = past.between(end - min(fitting.training_days, RECORD_DAYS) * PER_DAY, end)
    heard = history.heard.after(history.issues, past.start, past.end)
    prices = history.real_time.window(past.start, past.end)
    known = np.count_nonzero(~np.isnan(heard.prices[0] + prices + past.smoothed))
    if not isinstance(model.prices, TrendModel) or known < _FEWEST_DAYS * PER_DAY:
        return model
    baseline = as_heard(replace(history, heard=heard), past)
    checksum = zlib.crc32(baseline.smoothed.tobytes(), model.checksum)
    return replace(model, checksum=checksum, on_forecasts=TrendModel.fit(baseline, prices))
