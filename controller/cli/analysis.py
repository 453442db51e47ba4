"""The commands that work on history: `train`, `backtest` and `compare`."""

import atexit
import contextlib
import gc
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime, tzinfo
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from controller.cli.file_options import PriceFiles, takes_price_files
from controller.cli.options import AsJson, ModelName, OptionalSite, parse_day
from controller.cli.terminal import note, progress
from controller.errors import UserError
from controller.models.names import find_model

if TYPE_CHECKING:
    from controller.backtest.trial import Trial
    from controller.history import History
    from controller.settings.site import Settings

commands = typer.Typer()
_COMPARED = "learned,trend,DB-Dep,BEN-DA"

TestFrom = Annotated[
    str, typer.Option(metavar="DATE", help="Train before this day, trade from it.")
]
TestUntil = Annotated[str | None, typer.Option(metavar="DATE", help="The day after the last.")]
OnBids = Annotated[bool, typer.Option("--bids", help="Trade on hour-ahead bids.")]
Late = Annotated[bool, typer.Option("--late-prices", help="Each price comes one interval late.")]
Delay = Annotated[
    float,
    typer.Option(metavar="SECONDS", help="The last power holds this long, until each price comes."),
]


@commands.command()
@takes_price_files
def train(
    files: PriceFiles,
    site: OptionalSite = None,
    model: ModelName = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day after the last.")
    ] = None,
) -> None:
    """Store a price history and a model fitted on it. A running daemon picks them up."""
    from controller.settings.strategy import strategy_of
    from controller.storage.directory import StateDirectory
    from controller.storage.seed_site import train_and_store

    end = parse_day("--until", until) if until else None
    settings = _settings(site, model)
    history, zone = _read(files, settings)
    if settings.grid.behind_meter and not len(history.load.values) + len(history.solar.values):
        note("note: the files have no load or solar, so the site will learn them from its meter")
    state = StateDirectory(settings.site.state_dir)
    strategy = strategy_of(settings, zone)
    with progress("Training") as report:
        fitted = train_and_store(history, strategy, end, state, report)
    if caveat := strategy.caveat(fitted):
        note(f"note: {caveat}")
    basis = f", fitted on {fitted.days:,.0f} days before {fitted.until}," if fitted.until else ""
    print(f"Stored {fitted.name}{basis} and its history in {state.path}")


@commands.command()
@takes_price_files
def backtest(
    files: PriceFiles,
    test_from: TestFrom,
    test_until: TestUntil = None,
    site: OptionalSite = None,
    model: ModelName = None,
    bids: OnBids = False,
    late_prices: Late = False,
    price_delay: Delay = 0,
    as_json: AsJson = False,
    dispatch: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write a row for each interval.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")
    ] = None,
) -> None:
    """Trade through history, knowing only what a site would have known."""
    # Walking Numba's many objects, during the run and again at exit, would take 7 % of the time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from controller.backtest.dispatch_file import write_dispatch
    from controller.backtest.score import score
    from controller.backtest.simulation import replay
    from controller.cli.result_tables import print_score

    for path in filter(None, (dispatch, report)):
        _check_output(path, [*files.paths, *filter(None, [site])])
    settings = _settings(site, model, late_prices)
    history, trial = _trial(files, settings, test_from, test_until, bids, price_delay)
    with progress(f"Trading with {trial.strategy.recipe.name}") as step:
        traded = replay(history, trial, step)
    if traded.caveat:
        note(f"note: {traded.caveat}")
    result = score(traded, trial)
    if dispatch:
        with _writing(dispatch) as out:
            write_dispatch(traded, trial.strategy.terms, trial.strategy.zone, out)
    if report:
        from controller.backtest.report import baseline_of, render_report

        with progress("Trading with no model, to compare") as step:
            baseline = baseline_of(history, trial, step)
        name = settings.site.name if site else "Base battery"
        source = ", ".join(path.name for path in files.paths[:3])
        source += " and more" if files.paths[3:] else ""
        with _writing(report) as out:
            out.write(render_report(name, source, history, trial, result, traded, baseline))
    if as_json:
        print(json.dumps(asdict(result)))
    else:
        print_score(result, trial)


@commands.command()
@takes_price_files
def compare(
    files: PriceFiles,
    test_from: TestFrom,
    test_until: TestUntil = None,
    site: OptionalSite = None,
    model: Annotated[str, typer.Option(metavar="A,B", help="Models.")] = _COMPARED,
    power_kw: Annotated[str, typer.Option(metavar="A,B", help="Power ratings.")] = "",
    discharge_cost: Annotated[str, typer.Option(metavar="A,B", help="Costs per MWh.")] = "",
    training_days: Annotated[str, typer.Option(metavar="A,B", help="Training spans.")] = "",
    soc_segments: Annotated[str, typer.Option(metavar="A,B", help="Grid sizes.")] = "",
    bids: OnBids = False,
    late_prices: Late = False,
    price_delay: Delay = 0,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV in place of a table.")] = False,
) -> None:
    """Backtest every combination of the values given, on all cores."""
    from controller.backtest.compare import Choices, score_all, variations
    from controller.cli.result_tables import print_comparison, write_comparison

    settings = _settings(site, None, late_prices)
    energy_kwh = settings.battery.build().energy_kwh
    choices = Choices(
        [find_model(name.strip()) for name in model.split(",")],
        _numbers("--power-kw", power_kw, energy_kwh / 200, energy_kwh * 12),
        _numbers("--discharge-cost", discharge_cost, 0, 1e6),
        [round(days) for days in _numbers("--training-days", training_days, 7, 7305)],
        [round(count) for count in _numbers("--soc-segments", soc_segments, 2, 2000)],
    )
    history, trial = _trial(files, settings, test_from, test_until, bids, price_delay)
    trials = variations(trial, choices)
    with progress(f"Running {len(trials)} backtests") as step:
        results = list(zip(trials, score_all(history, trials, step), strict=True))
    if as_csv:
        write_comparison(results, sys.stdout)
    else:
        print_comparison(results)


def _settings(path: Path | None, model: str | None, late_prices: bool = False) -> "Settings":
    from controller.backtest.assumptions import describe_battery
    from controller.settings.load import load_settings

    settings = load_settings(
        path,
        model={"name": find_model(model)} if model else {},
        market={"late_prices": True} if late_prices else {},
    )
    if missing := settings.battery.missing():
        cause = f"{path} has no {' or '.join(missing)}" if path else "no settings were given"
        battery = describe_battery(settings.battery.build(), settings.money)
        note(f"note: {cause}, so the base battery fills in: {battery}")
    for doubt in settings.tariff.doubts():
        note(f"warning: {doubt}")
    return settings


def _read(files: PriceFiles, settings: "Settings") -> tuple["History", tzinfo]:
    battery_kw = None if settings.battery.missing() else settings.battery.build().rating_kw
    table = files.read(settings.site.timezone, battery_kw)
    zone = settings.zone if settings.site.timezone else table.zone or settings.zone
    if not settings.site.timezone:
        note(f"note: site.timezone is not set, so days are those of {zone}")
    elif (
        table.zone
        and (now := datetime.now(zone)).utcoffset() != now.astimezone(table.zone).utcoffset()
    ):
        note(f"warning: the prices look like those of {table.zone}, but site.timezone is {zone}")
    if settings.market.day_ahead and not len(table.history.day_ahead.values):
        note("note: there are no day-ahead prices, so a trailing daily profile stands in")
    return table.history, zone


def _trial(
    files: PriceFiles,
    settings: "Settings",
    first: str,
    until: str | None,
    on_bids: bool,
    delay_s: float,
) -> tuple["History", "Trial"]:
    from controller.backtest.trial import doubts, trial_for

    start, end = (
        parse_day("--test-from", first),
        parse_day("--test-until", until) if until else None,
    )
    history, zone = _read(files, settings)
    trial = trial_for(history, settings, zone, start, end, on_bids, delay_s)
    for doubt in doubts(history, trial):
        note(f"warning: {doubt}")
    if end and trial.until < end:
        note(f"note: the prices run out, so the test ends before {trial.until}")
    return history, trial


def _numbers(option: str, text: str, low: float, high: float) -> list[float]:
    with contextlib.suppress(ValueError):
        numbers = [float(part) for part in text.split(",") if text]
        if all(low <= number <= high for number in numbers):
            return numbers
    raise UserError(f"{option} {text!r} is not a list of numbers from {low:g} to {high:g}")


def _check_output(path: Path, inputs: list[Path]) -> None:
    """Before the work, and not after it."""
    if path.resolve() in {source.resolve() for source in inputs}:
        raise UserError(f"{path} is one of the input files, and would be overwritten")
    if path.is_dir() or not path.absolute().parent.is_dir():
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise UserError(f"cannot write {path}: {cause}")


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[IO[str]]:
    try:
        with path.open("w", encoding="utf-8", errors="replace") as out:
            yield out
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
