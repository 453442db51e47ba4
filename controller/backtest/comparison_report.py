"""Several backtests as one table, and as one self-contained page."""

from collections.abc import Callable, Sequence
from functools import partial

from controller.backtest.assumptions import assumptions
from controller.backtest.compare import Outcome
from controller.backtest.coverage import Coverage, duration
from controller.backtest.report import notices
from controller.backtest.score import UNAIDED
from controller.history import History
from controller.pages import markup
from controller.pages.markup import Html, card, chart, tag

_SETTINGS = {  # a key of the row, its column's title, and its words
    "energy_kwh": ("kWh", "{:,g} kWh"),
    "power_kw": ("kW", "{:,g} kW"),
    "model": ("Model", "{}"),
    "discharge_cost_per_mwh": ("Wear/MWh", "wear of {:,g}/MWh"),
    "training_days": ("Span, days", "{:,g} days of training"),
    "soc_segments": ("Segments", "{:,g} segments"),
}
_ALL_SEASONS_DAYS = 330


def comparison_table(outcomes: Sequence[Outcome]) -> list[list[str]]:
    """Its first row has the titles. A setting that they all share has no column."""
    first = outcomes[0]
    largest = max(abs(each.score.profit) for each in outcomes)
    money, whole = first.trial.money.like(largest), first.trial.money.amount
    columns: dict[str, Callable[[Outcome], str]] = {
        _SETTINGS[key][0]: partial(_setting, key) for key in _varied(outcomes)
    }
    if first.installed_cost is not None:
        columns["Cost"] = lambda it: whole(it.installed_cost or 0)
        columns["Years to repay"] = lambda it: _or_dash("{:,.1f}", it.payback_years)
    if first.trial.strategy.terms.connection.behind_meter:
        columns["Saving"] = lambda it: money(it.score.profit)
        columns["Over self-consumption"] = lambda it: money.more(
            it.score.profit, it.score.self_consumption_profit
        )
    else:
        columns["Profit"] = lambda it: money(it.score.profit)
    if first.installed_cost is None:
        columns["Cycles"] = lambda it: f"{it.score.cycles:,.1f}"
        columns["Capture"] = lambda it: _or_dash("{:.1f} %", it.score.capture_percent)
    return [list(columns), *([cell(each) for cell in columns.values()] for each in outcomes)]


def payback_doubts(outcomes: Sequence[Outcome]) -> list[str]:
    if outcomes[0].installed_cost is None or outcomes[0].days >= _ALL_SEASONS_DAYS:
        return []
    return [
        f"A year's saving is scaled up from {duration(outcomes[0].days)}. Seasons and price spikes "
        "differ, so the payback may be far out."
    ]


def render_comparison(name: str, source: str, history: History, outcomes: Sequence[Outcome]) -> str:
    trial = outcomes[0].trial
    covered, varied = Coverage.of(history, trial), _varied(outcomes)
    is_home = trial.strategy.terms.connection.behind_meter
    what, by_size = "saving" if is_home else "profit", "energy_kwh" in varied
    has_day_ahead = bool(trial.strategy.usable(history).day_ahead.count(*trial.span))
    stated = assumptions(trial, source, covered, has_day_ahead)
    for term, keys in {"Battery": list(_SETTINGS)[:2], "Model": ["model"]}.items():
        if any(key in varied for key in keys):
            stated[term] = f"As in the table. The first is {stated[term]}"
    if outcomes[0].installed_cost is not None:
        stated["Payback"] = (
            "The installed cost over a year's saving. Wear is left out of that, since it stands "
            "for the same cost. So are interest, fading capacity and changes of tariff"
        )
    titles, *rows = comparison_table(outcomes)
    parts = [
        _best(outcomes, what, covered),
        notices([*covered.lacks(trial), *payback_doubts(outcomes)]),
        card(f"The {what}{' by size' * by_size}, after wear", chart("sizes")),
        card("Side by side", markup.table(titles, rows), id="outcomes"),
        card("Assumptions", markup.definitions(stated)),
    ]
    data = {"sizes": _series(outcomes, is_home), "currency": trial.money.currency}
    title = f"{name}: {'which battery?' if by_size else 'side by side'}"
    return markup.report_page(title, covered.period, parts, data)


def _best(outcomes: Sequence[Outcome], what: str, covered: Coverage) -> Html:
    money = outcomes[0].trial.money
    paid_back = [each for each in outcomes if each.payback_years is not None]
    best = max(outcomes, key=lambda each: each.score.profit)
    best = min(paid_back, key=lambda each: each.payback_years or 0, default=best)
    amount = money.like(best.score.profit)
    sentence = f"Its {what} is {amount(best.score.profit)} in {duration(covered.days)}, after wear."
    if best.trial.strategy.terms.connection.behind_meter:
        sentence += f" Self-consumption alone saves {amount(best.score.self_consumption_profit)}."
    label, figure = f"The largest {what}", _name(best, _varied(outcomes))
    if not paid_back:
        return markup.headline(label, figure, sentence)
    cost = money.amount(best.installed_cost or 0)
    yearly = money.amount(best.yearly(best.score.revenue))
    years = f"At {yearly} a year before wear, it repays {cost} in {best.payback_years:,.1f} years."
    return markup.headline("The quickest payback", figure, years, tag("p.faint", sentence))


def _series(outcomes: Sequence[Outcome], is_home: bool) -> list[tuple[str, list[str], list[float]]]:
    """Bars in groups: one for each value of the first thing that varies, which is the size."""
    varied = _varied(outcomes)
    across = [key for key in varied if key in ("energy_kwh", "power_kw")] or varied[:1]
    within = [key for key in varied if key not in across]
    bars: dict[str, dict[str, float]] = {}
    for each in outcomes:
        name = _name(each, within) or "This controller"
        bars.setdefault(name, {})[_name(each, across)] = each.score.profit
    if is_home:
        bars[UNAIDED] = {_name(it, across): it.score.self_consumption_profit for it in outcomes}
    return [(name, list(profits), list(profits.values())) for name, profits in bars.items()]


def _varied(outcomes: Sequence[Outcome]) -> list[str]:
    """The settings that differ. The segments follow the size unless they were chosen."""
    rows = [
        each.row() | {"soc_segments": each.trial.strategy.terms.soc_segments} for each in outcomes
    ]
    return [key for key in _SETTINGS if len({row[key] for row in rows}) > 1] or ["model"]


def _name(outcome: Outcome, keys: Sequence[str]) -> str:
    return ", ".join(_SETTINGS[key][1].format(outcome.row()[key]) for key in keys)


def _setting(key: str, outcome: Outcome) -> str:
    return value if isinstance(value := outcome.row()[key], str) else f"{value:,g}"


def _or_dash(spelling: str, value: float | None) -> str:
    return "–" if value is None else spelling.format(value)
