"""What to tell an inverter that has only a few modes, and that each write wears a little.

The controller decides on a band and a power within it, afresh at each reading. An inverter follows
the load by itself, so most decisions need no write. Of the rest, each is weighed against the price
of its writes, which rises as the day's budget is spent. Nothing here does any I/O.
"""

import math
from collections.abc import Callable, Collection
from enum import StrEnum
from typing import NamedTuple

from controller.battery import Battery
from controller.grid import Connection
from controller.policy.decide import TRADING, Decision, Limit, Mode, Reason
from controller.timegrid import INTERVAL_H

_CLOSE = 0.02
"""Of the rating: powers this near to each other are the same."""
_WRITE_PRICE = 0.04
"""With half of the budget left: as a share of the worth of an interval's energy at full power."""
_CLEAR_PERCENT = 2.0
"""Only this far from a limit of the SoC may the battery follow further than was decided."""
_TRADED = (*TRADING, Reason.AWAITING_PRICE)
_PASSING = (None, Limit.RATING, Limit.BATTERY, Limit.SOC, Limit.GRID)


class Action(StrEnum):
    """Each is a list of steps in a recipe."""

    FOLLOW = "follow"
    NO_DISCHARGE = "no_discharge"
    NO_CHARGE = "no_charge"
    HOLD = "hold"
    CHARGE = "charge"
    DISCHARGE = "discharge"


_MAY = {
    Action.FOLLOW: (True, True),
    Action.NO_DISCHARGE: (True, False),
    Action.NO_CHARGE: (False, True),
    Action.HOLD: (False, False),
}
"""Whether each of the actions that force nothing may charge, and may discharge."""


class Order(NamedTuple):
    action: Action
    kw: float = 0.0
    """The size of a forced power."""
    export_kw: float | None = None


FOLLOW = Order(Action.FOLLOW)


class Worth(NamedTuple):
    """What is needed to put a price on doing other than was decided."""

    charge_below: float
    discharge_above: float
    surplus_kw: float
    """The solar less the load, as measured."""
    guards_energy: bool = False
    """A reserve or an excluded load is at stake in discharging more than was decided."""
    guards_import: bool = False
    """A demand charge is at stake in importing more."""


class Situation(NamedTuple):
    decision: Decision
    battery: Battery
    connection: Connection
    worth: Worth | None


class Chosen(NamedTuple):
    order: Order
    is_exact: bool
    is_forced_on_it: bool = False
    """Nothing that would do could be afforded."""


def choose(
    site: Situation,
    actions: Collection[Action],
    present: Order | None,
    writes_for: Callable[[Order], float],
    spent: float,
    budget: float,
    inexact_s: float,
) -> Chosen:
    """`writes_for` is infinite for what the inverter cannot do. `inexact_s` is how long it has done
    other than was decided: a small loss that lasts becomes worth a write."""
    decision, left = site.decision, budget - spent
    orders = _candidates(site, actions, present)
    if present and present in orders:
        is_exact = _is_exact(site, present)
        can_wait = decision.reason is Reason.AWAITING_PRICE and _is_allowed(site, present)
        if (is_exact or can_wait) and writes_for(present) == 0:
            return Chosen(present, is_exact)
    writes = {order: writes_for(order) for order in orders if _is_allowed(site, order)}
    if not (affordable := [order for order, count in writes.items() if count <= max(left, 0)]):
        return Chosen(FOLLOW, False, is_forced_on_it=True)

    worth, hours = site.worth, INTERVAL_H + inexact_s / 3600
    per_mwh = max(abs(worth.charge_below), abs(worth.discharge_above), 1) if worth else 1
    stake = per_mwh * site.battery.rating_kw * INTERVAL_H / 1000
    price = _WRITE_PRICE * stake * (spent + 1) / max(left, 1)
    low, high = decision.min_power_kw, decision.max_power_kw

    def cost(order: Order) -> float:
        # The mode that is like the band will still be right when the load turns.
        is_like_band = _MAY.get(order.action) == (low < 0, high > 0)
        count = writes[order] * (0.6 if is_like_band else 1)
        return _loss_per_hour(site, order) * hours + price * count

    order = min(affordable, key=cost)
    return Chosen(order, _is_exact(site, order))


def _candidates(site: Situation, actions: Collection[Action], present: Order | None) -> list[Order]:
    decision = site.decision
    orders = [Order(action) for action in _MAY if action in actions]
    is_commanded = decision.reason not in _TRADED and decision.mode is not Mode.FOLLOW
    if (decision.grid_kw is None or is_commanded) and Action.HOLD in actions:
        orders = [Order(Action.HOLD)]  # it must not so much as begin to follow the load
    if kw := decision.power_kw:
        orders.append(Order(Action.DISCHARGE if kw > 0 else Action.CHARGE, round(abs(kw), 3)))
    if present and present.kw:
        orders.insert(0, present)
    standing = site.connection.export_limit_kw
    limits = [decision.export_limit_kw]
    if decision.export_limit_kw == 0 and standing:
        limits.append(standing if standing < math.inf else None)
    return [order._replace(export_kw=limit) for limit in limits for order in orders]


def _net_kw(site: Situation) -> float:
    """The load less the solar. Where export is held at zero, there may be any amount more sun."""
    decision, close_kw = site.decision, _CLOSE * site.battery.rating_kw
    if decision.grid_kw is None:
        return 0.0
    is_curtailed = decision.export_limit_kw == 0 and decision.grid_kw <= 0
    if is_curtailed and decision.power_kw <= min(decision.min_power_kw + close_kw, 0):
        return -math.inf
    return decision.grid_kw + decision.power_kw


def band_kw(order: Order, battery: Battery) -> tuple[float, float]:
    """The inverter follows the load between these powers."""
    if order.action not in _MAY:
        kw = -order.kw if order.action is Action.CHARGE else order.kw
        return kw, kw
    may_charge, may_discharge = _MAY[order.action]
    return -battery.charge_power_kw * may_charge, battery.discharge_power_kw * may_discharge


def _power_kw(site: Situation, order: Order) -> float:
    """What the battery would now do."""
    decision, battery = site.decision, site.battery
    low, high = band_kw(order, battery)
    if low == high:
        return low
    soc = decision.soc_percent or 0
    # A battery stops by itself when it is quite full or empty.
    if battery.soc_max_percent == 100 and decision.limited_by is Limit.SOC and soc > 50:
        low = max(low, min(decision.power_kw, 0))
    if soc >= 100 - _CLOSE:
        low = 0
    if soc <= _CLOSE:
        high = 0
    return min(max(_net_kw(site), low), high)


def _shortfall_kw(site: Situation, order: Order) -> float:
    """Zero if it is as near as matters."""
    gap_kw = abs(_power_kw(site, order) - site.decision.power_kw)
    return gap_kw if gap_kw > _CLOSE * site.battery.rating_kw else 0.0


def _is_exact(site: Situation, order: Order) -> bool:
    is_near = not _shortfall_kw(site, order) and not _overshoots(site, order)
    return is_near and order.export_kw == site.decision.export_limit_kw


def _overshoots(site: Situation, order: Order) -> bool:
    """A forced power is never above the decision's, which alone was checked against the limits."""
    wanted_kw = site.decision.power_kw * (-1 if order.action is Action.CHARGE else 1)
    slack_kw = _CLOSE * site.battery.rating_kw / 4 if wanted_kw > 0 else 0
    return order.action not in _MAY and order.kw > wanted_kw + slack_kw + 0.001


def _is_allowed(site: Situation, order: Order) -> bool:
    """It may differ from the decision only where money alone is at stake."""
    decision, battery, connection = site.decision, site.battery, site.connection
    if _overshoots(site, order):
        return False
    if not _shortfall_kw(site, order):
        return True
    power_kw, soc = _power_kw(site, order), decision.soc_percent
    is_traded = decision.reason in _TRADED and decision.limited_by in _PASSING
    if not (is_traded and site.worth and decision.band and decision.band.prices) or soc is None:
        return False
    if site.worth.guards_energy and power_kw > decision.power_kw:
        return False
    grid_kw = _net_kw(site) - power_kw
    most_kw = max(decision.grid_kw or 0, 0) if site.worth.guards_import else math.inf
    if grid_kw > min(connection.import_limit_kw, most_kw):
        return False
    if -grid_kw > connection.export_limit_kw and not connection.curtail_solar:
        return False
    if min(decision.power_kw, 0) <= power_kw <= max(decision.power_kw, 0):
        return True
    if power_kw > 0 and decision.max_power_kw < min(decision.band.high_kw, power_kw):
        return False  # a limit has cut the band, and not a price
    room = soc - battery.soc_min_percent if power_kw > 0 else battery.soc_max_percent - soc
    reading = decision.reading
    cap_kw = reading and (reading.max_discharge_kw if power_kw > 0 else reading.max_charge_kw)
    return room > _CLEAR_PERCENT and abs(power_kw) <= (cap_kw or 0)


def _loss_per_hour(site: Situation, order: Order) -> float:
    decision, worth = site.decision, site.worth
    is_curtailed = order.export_kw == decision.export_limit_kw
    if not (worth and decision.band and decision.band.prices):
        return 0.0 if is_curtailed else math.inf
    buying, selling = decision.band.prices
    net_kw = max(_net_kw(site), -site.battery.rating_kw - abs(worth.surplus_kw))

    def cost(power_kw: float) -> float:
        grid_kw = net_kw - power_kw
        stored = worth.discharge_above if power_kw > 0 else worth.charge_below
        paid = max(selling, 0) if decision.export_limit_kw == 0 else selling
        return grid_kw * (buying if grid_kw > 0 else paid) + power_kw * stored

    power_kw, loss = _power_kw(site, order), 0.0
    if gap_kw := _shortfall_kw(site, order):
        # The thresholds are those of the present SoC alone, so no difference counts as free.
        loss = max(cost(power_kw) - cost(decision.power_kw), 0.01 * gap_kw * abs(buying))
    if not is_curtailed:
        loss += max(worth.surplus_kw + power_kw, 0) * max(-selling, 0)
    return loss / 1000
