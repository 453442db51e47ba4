"""What a dispatch comes to at the meter, interval by interval."""

from calendar import monthrange
from collections.abc import Iterator
from datetime import date
from itertools import count, pairwise, repeat
from typing import NamedTuple

import numpy as np

from controller.backtest.simulation import Dispatch
from controller.bill import energy_kwh, settled_prices, totals
from controller.demand import Peaks
from controller.grid import settle
from controller.history import Numbers, Prices, Series
from controller.tariff import Billed, Tariff
from controller.timegrid import INTERVAL_H, PER_DAY, day_of, wall_clock
from controller.valuation.plan import Terms


class Accounts(NamedTuple):
    """Where the meter has a gap, the powers are NaN and the bills zero."""

    import_price: Prices
    export_price: Prices
    curtailed_kw: Numbers
    grid_kw: Numbers
    charged_kwh: Numbers
    discharged_kwh: Numbers
    profit: Numbers
    bill: Numbers
    """With the demand and the daily charges."""
    bill_without_battery: Numbers
    demand_charge: Numbers
    """What each interval added to its month's."""
    demand_charge_without_battery: Numbers
    daily_charge: Numbers
    import_kw: Numbers
    import_alone_kw: Numbers


def accounts_of(dispatch: Dispatch, terms: Terms) -> Accounts:
    buying, selling = terms.tariff.over(dispatch.start, settled_prices(dispatch.prices))
    load_kw, solar_kw = dispatch.load_kw, dispatch.solar_kw

    def curtailed_kw(power_kw: Numbers) -> Numbers:
        if not terms.connection.may_lose_solar:
            return 0 * (load_kw + solar_kw)
        prices = map(Billed, buying.tolist(), selling.tolist())
        powers = (kw.tolist() for kw in (power_kw, load_kw, solar_kw))
        rows = map(settle, repeat(terms.connection), *powers, prices)
        return np.where(np.isnan(load_kw + solar_kw), np.nan, [row.curtailed_kw for row in rows])

    net_kw = load_kw - solar_kw
    alone_kw = net_kw + curtailed_kw(np.zeros(len(net_kw)))
    energy, mean_cut_kw = np.zeros((6, len(net_kw))), np.zeros(len(net_kw))
    for hours, power_kw in dispatch.parts or [(INTERVAL_H, dispatch.power_kw)]:
        cut_kw = curtailed_kw(power_kw)
        energy += energy_kwh(power_kw, net_kw + cut_kw - power_kw, alone_kw, hours)
        mean_cut_kw += cut_kw * (hours / INTERVAL_H)
    demand, alone = (_demand_charges(dispatch, terms.tariff, kwh) for kwh in energy[[2, 4]])
    daily = np.zeros(len(net_kw))
    if any(each.daily_charge for each in terms.tariff.versions):
        daily += [terms.tariff.daily_charge_in(dispatch.start + row) for row in range(len(daily))]
    wear = terms.battery.discharge_cost_per_mwh
    money = totals(energy, buying, selling, wear, demand + daily, alone + daily)
    grid_kw = net_kw + mean_cut_kw - dispatch.power_kw
    return Accounts._make(
        (
            buying,
            selling,
            mean_cut_kw,
            grid_kw,
            *money,
            demand,
            alone,
            daily,
            *energy[[2, 4]] / INTERVAL_H,
        )
    )


class MonthlyBill(NamedTuple):
    first_day: date
    bill: float
    demand_charge: float
    peaks_kw: list[float]
    """One for each demand charge."""


def bills_by_month(dispatch: Dispatch, terms: Terms) -> list[tuple[MonthlyBill, MonthlyBill]]:
    """With the battery and without, for each calendar month of the tariff's clock."""
    books, tariff = accounts_of(dispatch, terms), terms.tariff

    def bills(bill: Numbers, demand: Numbers, import_kw: Numbers) -> Iterator[MonthlyBill]:
        peaks = Peaks(tariff, dispatch.earlier_kw, Series(dispatch.start, import_kw))
        for rows, _ in months_of(dispatch, tariff):
            day = day_of(dispatch.start + rows.start, tariff.zone)
            yield MonthlyBill(day, bill[rows].sum(), demand[rows].sum(), peaks.in_month(day))

    alone = books.bill_without_battery, books.demand_charge_without_battery, books.import_alone_kw
    return list(
        zip(bills(books.bill, books.demand_charge, books.import_kw), bills(*alone), strict=True)
    )


def months_of(dispatch: Dispatch, tariff: Tariff) -> list[tuple[slice, float]]:
    """Each month's rows, and the share of its days that they are, by which its peak is billed."""
    months = wall_clock(dispatch.start, dispatch.start + len(dispatch.prices), tariff.zone)[0]
    parts = []
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(months)) + 1).tolist(), len(months)]):
        day = day_of(dispatch.start + start, tariff.zone)
        days = round((end - start) / PER_DAY)
        parts.append((slice(start, end), days / monthrange(day.year, day.month)[1]))
    return parts


def _demand_charges(dispatch: Dispatch, tariff: Tariff, imported_kwh: Numbers) -> Numbers:
    if not tariff.has_demand:
        return np.zeros(len(imported_kwh))
    peaks = Peaks(tariff, dispatch.earlier_kw)
    standing = peaks.charge(day_of(dispatch.start, tariff.zone))
    added = np.array(
        list(map(peaks.add, count(dispatch.start), (imported_kwh / INTERVAL_H).tolist()))
    )
    added[0] += standing
    for rows, share in months_of(dispatch, tariff):
        added[rows] *= share
    return added
