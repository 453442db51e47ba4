"""A backtest as one self-contained page."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np

from controller.backtest.accounts import Accounts, MonthlyBill, accounts_of, bills_by_month
from controller.backtest.assumptions import assumptions, energy
from controller.backtest.coverage import Coverage, duration
from controller.backtest.score import NO_BATTERY, OURS, UNAIDED, Score, by_day, savings
from controller.backtest.simulation import Dispatch, replay, self_consume
from controller.backtest.trial import Trial
from controller.history import History, Numbers
from controller.learning.fitting import Progress
from controller.models.names import DAY_AHEAD
from controller.money import Amounts
from controller.pages import clock_changes, markup
from controller.pages.markup import Html, card, chart, table, tag
from controller.timegrid import INTERVAL_S

_NO_MODEL = "No model"


def rival_of(history: History, trial: Trial, ours: Dispatch, report: Progress) -> Dispatch:
    """What the battery would do otherwise: follow the load, or trade with no trained model."""
    if trial.strategy.terms.connection.behind_meter:
        return self_consume(ours, trial)
    fitting = replace(trial.strategy.fitting, name=DAY_AHEAD)
    return replay(
        history, replace(trial, strategy=replace(trial.strategy, fitting=fitting)), report
    )


def render_report(
    name: str,
    source: str,
    history: History,
    trial: Trial,
    result: Score,
    dispatch: Dispatch,
    rival: Dispatch,
) -> str:
    terms, covered = trial.strategy.terms, Coverage.of(history, trial)
    is_home = terms.connection.behind_meter
    ours, theirs = accounts_of(dispatch, terms), accounts_of(rival, terms)
    money = trial.money.like(result.profit)
    day_ahead = trial.strategy.usable(history).day_ahead.window(*trial.span)
    has_day_ahead = not np.isnan(day_ahead).all()
    profits = {OURS: ours.profit, UNAIDED if is_home else _NO_MODEL: theirs.profit}
    monthly = {way: _monthly(profit, trial, covered) for way, profit in profits.items()}
    daily = _daily(ours.profit - is_home * theirs.profit, trial, covered)
    if is_home:
        parts = [
            _gain(result, trial, covered, money),
            _bills(result, trial, money),
            _bill_by_month(result, ours, theirs, trial, covered, money),
        ]
    else:
        parts = [
            _profit(result, trial, covered, float(theirs.profit.sum()), money),
            _bills(result, trial, money) if terms.has_site else Html(),
        ]
    if terms.tariff.has_demand:
        parts.append(
            _peaks(dispatch, rival if is_home else None, trial, list(monthly[OURS]), money)
        )
    months = card(f"The {'saving' if is_home else 'profit'} by month", chart("months"))
    parts += [
        tag("div.pair", months, _best_days(daily, "gain" if is_home else "profit", trial)),
        _dispatch(trial),
        card(
            "Assumptions",
            markup.definitions(assumptions(trial, source, covered, has_day_ahead)),
        ),
    ]
    parts.insert(1, notices(covered.lacks(trial)))
    data = {
        "months": [[way, list(each), list(each.values())] for way, each in monthly.items()],
        "currency": trial.money.currency,
        "best_day": max(daily, key=daily.__getitem__).isoformat(),
        "chart": _chart(dispatch, ours, trial, day_ahead),
    }
    title = f"{name}: what it would have {'saved' if is_home else 'earned'}"
    return markup.report_page(title, covered.period, parts, data)


def notices(sentences: Iterable[str]) -> Html:
    items = [tag("li", sentence) for sentence in sentences]
    return tag("ul.card.notices", *items, id="missing") if items else Html()


def _gain(result: Score, trial: Trial, covered: Coverage, money: Amounts) -> Html:
    unaided = result.self_consumption_profit
    return markup.headline(
        "The gain over self-consumption",
        money.more(result.profit, unaided),
        f"In {duration(covered.days)} the battery saves {money(result.profit)} with this "
        f"controller, and {money(unaided)} when its inverter only follows the load.",
        tag("p.faint", f"Both are after wear. With this controller: {_use(result, trial)}."),
    )


def _profit(result: Score, trial: Trial, covered: Coverage, plain: float, money: Amounts) -> Html:
    optimum = f"perfect foresight earns {money(result.optimum_profit)}"
    figures = [
        ("Share of the optimum", _share(result.profit, result.optimum_profit), optimum),
        ("Against no model", money.more(result.profit, plain), f"that earns {money(plain)}"),
    ]
    return markup.headline(
        "Profit",
        money(result.profit),
        f"In {duration(covered.days)} the battery earns {money(result.revenue)}, less "
        f"{money(money.less(result.revenue, result.profit))} of wear.",
        tag("p.faint", f"{_use(result, trial)}."),
        markup.tiles(figures),
    )


def _use(result: Score, trial: Trial) -> str:
    return f"{result.cycles:,.1f} cycles, {energy(result.discharged_mwh, trial)} discharged"


def _bills(result: Score, trial: Trial, money: Amounts) -> Html:
    alone = result.bill_without_battery
    figures = (
        (way, money(money.less(alone, saved)), f"saves {money(saved)}" if saved else "")
        for way, saved in savings(result, trial).items()
    )
    note = tag("p.faint", "A negative bill is income. Perfect foresight is beyond any controller.")
    return card("The bill, with the battery's wear", markup.tiles(figures), note, id="bills")


def _bill_by_month(
    result: Score, ours: Accounts, theirs: Accounts, trial: Trial, covered: Coverage, money: Amounts
) -> Html:
    bills = {NO_BATTERY: ours.bill_without_battery, UNAIDED: theirs.bill, OURS: ours.bill}
    months = [_monthly(bill, trial, covered) for bill in bills.values()]
    rows = {month: [column.get(month, 0) for column in months] for month in months[0]}
    wear = (it.bill_without_battery - it.bill - it.profit for it in (theirs, ours))
    rows["Wear"] = [0, *(float(each.sum()) for each in wear)]
    saved = savings(result, trial)
    rows["In all"] = [money.less(result.bill_without_battery, saved[way]) for way in bills]
    *body, total = (
        [name, *map(money, row), money.more(row[1], row[2])] for name, row in rows.items()
    )
    return card("The bill by month", table(["", *bills, "Gain"], body, total), id="bill-by-month")


def _peaks(
    ours: Dispatch, unaided: Dispatch | None, trial: Trial, months: list[str], money: Amounts
) -> Html:
    managed, alone = zip(*bills_by_month(ours, trial.strategy.terms), strict=True)
    ways = {NO_BATTERY: alone}
    if unaided:
        ways[UNAIDED] = tuple(bill for bill, _ in bills_by_month(unaided, trial.strategy.terms))
    ways[OURS] = managed

    def cell(bill: MonthlyBill) -> Html:
        peaks = " and ".join(f"{kw:,.{int(kw < 100)}f}" for kw in bill.peaks_kw)
        return tag("div", money(bill.demand_charge), tag("p.faint", f"{peaks or '–'} kW"))

    rows = ([f"{it[0].first_day:%b %Y}", *map(cell, it)] for it in zip(*ways.values(), strict=True))
    total = ["In all", *(money(sum(it.demand_charge for it in way)) for way in ways.values())]
    note = tag("p.faint", "They are part of the bills above. Under each is the peak that set it.")
    shown = table(["", *ways], (row for row in rows if row[0] in months), total)
    return card("Demand charges", note, shown, id="demand")


def _best_days(daily: Mapping[date, float], what: str, trial: Trial) -> Html:
    best = sorted(daily, key=daily.__getitem__, reverse=True)[: min(max(len(daily) // 3, 1), 10)]
    top, whole = sum(daily[day] for day in best), sum(daily.values())
    money = trial.money.like(top)
    rows = (
        [tag("button", f"{day:%a %-d %b %Y}", data_day=str(day)), money(daily[day])] for day in best
    )
    days = f"The {len(best)} best days" if best[1:] else "The best day"
    share = f", {_share(top, whole)} of the {what}" if 0 < top <= whole else ""
    note = f"{days} made {money(top)}{share}. A period with fewer such days makes less."
    return card("The best days", tag("p.faint", note), table(["Day", what.title()], rows))


def _dispatch(trial: Trial) -> Html:
    steps = {"earlier": "‹ Back", "later": "Next ›", "day": "Day", "week": "Week", "whole": "All"}
    buttons = (tag("button", words, id=name) for name, words in steps.items())
    return card(
        "What the battery did",
        tag("div.buttons", *buttons),
        chart("chart"),
        tag("p.faint", f"Times are in {trial.strategy.clock}."),
    )


def _chart(
    dispatch: Dispatch, accounts: Accounts, trial: Trial, day_ahead: Numbers
) -> dict[str, object]:
    terms = trial.strategy.terms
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
        "offsets": clock_changes(*trial.span, trial.strategy.clock),
        "rating_kw": terms.battery.rating_kw,
        "price_label": trial.money.price_label,
        "price_scale": trial.money.scale,
        **{key: _rounded(line) for key, line in lines.items() if not np.isnan(line).all()},
    }


def _daily(values: Numbers, trial: Trial, covered: Coverage) -> dict[date, float]:
    days = zip(trial.days, by_day(values, trial), strict=True)
    first, last = covered.first_day, covered.last_day
    return {day: float(it.sum()) for day, it in days if first <= day <= last or it.any()}


def _monthly(values: Numbers, trial: Trial, covered: Coverage) -> dict[str, float]:
    months = groupby(_daily(values, trial, covered).items(), lambda day: f"{day[0]:%b %Y}")
    return {month: sum(amount for _, amount in days) for month, days in months}


def _share(part: float, whole: float) -> str:
    return f"{100 * part / whole:.1f} %" if whole > 0.005 else "–"


def _rounded(values: Numbers) -> list[float | None]:
    return [None if value != value else value for value in np.round(values, 2).tolist()]
