"""The FILE... argument and the reading options, declared once for every command that has them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.terminal import note, progress
from controller.files.options import (
    DateOrder,
    DecimalMark,
    Duplicates,
    MeterUnit,
    PriceUnit,
    ReadOptions,
    Stamps,
)

if TYPE_CHECKING:
    from controller.files.read import PriceTable

Command = Callable[..., None]

_FILES_HELP = "Files of prices, load and solar, or folders, .gz or .zip of them."
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "location": (str, "NAME", "The zone, hub or node, where the files hold several."),
    "nmi": (str, "NMI", "The site, where a meter's file holds several."),
    "timezone": (str, "ZONE", "The zone of stamps with no offset, such as America/Chicago."),
    "time_column": (str, "NAME", "The stamps, in a file of unknown format."),
    "clock_column": (str, "NAME", "The time of day, where --time-column has the date alone."),
    "period_column": (str, "NAME", "The number of the hour or period, in place of a time of day."),
    "rt_column": (str, "NAME", "The real-time prices, in a file of unknown format."),
    "da_column": (str, "NAME", "The day-ahead prices, in a file of unknown format."),
    "load_column": (str, "NAME", "The load, in a file of unknown format."),
    "solar_column": (str, "NAME", "The solar, in a file of unknown format."),
    "location_column": (str, "NAME", "The locations, in a file of unknown format."),
    "stamps": (Stamps, "start|end", "Which end of its interval a stamp of --time-column marks."),
    "price_unit": (PriceUnit, "MWh|kWh|c/kWh", "What prices are per, if not an operator's."),
    "meter_unit": (
        MeterUnit,
        "UNIT",
        "Of load and solar: W, kW, MW, or Wh, kWh, MWh for each row.",
    ),
    "date_order": (DateOrder, "dmy|mdy|ymd", "How to read a date such as 01/02/2024."),
    "decimal": (DecimalMark, "point|comma", "How to read a price such as 1,234."),
    "duplicates": (
        Duplicates,
        "first|last|neither",
        "Which of two prices for an interval to keep.",
    ),
    "encoding": (str, "NAME", "The code page of text that is not Unicode, such as cp1250."),
}


@dataclass(frozen=True)
class PriceFiles:
    paths: list[Path]
    options: ReadOptions

    @property
    def names(self) -> str:
        return ", ".join(path.name for path in self.paths[:3]) + " and more" * bool(self.paths[3:])

    def read(self, site_zone: str | None = None, battery_kw: float | None = None) -> "PriceTable":
        from controller.files.read import read_prices

        options = replace(self.options, site_zone=site_zone, battery_kw=battery_kw)
        with progress("Reading prices") as report:
            table = read_prices(self.paths, options, report)
        for warning in table.warnings:
            note(f"warning: {warning}")
        return table


def takes_price_files(command: Command) -> Command:
    """Fills the command's `files: PriceFiles` from FILE... and the reading options."""
    argument = typer.Argument(metavar="FILE", help=_FILES_HELP, show_default=False)
    return _with_files(command, _parameter("files", Annotated[list[Path], argument], ...))


def takes_optional_price_files(command: Command) -> Command:
    """Fills the command's `files: PriceFiles | None` from --prices and the reading options."""
    option = typer.Option("--prices", metavar="FILE", help=_FILES_HELP)
    return _with_files(command, _parameter("files", Annotated[list[Path] | None, option], None))


def _with_files(command: Command, files: inspect.Parameter) -> Command:
    @functools.wraps(command)
    def wrapper(files: list[Path] | None, **arguments: Any) -> None:
        options = ReadOptions(**{name: arguments.pop(name) for name in _OPTIONS})
        command(files=PriceFiles(files, options) if files else None, **arguments)

    # Typer makes the command line from the signature.
    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [files, *(p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != "files")]
    for name, (kind, metavar, text) in _OPTIONS.items():
        flag = "--" + name.replace("_", "-")
        option = typer.Option(
            flag, metavar=metavar, help=text, case_sensitive=False, rich_help_panel="Reading files"
        )
        parameters.append(_parameter(name, Annotated[kind | None, option], None))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)
