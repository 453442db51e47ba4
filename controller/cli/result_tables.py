"""Prints the results of backtests."""

import csv
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table

from controller.backtest.assumptions import describe_timing, energy
from controller.backtest.score import NO_BATTERY, Score, savings
from controller.backtest.trial import Trial
from controller.timegrid import DAY

Results = Sequence[tuple[Trial, Score]]


def print_score(result: Score, trial: Trial) -> None:
    print(f"{result.model}, {trial.first_day} to {trial.until - DAY}")
    money = partial(trial.money.amount, digits=2)
    if trial.strategy.terms.has_site:
        rows = [("", "Bill and wear", "")]
        for name, profit in savings(result, trial).items():
            saves = f"saves {money(profit)}" if name != NO_BATTERY else ""
            rows.append((name, money(result.bill_without_battery - profit), saves))
        rows += [
            ("", "", ""),
            ("Bill", money(result.bill), "for energy alone; negative is income"),
            ("Profit", money(result.profit), f"capture {_percent(result.capture_percent)}"),
            ("Discharged", energy(result.discharged_mwh, trial), f"{result.cycles:,.1f} cycles"),
        ]
    else:
        capture, daily = _percent(result.capture_percent), _percent(result.daily_capture_percent)
        rows = [
            ("Profit", money(result.profit), ""),
            ("Revenue", money(result.revenue), "before the discharge cost"),
            ("Discharged", energy(result.discharged_mwh, trial), f"{result.cycles:,.1f} cycles"),
            ("Optimum", money(result.optimum_profit), f"capture {capture}"),
            ("Daily optimum", money(result.daily_optimum_profit), f"capture {daily}"),
        ]
    rows.append(("No price", f"{result.missing_intervals:,}", f"of {result.intervals:,} intervals"))
    width = max(len(name) for name, _, _ in rows) + 1
    for name, value, remark in rows:
        print(f"  {name:<{width}}{value:>15}  {remark}".rstrip())
    print(f"{describe_timing(trial)}.")


def print_comparison(results: Results) -> None:
    table = Table("Model", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in ("kW", "Cost", "Span, days", "Segments", "Profit", "Cycles", "Capture"):
        table.add_column(heading, justify="right")
    for trial, result in results:
        table.add_row(
            result.model,
            *(f"{value:,g}" for value in _varied(trial).values()),
            trial.money.amount(result.profit),
            f"{result.cycles:,.1f}",
            _percent(result.capture_percent),
        )
    Console().print(table)


def write_comparison(results: Results, out: IO[str]) -> None:
    rows = [
        {"model": result.model, **_varied(trial), **asdict(result)} for trial, result in results
    ]
    writer = csv.DictWriter(out, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _varied(trial: Trial) -> dict[str, float]:
    terms = trial.strategy.terms
    return {
        "power_kw": terms.battery.discharge_power_kw,
        "discharge_cost_per_mwh": terms.battery.discharge_cost_per_mwh,
        "training_days": trial.strategy.recipe.training_days,
        "soc_segments": terms.segments,
    }


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.1f} %"
