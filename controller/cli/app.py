"""Gathers the commands, and turns a user's mistake into a short message."""

import sys

import typer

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


def main() -> None:
    try:
        app(prog_name="bess")
    except UserError as error:
        note(f"error: {error}")
        sys.exit(2)
