"""What a dispatch comes to at the meter, interval by interval."""

from dataclasses import dataclass

import numpy as np

from controller.backtest.simulation import Dispatch
from controller.grid import settle
from controller.history import Prices
from controller.tariff import Billed
from controller.timegrid import INTERVAL_H
from controller.valuation.plan import Terms


@dataclass(frozen=True)
class Accounts:
    """Where the meter has a gap, the powers are NaN and the bills zero."""

    import_price: Prices
    export_price: Prices
    curtailed_kw: Prices
    grid_kw: Prices
    bill: Prices
    bill_without_battery: Prices
    charged_mwh: Prices
    discharged_mwh: Prices
    profit: Prices
    """The bill without the battery, less the bill with it, less wear."""


def accounts_of(dispatch: Dispatch, terms: Terms) -> Accounts:
    buying, selling = terms.tariff.over(dispatch.start, settled_prices(dispatch.prices))
    totals = np.zeros((6, len(buying)))
    for hours, power_kw in dispatch.parts or [(INTERVAL_H, dispatch.power_kw)]:
        mwh = power_kw * hours / 1000
        if dispatch.load_kw is None or dispatch.solar_kw is None:
            totals[1] -= power_kw * (hours / INTERVAL_H)
            totals[2] -= mwh * np.where(mwh < 0, buying, selling)
        else:
            columns = (power_kw, dispatch.load_kw, dispatch.solar_kw, buying, selling)
            rows = [
                settle(terms.connection, kw, load, solar, Billed(buy, sell), hours)
                for kw, load, solar, buy, sell in zip(*(c.tolist() for c in columns), strict=True)
            ]
            share = hours / INTERVAL_H
            totals[:4] += (np.array(rows) * [share, share, 1, 1]).T
        totals[4:] += np.maximum([-mwh, mwh], 0)
    curtailed, grid, (bill, alone), (charged, discharged) = (
        *totals[:2],
        np.nan_to_num(totals[2:4]),
        totals[4:],
    )
    curtailed[np.isnan(grid)] = np.nan
    profit = alone - bill - terms.battery.discharge_cost_per_mwh * discharged
    return Accounts(buying, selling, curtailed, grid, bill, alone, charged, discharged, profit)


def settled_prices(prices: Prices) -> Prices:
    """A load, or a battery on a late feed, draws power in an interval whose price never comes.
    That energy is settled at the last price known, since at $0 it would be free."""
    latest = np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))))
    return np.nan_to_num(prices[latest])
