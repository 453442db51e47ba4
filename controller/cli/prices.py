"""The `prices` command."""

import sys
from datetime import UTC

import typer

from controller.cli.file_options import PriceFiles, takes_price_files
from controller.cli.terminal import note

commands = typer.Typer()


@commands.command()
@takes_price_files
def prices(files: PriceFiles) -> None:
    """Read any supported price files, and print them as interval_start,rt_price,da_price."""
    from controller.files.sanity_checks import summary
    from controller.files.write import write_prices
    from controller.timegrid import iso

    table = files.read()
    zone = table.zone or UTC
    if issues := table.history.issues:
        first, last = (iso(issue.issued, zone) for issue in (issues[0], issues[-1]))
        note(f"price forecasts: {len(issues):,} issues, {first} to {last}; they are not printed")
    if table.location:
        note(f"location: {table.location!r}")
    note(summary(table.history, table.steps_s, zone))
    write_prices(table.history, zone, sys.stdout)
