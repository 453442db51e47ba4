"""Gathers the commands, and turns a user's mistake into a short message."""

import sys
from typing import Annotated

import typer
from typer.core import TyperArgument, TyperOption

from controller.cli import analysis, demo, feeds, operation, prices
from controller.cli.terminal import note
from controller.errors import UserError

app = typer.Typer(
    help="Trade a grid battery on the real-time power market.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (demo, analysis, operation, prices, feeds):
    app.add_typer(module.commands)

# Typer would show Python's types in the help, such as <bool> and <list[Path]>.
TyperOption.display_type_rich = lambda self, ctx: self.metavar  # type: ignore[method-assign]
TyperArgument.display_type_rich = lambda self, ctx: None  # type: ignore[method-assign]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"bess {version('bess-controller')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="bess")
    except UserError as error:
        note(f"error: {error}")
        sys.exit(2)
