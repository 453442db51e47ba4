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
    problems = "".join(f"  problem: {text}" for text in status["problems"].values())
    return f"{_time(status)}  {figures}{problems}"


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
    meter_kw = max(max(step.load_kw, step.solar_kw, 1) for step in recent)
    traces = {
        "price": Text(_bars(prices.tolist(), known.min(initial=0), known.max(initial=1)), "yellow"),
        "load": Text(_bars([step.load_kw for step in recent], 0, meter_kw), "red"),
        "solar": Text(_bars([step.solar_kw for step in recent], 0, meter_kw), "bright_yellow"),
        "SoC": Text(_bars([step.soc_percent for step in recent], 0, 100), "green"),
        "setpoint": power,
    }
    table = Table.grid(padding=(0, 2))
    table.add_column(width=8)
    table.add_column(width=13, justify="right", style="bold")
    table.add_column(no_wrap=True)
    for name, value in _figures(status, steps[-1]).items():
        table.add_row(name, value, traces.get(name))
    body = Group(table, Text(), Text(status["explanation"], no_wrap=True, overflow="ellipsis"))
    heading = Text(f"{title} · {_time(status)}")
    return Panel(body, title=heading, subtitle=url, width=min(width, 120))


def _figures(status: dict[str, Any], step: Step) -> dict[str, str]:
    money, is_home = Money(status["currency"], status["price_unit"]), status["load_kw"] is not None
    price = f"{money.price(step.price, 0 if is_home else 2)}/{money.unit}"
    meter = {"load": f"{step.load_kw:.1f} kW", "solar": f"{step.solar_kw:.1f} kW"}
    return {
        "price": "missing" if math.isnan(step.price) else price,
        **(meter if is_home else {}),
        "SoC": f"{step.soc_percent:.0f} %",
        "setpoint": f"{step.power_kw:+.{int(is_home)}f} kW" if step.power_kw else "0 kW",
        "profit": money.amount(status["last_30_days"]["profit"], 2),
    }


def _time(status: dict[str, Any]) -> str:
    return f"{datetime.fromisoformat(status['time']):%a %Y-%m-%d %H:%M}"


def _bars(values: Sequence[float], low: float, high: float) -> str:
    return "".join(
        " " if math.isnan(value) else _BARS[round((value - low) / (high - low) * (len(_BARS) - 1))]
        for value in values
    )
