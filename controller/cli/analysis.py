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
from typing import IO, TYPE_CHECKING, Annotated, Any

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

TestFrom = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="Train before this day, trade from it. Else the last year."),
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")
]
TestUntil = Annotated[str | None, typer.Option(metavar="DATE", help="The day after the last.")]
OnBids = Annotated[bool, typer.Option("--bids", help="Trade on hour-ahead bids.")]
Late = Annotated[bool, typer.Option("--late-prices", help="Each price comes one interval late.")]
Delay = Annotated[
    float,
    typer.Option(metavar="SECONDS", help="The last power holds this long, until each price comes."),
]
Several = list[str] | None


def _list_of(what: str) -> Any:
    """Its values are parted by commas, or it is given again."""
    return typer.Option(metavar="A,B", help=what)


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
    test_from: TestFrom = None,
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
    report: Report = None,
) -> None:
    """Trade through history, knowing only what a site would have known."""
    # Walking Numba's many objects, during the run and again at exit, would take 7 % of the time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from controller.backtest.coverage import Coverage
    from controller.backtest.dispatch_file import write_dispatch
    from controller.backtest.score import score
    from controller.backtest.simulation import replay
    from controller.cli.result_tables import print_score

    for path in filter(None, (dispatch, report)):
        _check_output(path, [*files.paths, *filter(None, [site])])
    settings = _settings(site, model, late_prices)
    history, zone = _read(files, settings)
    trial = _trial(history, zone, settings, test_from, test_until, bids, price_delay)
    with progress(f"Trading with {trial.strategy.fitting.name}") as step:
        traded = replay(history, trial, step)
    if traded.caveat:
        note(f"note: {traded.caveat}")
    result = score(traded, trial)
    if dispatch:
        with _writing(dispatch) as out:
            write_dispatch(traded, trial.strategy.terms, trial.strategy.zone, out)
    if report:
        from controller.backtest.report import render_report, rival_of

        with progress("Trading with no model, to compare") as step:
            rival = rival_of(history, trial, traded, step)
        name = settings.site.name if site else "Base battery"
        with _writing(report) as out:
            out.write(render_report(name, files.names, history, trial, result, traded, rival))
    if as_json:
        print(json.dumps(asdict(result)))
    else:
        print_score(result, trial, Coverage.of(history, trial))


@commands.command()
@takes_price_files
def compare(
    files: PriceFiles,
    test_from: TestFrom = None,
    test_until: TestUntil = None,
    site: OptionalSite = None,
    model: Annotated[Several, _list_of("Models. Else four, or with sizes the site's own.")] = None,
    energy_kwh: Annotated[Several, _list_of("Sizes.")] = None,
    power_kw: Annotated[Several, _list_of("Power ratings.")] = None,
    installed_cost: Annotated[Several, _list_of("What each size costs, for its payback.")] = None,
    discharge_cost: Annotated[Several, _list_of("Costs per MWh.")] = None,
    training_days: Annotated[Several, _list_of("Training spans.")] = None,
    soc_segments: Annotated[Several, _list_of("Grid sizes.")] = None,
    bids: OnBids = False,
    late_prices: Late = False,
    price_delay: Delay = 0,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV in place of a table.")] = False,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Backtest every combination of the sizes, models and other values given, on all cores."""
    from controller.backtest.compare import Choices, on_all_cores, variations
    from controller.backtest.comparison_report import payback_doubts, render_comparison
    from controller.cli.result_tables import print_comparison, write_comparison

    if as_csv and as_json:
        raise UserError("choose one of --csv and --json")
    if report:
        _check_output(report, [*files.paths, *filter(None, [site])])
    settings = _settings(site, None, late_prices, is_sized=bool(energy_kwh))
    choices = Choices(
        ",".join(model).split(",") if model else (),
        _numbers("--energy-kwh", energy_kwh),
        _numbers("--power-kw", power_kw),
        _numbers("--discharge-cost", discharge_cost),
        _numbers("--training-days", training_days),
        _numbers("--soc-segments", soc_segments),
        _numbers("--installed-cost", installed_cost),
    ).checked(settings)
    history, zone = _read(files, settings, choices.largest_kw(settings))
    if energy_kwh and not site and len(history.load.values) + len(history.solar.values):
        note("note: with no settings, the meter is billed at the market price; -c gives a tariff")
        behind_meter = settings.grid.model_copy(update={"behind_meter": True})
        settings = settings.model_copy(update={"grid": behind_meter})
    trial = _trial(history, zone, settings, test_from, test_until, bids, price_delay)
    todo = variations(trial, settings, choices)
    with progress(f"Running {len(todo)} backtests") as step:
        outcomes = on_all_cores(history, todo, step)
    for doubt in payback_doubts(outcomes):
        note(f"warning: {doubt}")
    if report:
        name = settings.site.name if site else "Backtests"
        with _writing(report) as out:
            out.write(render_comparison(name, files.names, history, outcomes))
    if as_csv:
        write_comparison(outcomes, sys.stdout)
    elif as_json:
        print(json.dumps({"results": [outcome.row() for outcome in outcomes]}))
    else:
        print_comparison(outcomes)


def _settings(
    path: Path | None, model: str | None, late_prices: bool = False, is_sized: bool = False
) -> "Settings":
    from controller.backtest.assumptions import describe_battery
    from controller.settings.load import load_settings

    settings = load_settings(
        path,
        model={"name": find_model(model)} if model else {},
        market={"late_prices": True} if late_prices else {},
    )
    if not is_sized and (missing := settings.battery.missing()):
        cause = f"{path} has no {' or '.join(missing)}" if path else "no settings were given"
        battery = describe_battery(settings.battery.build(), settings.money)
        note(f"note: {cause}, so the base battery fills in: {battery}")
    for doubt in settings.tariff.doubts():
        note(f"warning: {doubt}")
    return settings


def _read(
    files: PriceFiles, settings: "Settings", battery_kw: float | None = None
) -> tuple["History", tzinfo]:
    from controller.settings.strategy import strategy_of

    battery_kw = battery_kw or settings.battery.build().rating_kw
    table = files.read(settings.site.timezone, battery_kw)
    zone = settings.zone if settings.site.timezone else table.zone or settings.zone
    if not settings.site.timezone:
        note(f"note: site.timezone is not set, so days are those of {zone}")
    elif (
        table.zone
        and (now := datetime.now(zone)).utcoffset() != now.astimezone(table.zone).utcoffset()
    ):
        note(f"warning: the prices look like those of {table.zone}, but site.timezone is {zone}")
    is_wanted = settings.market.day_ahead and not strategy_of(settings).terms.knows_prices
    if is_wanted and not len(table.history.day_ahead.values):
        note("note: there are no day-ahead prices, so a trailing daily profile stands in")
    return table.history, zone


def _trial(
    history: "History",
    zone: tzinfo,
    settings: "Settings",
    first: str | None,
    until: str | None,
    on_bids: bool,
    delay_s: float,
) -> "Trial":
    from controller.backtest.trial import doubts, trial_for

    start = None if first is None else parse_day("--test-from", first)
    end = parse_day("--test-until", until) if until else None
    trial = trial_for(history, settings, zone, start, end, on_bids, delay_s)
    for doubt in doubts(history, trial):
        note(f"warning: {doubt}")
    if end and trial.until < end:
        note(f"note: the prices run out, so the test ends before {trial.until}")
    if not start:
        note(f"note: the test is from {trial.first_day}, and before {trial.until}")
    return trial


def _numbers(option: str, given: list[str] | None) -> list[float]:
    text = ",".join(given or ())
    try:
        return [float(part) for part in text.split(",") if text]
    except ValueError:
        raise UserError(f"{option} {text!r} is not a list of numbers, such as 5,10") from None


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
