"""Prints the results of backtests."""

import csv
from collections.abc import Sequence
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table

from controller.backtest.assumptions import describe_timing, energy
from controller.backtest.compare import Outcome
from controller.backtest.comparison_report import comparison_table
from controller.backtest.coverage import Coverage, duration
from controller.backtest.score import NO_BATTERY, Score, savings
from controller.backtest.trial import Trial
from controller.money import Amounts


def print_score(result: Score, trial: Trial, covered: Coverage) -> None:
    print(f"{result.model}, {covered.period}")
    money = Amounts(trial.money, 2)
    if trial.strategy.terms.has_site:
        rows = [("", "Bill and wear", "")]
        for name, profit in savings(result, trial).items():
            saves = f"saves {money(profit)}" if name != NO_BATTERY else ""
            rows.append((name, money(money.less(result.bill_without_battery, profit)), saves))
        alone = money(result.demand_charge_without_battery)
        rows += [
            ("", "", ""),
            ("Bill", money(result.bill), "without wear; negative is income"),
            *[("Demand charge", money(result.demand_charge), f"of that; {alone} with no battery")]
            * bool(result.demand_charge or result.demand_charge_without_battery),
            *[("Daily charge", money(result.daily_charge), "of that")] * bool(result.daily_charge),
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
    for side in ("import", "export"):
        if hours := getattr(result, f"hours_past_{side}_limit"):
            remark = "in which the battery could not keep it"
            rows.append((f"Past the {side} limit", duration(hours / 24), remark))
    width = max(len(name) for name, _, _ in rows) + 1
    for name, value, remark in rows:
        print(f"  {name:<{width}}{value:>15}  {remark}".rstrip())
    print(f"{describe_timing(trial)}.")


def print_comparison(outcomes: Sequence[Outcome]) -> None:
    titles, *rows = comparison_table(outcomes)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in titles:
        table.add_column(title, justify="left" if title == "Model" else "right")
    for row in rows:
        table.add_row(*row)
    Console().print(table)


def write_comparison(outcomes: Sequence[Outcome], out: IO[str]) -> None:
    writer = csv.DictWriter(out, list(outcomes[0].row()), lineterminator="\n")
    writer.writeheader()
    writer.writerows(outcome.row() for outcome in outcomes)


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.1f} %"
