"""The one bill, for the live books, the stored ones and the backtest.

Each function takes the numbers of one interval, or arrays with those of many.
"""

import numpy as np
from numpy.typing import ArrayLike

from controller.history import Numbers, Prices


def energy_kwh(
    power_kw: ArrayLike, grid_kw: ArrayLike, alone_kw: ArrayLike, hours: float
) -> Numbers:
    """Charged and discharged; imported and exported; and those two with no battery."""
    power, grid, alone = hours * np.array([power_kw, grid_kw, alone_kw])
    return np.array([-power, power, grid, -grid, alone, -alone]).clip(0.0)


def totals(
    energy: ArrayLike,
    buying: ArrayLike,
    selling: ArrayLike,
    wear: ArrayLike,
    charges: ArrayLike = 0.0,
    charges_alone: ArrayLike = 0.0,
) -> Numbers:
    """The kWh charged and discharged, the profit, the bill, and the bill with no battery.

    The profit is the second bill, less the first, less wear. They come of `energy_kwh`, prices per
    MWh, and the demand and daily charges with the battery and without. What is NaN counts for 0.
    """
    charged, discharged, imported, exported, imported_alone, exported_alone = np.asarray(energy)
    bill = (imported * buying - exported * selling) / 1000
    alone = (imported_alone * buying - exported_alone * selling) / 1000
    every = np.array([charged, discharged, alone - bill - discharged * wear / 1000, bill, alone])
    every[np.isnan(every)] = 0.0
    every[2] += np.subtract(charges_alone, charges)
    every[3] += charges
    every[4] += charges_alone
    return every


def settled_prices(prices: Prices) -> Prices:
    """A load, or a battery on a late feed, draws power in an interval whose price never comes.
    That energy is settled at the last price known, since at $0 it would be free."""
    latest = np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))))
    return np.nan_to_num(prices[latest])
