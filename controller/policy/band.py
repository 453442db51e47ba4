"""The band of power that an interval's prices call for, and the power within it."""

import math
from typing import NamedTuple

from controller.battery import Battery
from controller.bill import Totals, energy_kwh, totals
from controller.grid import Connection, settle
from controller.policy.offers import Offer
from controller.policy.thresholds import best_power_kw, thresholds_at
from controller.tariff import Billed


class Meter(NamedTuple):
    load_kw: float
    """Without the battery."""
    solar_kw: float
    """What the sun offers, before any curtailment."""
    at: float


NO_LOAD = Meter(0.0, 0.0, 0.0)
_TIE = 0.01
"""Per MWh. Where the plan is indifferent, the battery follows the load: a kWh that is stored or
saved now is surer than one that is expected later."""


class Band(NamedTuple):
    """The battery follows the net load between the best powers at the two prices."""

    low_kw: float
    """The best at the export price."""
    high_kw: float
    """The best at the import price."""
    free_kw: float
    """The best at a price of zero, which is what solar costs that would be curtailed."""
    prices: Billed | None = None

    @classmethod
    def fixed(cls, power_kw: float) -> "Band":
        return cls(power_kw, power_kw, power_kw)


def self_consumption(battery: Battery) -> Band:
    return Band(-battery.charge_power_kw, battery.discharge_power_kw, -battery.charge_power_kw)


def choose_band(
    battery: Battery, connection: Connection, offer: Offer, meter: Meter, soc: float, hours: float
) -> Band:
    def best_kw(price: float, may_discharge: bool) -> float:
        return best_power_kw(offer.thresholds, battery, soc, price, hours, may_discharge)

    buying, selling = prices = offer.prices
    if buying == selling and meter is NO_LOAD:  # the paper's policy, with no tie to break
        return Band.fixed(best_kw(buying, offer.may_discharge))
    if connection.export_limit_kw == 0:  # then a surplus is stored or lost
        selling = min(buying, 0)
    low = best_kw(selling - _TIE, offer.may_discharge)
    high = best_kw(buying + _TIE, offer.may_discharge or buying >= 0)
    free = best_kw(-_TIE, offer.may_discharge) if connection.curtail_solar else low
    if low <= high:
        return Band(low, high, free, prices)

    # Export pays more than import costs, so one end or the other beats following the load.
    below, above = thresholds_at(offer.thresholds, battery, soc, -math.inf)

    def cost(band: Band) -> float:
        power_kw = power_in(band, connection, meter)
        grid_kw = settle(connection, power_kw, meter.load_kw, meter.solar_kw, prices).grid_kw
        bill = Totals(*totals(energy_kwh(0, grid_kw, 0, 1), *prices, 0)).bill
        return bill + power_kw / 1000 * (above if power_kw > 0 else below)

    return min(Band(high, high, free, prices), Band(low, low, free, prices), key=cost)


def power_in(band: Band, connection: Connection, meter: Meter) -> float:
    """A grid limit takes the power out of the band, unless curtailment is the better way."""

    def for_net_load(net_kw: float) -> float:
        power_kw = min(max(net_kw, band.low_kw), band.high_kw)
        least_kw, most_kw = net_kw - connection.import_limit_kw, net_kw + connection.export_limit_kw
        return min(max(power_kw, least_kw), most_kw)

    net_kw = meter.load_kw - meter.solar_kw
    if connection.curtail_solar and meter.solar_kw > 0:
        return min(max(band.free_kw, for_net_load(net_kw)), for_net_load(meter.load_kw))
    return for_net_load(net_kw)


def solar_orders(
    band: Band, connection: Connection, meter: Meter, power_kw: float
) -> tuple[float | None, float | None]:
    """The most that solar may export, and the most that it may give. Either does the job alone,
    except at a negative import price, when only the second can cut it further."""
    least_kw = connection.curtail_to_kw(band.prices)
    if least_kw == -math.inf:
        return None, None
    return max(0.0, -least_kw), round(max(0.0, meter.load_kw - power_kw - least_kw), 6)
