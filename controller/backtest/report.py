"""A backtest as one self-contained page."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date
from functools import partial
from html import escape
from string import Template

import numpy as np
import pandas as pd

from controller.backtest.accounts import accounts_of
from controller.backtest.assumptions import assumptions, energy
from controller.backtest.score import Score, by_day, savings
from controller.backtest.simulation import Dispatch, Progress, replay
from controller.backtest.trial import Trial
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
    end, terms = dispatch.start + len(dispatch.prices), trial.strategy.terms
    day_ahead = trial.strategy.usable(history).day_ahead
    has_day_ahead = bool(day_ahead.count(dispatch.start, end))
    money = partial(trial.money.amount, digits=_digits(result.optimum_profit))
    totals = {
        "Optimum": result.optimum_profit,
        result.model: result.profit,
        "No model": plain_profit,
    }
    if terms.connection.behind_meter:
        totals["Self-consumption"] = result.self_consumption_profit
    data = {
        "totals": [[name, profit, money(profit)] for name, profit in totals.items()],
        "months": [[result.model, _monthly(daily)], ["No model", _monthly(plain)]],
        "currency": trial.money.currency,
        "best_day": best[0].isoformat(),
        "chart": _chart(dispatch, trial, day_ahead.window(dispatch.start, end)),
    }
    gain = result.profit - plain_profit
    text = {
        "name": name,
        "period": f"{trial.first_day} to {trial.until - DAY}, {len(daily):,} days",
        "profit": money(result.profit),
        "revenue": money(result.revenue),
        "capture": _share(result.profit, result.optimum_profit),
        "optimum": money(result.optimum_profit),
        "gain": f"{'+' if gain >= 0 else ''}{money(gain)}",
        "baseline_basis": "day-ahead prices" if has_day_ahead else "the usual daily prices",
        "baseline": money(plain_profit),
        "cycles": f"{result.cycles:,.0f}" if result.cycles >= 10 else f"{result.cycles:.1f}",
        "discharged": energy(result.discharged_mwh, trial),
        "best_count": "ten" if len(best) == 10 else str(len(best)),
        "best_share": _share(top, result.profit),
        "best_profit": money(top),
        "zone": str(trial.strategy.zone),
        "signs": " Positive grid power is import." if terms.connection.behind_meter else "",
    }
    scripts = [plotly_script(), FOLDER / "dispatch.js", FOLDER / "report.js"]
    return Template((FOLDER / "report.html").read_text("utf-8")).substitute(
        {key: escape(value) for key, value in text.items()},
        bills=_bills(result, trial, money) if terms.has_site else "",
        best_days="".join(
            f'<tr><td><button data-day="{day}">{day:%a %Y-%m-%d}</button></td>'
            f"<td>{escape(money(daily[day], digits=_digits(top)))}</td>"
            f"<td>{_share(daily[day], result.profit)}</td></tr>"
            for day in best
        ),
        assumptions="".join(
            f"<dt>{term}</dt><dd>{escape(words)}.</dd>"
            for term, words in assumptions(trial, result, source, has_day_ahead).items()
        ),
        style=(FOLDER / "page.css").read_text("utf-8"),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        scripts="".join(f"<script>{script.read_text('utf-8')}</script>" for script in scripts),
    )


def _chart(dispatch: Dispatch, trial: Trial, day_ahead: Prices) -> dict[str, object]:
    terms = trial.strategy.terms
    accounts = accounts_of(dispatch, terms)
    lines = {
        "real_time": dispatch.prices,
        "day_ahead": day_ahead,
        "power_kw": dispatch.power_kw,
        "soc_percent": dispatch.soc_percent,
    }
    if not terms.tariff.is_market:
        lines |= {"import_price": accounts.import_price, "export_price": accounts.export_price}
    if terms.connection.behind_meter:
        lines |= {"load_kw": dispatch.load_kw, "solar_kw": dispatch.solar_kw}
        lines["grid_kw"] = accounts.grid_kw
    return {
        "start": dispatch.start * INTERVAL_S,
        "offsets": clock_changes(*trial.span, trial.strategy.zone),
        "rating_kw": terms.battery.rating_kw,
        "price_label": trial.money.price_label,
        "price_scale": trial.money.scale,
        **{key: _rounded(line) for key, line in lines.items() if not np.isnan(line).all()},
    }


def _bills(result: Score, trial: Trial, money: Callable[[float], str]) -> str:
    def tile(name: str, profit: float) -> str:
        bill = escape(money(result.bill_without_battery - profit))
        saved = escape(f"saves {money(profit)}") if profit else ""
        return (
            f'<div><p class="faint">{name}</p><p class="figure">{bill}</p>'
            f'<p class="faint">{saved}</p></div>'
        )

    tiles = "".join(tile(name, profit) for name, profit in savings(result, trial).items())
    return (
        '<section class="card" id="bills"><h2>The bill for energy, with the battery\'s wear</h2>'
        f'<div class="tiles">{tiles}</div><p class="faint">A negative bill is income.</p></section>'
    )


def _daily_profit(dispatch: Dispatch, trial: Trial) -> dict[date, float]:
    days = by_day(accounts_of(dispatch, trial.strategy.terms).profit, trial)
    return {day: float(earned.sum()) for day, earned in zip(trial.days, days, strict=True)}


def _monthly(daily: dict[date, float]) -> dict[str, float]:
    by_month = pd.Series(daily).groupby(lambda day: f"{day:%b %Y}", sort=False).sum()
    return {str(month): float(profit) for month, profit in by_month.items()}


def _digits(largest: float) -> int:
    """Cents matter in a home's week, and only clutter a plant's year."""
    return 0 if largest >= 100 else 2


def _share(part: float, whole: float) -> str:
    return f"{100 * part / whole:.1f} %" if whole > 0.005 else "–"


def _rounded(values: Prices) -> Iterable[float | None]:
    return [None if value != value else value for value in np.round(values, 2).tolist()]
