"""Says in one sentence why a decision went as it did."""

from controller.money import Money
from controller.policy.decide import TRADING, Limit, Reason
from controller.storage.tables import DecisionRecord

_DOLLARS = Money()
_LIMITS: dict[str | None, str] = {
    Limit.RATING: "the power rating",
    Limit.BATTERY: "the limit that the battery reports",
    Limit.SOC: "the SoC limit",
    Limit.WARRANTY: "the warranty budget",
    Limit.GRID: "the grid limit",
    Limit.MINIMUM: "the inverter's minimum power",
    Limit.INVERTER: "the limit of the inverter, which the solar shares",
}
_AIMS: dict[str | None, str] = {
    Limit.DEMAND: "more import would raise the month's demand charge",
    Limit.RESERVE: "an operator's reserve is to be reached and kept",
}
_CAUSES: dict[str, str] = {
    Reason.NO_PRICE: "this interval's price has not come",
    Reason.NO_SOC: "the battery has sent no fresh SoC",
    Reason.NO_METER: "the meter has sent no reading that is fresh and sound",
    Reason.NO_PLAN: "there is no plan for this interval",
    Reason.UNAVAILABLE: "the battery says that it is not available",
    Reason.OFFLINE: "the controller is stopped, or cut off from the broker",
}
_ORDERS: dict[str, str] = {
    Reason.OVERRIDE: "an operator's override is in force",
    Reason.METER_TEST: "the meter is being tested, since its readings are in doubt",
    Reason.TOP_UP: "the SoC has drained under its floor",
}


def explain(decision: DecisionRecord, money: Money = _DOLLARS) -> str:
    if decision.reason in _CAUSES and decision.min_power_kw is None and not decision.power_kw:
        return f"Idle: {_CAUSES[decision.reason]}"
    power_kw = decision.power_kw
    action = "Holding"
    if power_kw:
        size = f"{abs(power_kw):,.0f}" if abs(power_kw) >= 10 else f"{abs(power_kw):.2g}"
        action = f"{'Charging' if power_kw < 0 else 'Discharging'} at {size} kW"
    if decision.limited_by in _AIMS:
        return f"{action}: {_AIMS[decision.limited_by]}"
    cut = ""
    if limit := decision.limited_by:
        cut = f", {'set' if limit == Limit.GRID else 'cut back'} by {_LIMITS[limit]}"
    return f"{action}: {_why(decision, money)}{cut}{_correction(decision, money)}"


def _correction(decision: DecisionRecord, money: Money) -> str:
    """It is added to the worth of stored energy, which is within the losses of both thresholds."""
    moved = decision.correction_per_mwh
    if moved is None or abs(moved) < 0.5 or decision.reason not in TRADING:
        return ""
    way = "raised" if moved > 0 else "lowered"
    return f"; learning {way} the thresholds by about {money.price(abs(moved))}"


def _why(decision: DecisionRecord, money: Money) -> str:
    if decision.reason in _ORDERS:
        return _ORDERS[decision.reason]
    if decision.reason in _CAUSES:
        return f"self-consumption, since {_CAUSES[decision.reason]}"
    price, below, above = decision.price, decision.charge_below, decision.discharge_above
    if price is None or below is None or above is None:
        return "as before, while this interval's price is awaited"
    buying, selling = decision.import_price, decision.export_price
    if buying is None or selling is None:
        buying = selling = price
    # Whole dollars read best, unless they would make a price look equal to a threshold.
    digits = 2 if any(abs(p - t) < 1 for p in (buying, selling) for t in (below, above)) else 0
    bought, sold, low, high = (money.price(p, digits) for p in (buying, selling, below, above))
    if buying != selling:
        bought, sold = f"import at {bought}", f"export at {sold}"

    def under(price: float, shown: str) -> str:
        return f"{shown} {'is under' if price < below else 'has met'} charge-below {low}"

    def over(price: float, shown: str) -> str:
        return f"{shown} {'is over' if price > above else 'has met'} discharge-above {high}"

    least_kw, most_kw = decision.min_power_kw, decision.max_power_kw
    if least_kw is not None and most_kw is not None and least_kw <= 0 <= most_kw != least_kw:
        serves = "serves the load" if decision.power_kw > 0 else "would serve a load"
        stores = "stores spare solar" if decision.power_kw < 0 else "would store spare solar"
        parts = [f"it {serves}, as {over(buying, bought)}"] * (most_kw > 0)
        parts += [f"it {stores}, as {under(selling, sold)}"] * (least_kw < 0)
        return "; ".join(parts)
    if decision.power_kw < 0:
        return under(buying, bought) if buying <= max(below, selling) else under(selling, sold)
    if decision.power_kw > 0:
        return over(selling, sold) if selling >= min(above, buying) else over(buying, bought)
    if buying < below or selling > above:
        side = under(buying, bought) if buying < below else over(selling, sold)
        lack = "it is full" if buying < below else "it has nothing to sell"
        return side if decision.limited_by else f"{side}, but {lack}"
    if buying == selling:
        return f"{bought} is between charge-below {low} and discharge-above {high}"
    return f"{bought} is over charge-below {low}, and {sold} is under discharge-above {high}"
