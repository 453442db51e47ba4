"""A backtest as one self-contained page."""

import json
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from html import escape
from string import Template

import numpy as np
import pandas as pd

from controller.backtest.accounts import accounts_of
from controller.backtest.assumptions import assumptions
from controller.backtest.score import Score, by_day
from controller.backtest.simulation import Dispatch, Progress, replay
from controller.backtest.trial import Trial
from controller.explain import money
from controller.history import History, Prices
from controller.models.names import DAY_AHEAD
from controller.pages import FOLDER, clock_changes, plotly_script
from controller.timegrid import DAY, INTERVAL_S


def baseline_of(history: History, trial: Trial, report: Progress) -> Dispatch:
    """The same battery and rules, with no trained model."""
    recipe = replace(trial.strategy.recipe, name=DAY_AHEAD)
    return replay(history, replace(trial, strategy=replace(trial.strategy, recipe=recipe)), report)


def render_report(
    name: str,
    source: str,
    history: History,
    trial: Trial,
    result: Score,
    dispatch: Dispatch,
    baseline: Dispatch,
) -> str:
    daily, plain = _daily_profit(dispatch, trial), _daily_profit(baseline, trial)
    best = sorted(daily, key=daily.__getitem__, reverse=True)[:10]
    top, plain_profit = sum(daily[day] for day in best), sum(plain.values())
    end, battery = dispatch.start + len(dispatch.prices), trial.strategy.terms.battery
    data = {
        "totals": [
            ["Optimum", result.optimum_profit],
            [result.model, result.profit],
            [f"{DAY_AHEAD} (no model)", plain_profit],
        ],
        "months": [[result.model, _monthly(daily)], [f"{DAY_AHEAD} (no model)", _monthly(plain)]],
        "best_day": best[0].isoformat(),
        "chart": {
            "start": dispatch.start * INTERVAL_S,
            "offsets": clock_changes(dispatch.start, end, trial.strategy.zone),
            "rating_kw": battery.rating_kw,
            "real_time": _rounded(dispatch.prices),
            "day_ahead": _rounded(history.day_ahead.window(dispatch.start, end)),
            "power_kw": _rounded(dispatch.power_kw),
            "soc_percent": _rounded(dispatch.soc_percent),
        },
    }
    gain = result.profit - plain_profit
    text = {
        "name": name,
        "period": f"{trial.first_day} to {trial.until - DAY}, {len(daily):,} days",
        "profit": money(result.profit, 0),
        "revenue": money(result.revenue, 0),
        "capture": _share(result.profit, result.optimum_profit),
        "optimum": money(result.optimum_profit, 0),
        "gain": f"{'+' if gain >= 0 else ''}{money(gain, 0)}",
        "baseline": money(plain_profit, 0),
        "cycles": f"{result.cycles:,.0f}" if result.cycles >= 10 else f"{result.cycles:.1f}",
        "discharged": f"{result.discharged_mwh:,.1f}",
        "best_count": "ten" if len(best) == 10 else str(len(best)),
        "best_share": _share(top, result.profit),
        "best_profit": money(top, 0),
    }
    scripts = [plotly_script(), FOLDER / "dispatch.js", FOLDER / "report.js"]
    return Template((FOLDER / "report.html").read_text("utf-8")).substitute(
        {key: escape(value) for key, value in text.items()},
        best_days="".join(
            f'<tr><td><button data-day="{day}">{day:%a %Y-%m-%d}</button></td>'
            f"<td>{money(daily[day], 0)}</td><td>{_share(daily[day], result.profit)}</td></tr>"
            for day in best
        ),
        assumptions="".join(
            f"<dt>{term}</dt><dd>{escape(words)}.</dd>"
            for term, words in assumptions(trial, result, source).items()
        ),
        style=(FOLDER / "page.css").read_text("utf-8"),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        scripts="".join(f"<script>{script.read_text('utf-8')}</script>" for script in scripts),
    )


def _daily_profit(dispatch: Dispatch, trial: Trial) -> dict[date, float]:
    days = by_day(accounts_of(dispatch, trial.strategy.terms).profit, trial)
    return {day: float(earned.sum()) for day, earned in zip(trial.days, days, strict=True)}


def _monthly(daily: dict[date, float]) -> dict[str, float]:
    by_month = pd.Series(daily).groupby(lambda day: f"{day:%b %Y}", sort=False).sum()
    return {str(month): float(profit) for month, profit in by_month.items()}


def _share(part: float, whole: float) -> str:
    return f"{100 * part / whole:.1f} %" if whole > 0.005 else "–"


def _rounded(values: Prices) -> Iterable[float | None]:
    return [None if value != value else value for value in np.round(values, 2).tolist()]
