"""What the demo shows in the terminal while it runs."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from controller.demo.market import Step
from controller.money import Money

_BARS = "▁▂▃▄▅▆▇█"


def line(status: dict[str, Any], step: Step) -> str:
    """For a pipe or a log, where nothing can be redrawn."""
    figures = "  ".join(f"{name} {value}" for name, value in _figures(status, step).items())
    return f"{_time(status)}  {figures}"


def panel(
    status: dict[str, Any], steps: Sequence[Step], title: str, url: str, width: int
) -> RenderableType:
    recent = steps[-max(min(width, 120) - 32, 10) :]
    prices = np.arcsinh(np.array([step.price for step in recent]) / 50)  # spikes would flatten it
    known = prices[~np.isnan(prices)]
    power = Text()
    for step in recent:
        moving = ("▲", "dark_orange") if step.power_kw > 0 else ("▼", "dodger_blue1")
        power.append(*(moving if step.power_kw else ("·", "dim")))
    traces = [
        Text(_bars(prices.tolist(), known.min(initial=0), known.max(initial=1)), "yellow"),
        Text(_bars([step.soc_percent for step in recent], 0, 100), "green"),
        power,
        Text(),
    ]
    table = Table.grid(padding=(0, 2))
    table.add_column(width=8)
    table.add_column(width=13, justify="right", style="bold")
    table.add_column(no_wrap=True)
    for (name, value), trace in zip(_figures(status, steps[-1]).items(), traces, strict=True):
        table.add_row(name, value, trace)
    body = Group(table, Text(), Text(status["explanation"], no_wrap=True))
    heading = Text(f"{title} · {_time(status)}")
    return Panel(body, title=heading, subtitle=url, width=min(width, 120))


def _figures(status: dict[str, Any], step: Step) -> dict[str, str]:
    return {
        "price": "missing" if math.isnan(step.price) else f"{Money().amount(step.price, 2)}/MWh",
        "SoC": f"{step.soc_percent:.0f} %",
        "setpoint": f"{step.power_kw:+.0f} kW" if step.power_kw else "0 kW",
        "profit": Money().amount(status["last_30_days"]["profit"], 2),
    }


def _time(status: dict[str, Any]) -> str:
    return f"{datetime.fromisoformat(status['time']):%a %Y-%m-%d %H:%M}"


def _bars(values: Sequence[float], low: float, high: float) -> str:
    return "".join(
        " " if math.isnan(value) else _BARS[round((value - low) / (high - low) * (len(_BARS) - 1))]
        for value in values
    )
