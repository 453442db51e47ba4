"""What a dispatch comes to at the meter, interval by interval."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from controller.backtest.simulation import Dispatch
from controller.bill import energy_kwh, settled_prices, totals
from controller.grid import settle
from controller.history import Numbers, Prices
from controller.tariff import Billed
from controller.timegrid import INTERVAL_H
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
    bill_without_battery: Numbers


def accounts_of(dispatch: Dispatch, terms: Terms) -> Accounts:
    buying, selling = terms.tariff.over(dispatch.start, settled_prices(dispatch.prices))
    load_kw, solar_kw = dispatch.load_kw, dispatch.solar_kw

    def curtailed_kw(power_kw: Numbers) -> Numbers:
        if not terms.connection.curtail_solar:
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
    money = totals(energy, buying, selling, terms.battery.discharge_cost_per_mwh)
    return Accounts(buying, selling, mean_cut_kw, net_kw + mean_cut_kw - dispatch.power_kw, *money)
