"""The commands for market prices."""

import typer

commands = typer.Typer()
