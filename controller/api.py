"""The public Python interface: `bess prices`, `backtest` and `compare`, with DataFrames.

The names in `__all__` are kept from release to release. Every other module is internal.
"""

import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, tzinfo
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict, TypeVar, Unpack

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError
from threadpoolctl import threadpool_limits

from controller.backtest.assumptions import describe_battery
from controller.backtest.compare import Choices, outcome_of, variations
from controller.backtest.comparison_report import payback_doubts
from controller.backtest.dispatch_file import dispatch_columns
from controller.backtest.score import Score as Summary
from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial, doubts, trial_for
from controller.errors import UserError
from controller.files import read
from controller.files.cells.unpack import Source
from controller.files.options import ReadOptions
from controller.files.write import columns_of
from controller.history import History
from controller.settings.load import load_settings
from controller.settings.section import find_zone
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from controller.timegrid import INTERVAL_S

__all__ = ["Result", "Summary", "UserError", "backtest", "compare", "read_forecasts", "read_prices"]


class _Options(TypedDict, total=False):
    location: str
    nmi: str
    timezone: str
    time_column: str
    clock_column: str
    period_column: str
    rt_column: str
    da_column: str
    load_column: str
    solar_column: str
    location_column: str
    stamps: Literal["start", "end"]
    price_unit: Literal["MWh", "kWh", "c/kWh"]
    meter_unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"]
    date_order: Literal["dmy", "mdy", "ymd"]
    decimal: Literal["point", "comma"]
    duplicates: Literal["first", "last", "neither"]
    encoding: str


class _Choices(TypedDict, total=False):
    model: Sequence[str]
    energy_kwh: Sequence[float]
    power_kw: Sequence[float]
    installed_cost: Sequence[float]
    discharge_cost: Sequence[float]
    training_days: Sequence[int]
    soc_segments: Sequence[int]


_Settings = str | PathLike[str] | Mapping[str, Any] | None
_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class Result:
    summary: Summary
    """Its fields are the keys of `bess backtest --json`."""
    dispatch: pd.DataFrame
    """The table of `bess backtest --dispatch`."""


def read_prices(*paths: str | PathLike[str], **options: Unpack[_Options]) -> pd.DataFrame:
    """The table that `bess prices` prints. The options are that command's."""
    table = _read_files("read_prices", paths, options)
    left_out = ["the files' price forecasts are left out; read_forecasts() reads them"]
    _warn([*table.warnings, *(left_out if table.history.issues else [])])
    start, end = table.history.span()
    columns = {name: each.window(start, end) for name, each in columns_of(table.history).items()}
    return _frame(columns, start, table.zone or UTC)


def read_forecasts(*paths: str | PathLike[str], **options: Unpack[_Options]) -> pd.DataFrame:
    """The files' price forecasts, with a row for each issue and five minutes."""
    table = _read_files("read_forecasts", paths, options)
    _warn(table.warnings)
    if not (issues := table.history.issues):
        raise UserError("the files have no columns issued, interval_start and forecast_price")
    intervals, prices = zip(*(issue.prices.known() for issue in issues), strict=True)
    issued = np.repeat([issue.issued for issue in issues], list(map(len, intervals)))
    seconds = {"issued": issued, "interval_start": np.concatenate(intervals) * INTERVAL_S}
    times = {name: pd.to_datetime(each, unit="s", utc=True) for name, each in seconds.items()}
    return pd.DataFrame({**times, "forecast_price": np.concatenate(prices)})


def _read_files(
    caller: str, paths: Iterable[str | PathLike[str]], options: _Options
) -> read.PriceTable:
    checked = _checked(caller, ReadOptions, _Options, options)
    return read.read_prices([Path(path).expanduser() for path in paths], checked)


def backtest(
    prices: pd.DataFrame,
    settings: _Settings = None,
    *,
    test_from: date | str | None = None,
    test_until: date | str | None = None,
    forecasts: pd.DataFrame | None = None,
) -> Result:
    """Trains before `test_from`, and trades from that day until the day before `test_until`.

    `prices` is like what `read_prices` gives. `settings` is a settings file, or its sections as a
    dictionary. Without them, the battery is the base one. `forecasts` is like what
    `read_forecasts` gives, at any step up to an hour.
    """
    site = _settings(settings)
    if settings is not None and (missing := site.battery.missing()):
        battery = describe_battery(site.battery.build(), site.money)
        _warn([f"there is no {' or '.join(missing)}, so the base battery fills in: {battery}"])
    history, trial, found = _trial(
        prices, forecasts, site, site.battery.build().rating_kw, test_from, test_until
    )
    _warn(found)
    # The command has one thread. More would sum in another order, and a fit magnifies that.
    with threadpool_limits(1, "blas"):
        traded = replay(history, trial)
    columns = dispatch_columns(traded, trial.strategy.terms)
    return Result(score(traded, trial), _frame(columns, traded.start, trial.strategy.zone))


def compare(
    prices: pd.DataFrame,
    settings: _Settings = None,
    *,
    test_from: date | str | None = None,
    test_until: date | str | None = None,
    forecasts: pd.DataFrame | None = None,
    **choices: Unpack[_Choices],
) -> pd.DataFrame:
    """The table of `bess compare --csv`: a row for each combination of the lists given.

    The first arguments are those of `backtest`. The backtests run one by one, in this process.
    """
    site, chosen = _settings(settings), _checked("compare", Choices, _Choices, choices)
    chosen = chosen.checked(site)
    history, trial, found = _trial(
        prices, forecasts, site, chosen.largest_kw(site), test_from, test_until
    )
    _warn(found)
    with threadpool_limits(1, "blas"):
        outcomes = [outcome_of(history, each) for each in variations(trial, site, chosen)]
    _warn(payback_doubts(outcomes))
    return pd.DataFrame([outcome.row() for outcome in outcomes])


def _checked(function: str, kind: type[_Kind], keys: Any, given: Mapping[str, object]) -> _Kind:
    if unknown := given.keys() - keys.__optional_keys__:
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")
    try:
        return TypeAdapter(kind).validate_python(given)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        said = problem["msg"].replace("Input", name)
        raise UserError(said if name in said else f"{name}: {said}") from None


def _settings(settings: _Settings) -> Settings:
    if isinstance(settings, Mapping):
        return load_settings(None, **settings)
    return load_settings(None if settings is None else Path(settings).expanduser())


def _trial(
    prices: pd.DataFrame,
    forecasts: pd.DataFrame | None,
    site: Settings,
    battery_kw: float,
    test_from: date | str | None,
    test_until: date | str | None,
) -> tuple[History, Trial, list[str]]:
    """With what to warn of."""
    first, until = _day("test_from", test_from), _day("test_until", test_until)
    table, zone = _read_frame(prices, forecasts, site, battery_kw)
    trial = trial_for(table.history, site, zone, first, until)
    found = [*table.warnings, *site.tariff.doubts(), *doubts(table.history, trial)]
    if until and trial.until < until:
        found.append(f"the prices run out, so the test ends before {trial.until}")
    return table.history, trial, found


def _read_frame(
    prices: pd.DataFrame, forecasts: pd.DataFrame | None, site: Settings, battery_kw: float
) -> tuple[read.PriceTable, tzinfo]:
    """It goes through the reader of files, so it has their meaning and gets all their checks."""
    knows_prices = strategy_of(site).terms.knows_prices
    if not isinstance(prices, pd.DataFrame) or not (knows_prices or "rt_price" in prices.columns):
        raise UserError("prices must be a DataFrame with a column rt_price, in money per MWh")
    if not isinstance(index := prices.index, pd.DatetimeIndex) or index.tz is None:
        raise UserError(
            "the index of prices must be each interval's start, with a time zone; see pandas' "
            "set_index and tz_localize"
        )
    try:
        zone = find_zone(site.site.timezone or str(index.tz))
    except UserError:
        raise UserError(
            f"the index's zone, {index.tz}, does not say when the clocks change; set "
            "site.timezone, or give the index a zone such as America/New_York with tz_convert"
        ) from None
    stamps = np.datetime_as_string(index.tz_convert(None).to_numpy("M8[s]"), timezone="UTC")
    text = prices.set_axis(stamps).to_csv(index_label="interval_start")
    texts = {"the DataFrame": text}
    if forecasts is not None:
        names = ["issued", "interval_start", "forecast_price"]
        if not isinstance(forecasts, pd.DataFrame) or not set(names) <= set(forecasts.columns):
            raise UserError(f"forecasts must be a DataFrame with the columns {', '.join(names)}")
        texts["the forecasts"] = forecasts[names].to_csv(index=False)
    sources = [
        Source(name, io.BufferedReader(io.BytesIO(it.encode()))) for name, it in texts.items()
    ]
    return read.read_sources(sources, ReadOptions(timezone=zone.key, battery_kw=battery_kw)), zone


def _frame(columns: Mapping[str, Any], start: int, zone: tzinfo) -> pd.DataFrame:
    frame, first = pd.DataFrame(columns), pd.Timestamp(start * INTERVAL_S, unit="s", tz=zone)
    index = pd.date_range(first, periods=len(frame), freq=f"{INTERVAL_S}s", name="interval_start")
    return frame.set_axis(index)


def _day(name: str, day: date | str | None) -> date | None:
    if day is None:
        return None
    try:
        return date.fromisoformat(str(day).partition(" 00:00:00")[0])  # pandas' days are midnights
    except ValueError:
        raise UserError(f"{name} {day!r} is not a date such as 2024-07-01") from None


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
