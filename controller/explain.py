"""Says in one sentence why a decision went as it did."""

from controller.policy.decide import Limit, Reason
from controller.storage.tables import DecisionRecord

_LIMITS: dict[str | None, str] = {
    Limit.RATING: "the power rating",
    Limit.BATTERY: "the limit that the battery reports",
    Limit.SOC: "the SoC limit",
    Limit.WARRANTY: "the warranty budget",
    Limit.GRID: "the grid limit",
}
_IDLE: dict[str, str] = {
    Reason.NO_PRICE: "Idle: this interval's price has not come",
    Reason.NO_SOC: "Idle: the battery has sent no fresh SoC",
    Reason.NO_METER: "Idle: the meter has sent no fresh reading",
    Reason.NO_PLAN: "Idle: there is no plan for this interval",
    Reason.OFFLINE: "Idle: the controller is stopped, or cut off from the broker",
}


def explain(decision: DecisionRecord) -> str:
    if decision.reason in _IDLE:
        return _IDLE[decision.reason]
    power_kw = decision.power_kw
    action = "Holding"
    if power_kw:
        size = f"{abs(power_kw):,.0f}" if abs(power_kw) >= 10 else f"{abs(power_kw):.2g}"
        action = f"{'Charging' if power_kw < 0 else 'Discharging'} at {size} kW"
    cut = f", cut back by {_LIMITS[decision.limited_by]}" if decision.limited_by else ""
    return f"{action}: {_why(decision)}{cut}"


def _why(decision: DecisionRecord) -> str:
    if decision.reason == Reason.OVERRIDE:
        return "an operator's override is in force"
    price, below, above = decision.price, decision.charge_below, decision.discharge_above
    if price is None or below is None or above is None:
        return "as before, while this interval's price is awaited"
    # Whole dollars read best, unless they would make two of the three look equal.
    digits = 0 if min(abs(price - below), abs(price - above)) >= 1 else 2
    shown, low, high = (money(amount, digits) for amount in (price, below, above))
    if decision.power_kw < 0:
        near = "is under" if price < below else "has met"
        return f"{shown} {near} charge-below {low}"
    if decision.power_kw > 0:
        near = "is over" if price > above else "has met"
        return f"{shown} {near} discharge-above {high}"
    if below <= price <= above:
        return f"{shown} is between charge-below {low} and discharge-above {high}"
    side = f"under charge-below {low}" if price < below else f"over discharge-above {high}"
    if decision.limited_by:
        return f"{shown} is {side}"
    return f"{shown} is {side}, but {'it is full' if price < below else 'it has nothing to sell'}"


def money(amount: float, digits: int) -> str:
    rounded = round(amount, digits)
    return f"{'-' if rounded < 0 else ''}${abs(rounded):,.{digits}f}"
