"""The `demo` command."""

from importlib.util import find_spec
from typing import Annotated

import typer

from controller.cli.file_options import PriceFiles, takes_optional_price_files
from controller.cli.terminal import until_stopped
from controller.errors import UserError

commands = typer.Typer()


@commands.command()
@takes_optional_price_files
def demo(
    files: PriceFiles | None,
    seconds: Annotated[
        float, typer.Option(min=0, max=86_400, help="How long the three days of trading take.")
    ] = 36,
    home: Annotated[
        bool, typer.Option("--home", help="A home with a tariff, on synthetic load and sun.")
    ] = False,
) -> None:
    """Run a whole site on this machine, on a fast clock."""
    if not find_spec("amqtt"):
        raise UserError("the demo needs its broker: install with the extra, bess-controller[demo]")
    from controller.demo.show import show
    from controller.demo.synthetic import ZONE, synthetic_prices, with_synthetic_home

    if files:
        table = files.read()
        history, zone, label = table.history, table.zone or ZONE, files.paths[0].name
    else:
        history, zone, label = synthetic_prices(), ZONE, "synthetic prices"
    if home:
        history = with_synthetic_home(history, zone)
        label += " with synthetic load and sun" if files else ", load and sun"
    until_stopped(lambda: show(history, zone, label, seconds, home))
