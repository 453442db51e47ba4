"""The band of power that an interval's prices call for, and the power within it."""

import math
from typing import NamedTuple

from controller.battery import Battery
from controller.demand import Ceiling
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
    excluded_kw: float = 0.0
    """A part of the load, such as a car, that the battery must not serve."""
    test_kw: float | None = None
    """The readings are in doubt, and the battery is to hold this power while they are tested."""


NO_LOAD = Meter(0.0, 0.0, 0.0)
_TIE = 0.01
"""Per MWh. Where the plan is indifferent, the battery follows the load: a kWh that is stored or
saved now is surer than one that is expected later."""
_KEEP_ON = 0.25
"""Of the gap between the prices. Turning round more often would earn next to nothing."""


class Band(NamedTuple):
    """The battery follows the net load between the best powers at the two prices."""

    low_kw: float
    """The best at the export price."""
    high_kw: float
    """The best at the import price."""
    free_kw: float
    """The best at a price of zero, which is what solar costs that would be curtailed."""
    prices: Billed | None = None
    ceiling_kw: float = math.inf
    """The import above which a demand charge would rise."""
    guard_kw: float = -math.inf
    """The best power at the price of such import."""

    def at_most(self, most_kw: float) -> "Band":
        low, high, free, guard = (min(kw, most_kw) for kw in (*self[:3], self.guard_kw))
        return Band(low, high, free, self.prices, self.ceiling_kw, guard)

    @classmethod
    def fixed(cls, power_kw: float) -> "Band":
        return cls(power_kw, power_kw, power_kw)


def self_consumption(battery: Battery) -> Band:
    return Band(-battery.charge_power_kw, battery.discharge_power_kw, -battery.charge_power_kw)


def choose_band(
    battery: Battery, connection: Connection, offer: Offer, meter: Meter, soc: float, hours: float,
    ceiling: Ceiling | None, last_kw: float,
) -> Band:  # fmt: skip
    def best_kw(price: float, may_discharge: bool) -> float:
        return best_power_kw(offer.thresholds, battery, soc, price, hours, may_discharge)

    buying, selling = prices = offer.prices
    if buying == selling and meter is NO_LOAD and not ceiling:  # the paper's policy
        return Band.fixed(best_kw(buying, offer.may_discharge))
    if connection.export_limit_kw == 0:  # then a surplus is stored or lost
        selling = min(buying, 0)
    low = best_kw(selling - _TIE, offer.may_discharge)
    high = best_kw(buying + _TIE, offer.may_discharge or buying >= 0)
    free = best_kw(-_TIE, offer.may_discharge) if connection.may_lose_solar else low
    guard = (ceiling.kw, best_kw(buying + ceiling.fine_per_mwh, True)) if ceiling else ()
    if low <= high:
        return Band(low, high, free, prices, *guard)

    # Export pays more than import costs, so one end or the other beats following the load.
    below, above = thresholds_at(offer.thresholds, battery, soc, -math.inf)

    def cost(band: Band) -> float:
        power_kw = power_in(band, connection, meter)
        grid_kw = settle(connection, power_kw, meter.load_kw, meter.solar_kw, prices).grid_kw
        bill = grid_kw * (prices.import_price if grid_kw > 0 else prices.export_price) / 1000
        cost = bill + power_kw / 1000 * (above if power_kw > 0 else below)
        keeps_on = power_kw * last_kw > 0
        return cost - keeps_on * _KEEP_ON * abs(power_kw) / 1000 * (selling - buying)

    return min((Band(kw, kw, free, prices, *guard) for kw in (high, low)), key=cost)


def power_in(band: Band, connection: Connection, meter: Meter) -> float:
    """A demand level or a grid limit takes the power out of the band, unless curtailment is the
    better way."""

    power_kw = _for_net_load(band, connection, meter.load_kw - meter.solar_kw)
    if connection.curtail_solar and meter.solar_kw > 0:
        power_kw = min(max(band.free_kw, power_kw), _for_net_load(band, connection, meter.load_kw))
    if (room_kw := connection.inverter_limit_kw - meter.solar_kw) < power_kw:
        power_kw = min(power_kw, max(room_kw, min(band.free_kw, 0)))
    return max(power_kw, -connection.inverter_limit_kw - meter.solar_kw)


def _for_net_load(band: Band, connection: Connection, net_kw: float) -> float:
    following_kw = min(max(net_kw, band.low_kw), band.high_kw)
    guarding_kw = min(net_kw - band.ceiling_kw, band.guard_kw)
    least_kw, most_kw = net_kw - connection.import_limit_kw, net_kw + connection.export_limit_kw
    return min(max(following_kw, guarding_kw, least_kw), most_kw)


def solar_orders(
    band: Band, connection: Connection, meter: Meter, power_kw: float
) -> tuple[float | None, float | None]:
    """The most that solar may export, and the most that it may give. Either does the job alone,
    except at a negative import price, when only the second can cut it further."""
    least_kw = connection.curtail_to_kw(band.prices)
    if least_kw == -math.inf:
        return None, None
    return max(0.0, -least_kw), round(max(0.0, meter.load_kw - power_kw - least_kw), 6)
