"""Says in one plain sentence what a decision does, and the cause that binds."""

from controller.policy.decide import Limit, Reason
from controller.settings.site import Settings
from controller.storage.tables import DecisionRecord

_FAULTS: dict[str, str] = {
    Reason.NO_PRICE: "this interval's price has not come",
    Reason.NO_SOC: "the battery has sent no fresh SoC",
    Reason.NO_METER: "the meter has sent no reading that is fresh and sound",
    Reason.NO_PLAN: "there is no plan for this interval",
    Reason.UNAVAILABLE: "the battery says that it is not available",
    Reason.OFFLINE: "the controller is stopped, or cut off from the battery",
}
_ORDERS: dict[str, str] = {
    Reason.OVERRIDE: "an override is in force",
    Reason.METER_TEST: "the meter is being tested, since its readings are in doubt",
    Reason.TOP_UP: "it has drained under its floor",
    Reason.AWAITING_PRICE: "it goes on as before until this interval's price comes",
}
_LIMITS: dict[str | None, str] = {
    Limit.RATING: "its power rating",
    Limit.BATTERY: "the limit that the battery reports",
    Limit.SOC: "its SoC limit",
    Limit.WARRANTY: "the warranty's budget of cycles",
    Limit.GRID: "the grid limit",
    Limit.MINIMUM: "the inverter's minimum power",
    Limit.INVERTER: "the inverter's limit",
    Limit.DEMAND: "the month's peak",
    Limit.RESERVE: "the reserve",
}
_FORCED: dict[tuple[str | None, bool], str] = {  # by the limit, and whether it is charging
    (Limit.GRID, True): "Storing spare solar: the export limit leaves it nowhere else to go",
    (Limit.INVERTER, True): "Storing spare solar: it is more than the inverter can pass",
    (Limit.GRID, False): "Covering the load: import must stay within the grid limit",
    (Limit.DEMAND, False): "Covering the load: more import would raise the month's peak",
}
_NEAR_PERCENT = 0.5
_DRIFT = 0.03
"""Of a threshold, which moves with the SoC while a choice stands."""
_ONLY_A_RESERVE_PER_MWH = 25_000
"""No market pays so much."""


def explain(decision: DecisionRecord, settings: Settings) -> str:
    reason, limit, power_kw = decision.reason, decision.limited_by, decision.power_kw
    if reason in _FAULTS and decision.min_power_kw is None and not power_kw:
        return f"Idle: {_FAULTS[reason]}"
    action = "Charging" if power_kw < 0 else "Discharging" if power_kw else "Holding"
    if limit == Limit.RESERVE:
        return f"{action}: {'it must reach' if power_kw < 0 else 'it keeps to'} the reserve"
    if not (cause := _FAULTS.get(reason) or _ORDERS.get(reason)):
        return _Trade(decision, settings).sentence()
    if forced := reason != Reason.OVERRIDE and _FORCED.get((limit, power_kw < 0)):
        return forced
    if decision.min_power_kw != decision.max_power_kw:
        action = "Following the load"
    if not power_kw and (end := _end_reached(decision, settings)):
        return f"{end}: {cause}"
    return f"{action}{_within(decision)}: {cause}"


def _end_reached(decision: DecisionRecord, settings: Settings) -> str | None:
    battery, soc = settings.battery, decision.soc_percent
    if soc is not None and soc <= battery.soc_min_percent + _NEAR_PERCENT:
        return "Empty"
    return "Full" if soc is not None and soc >= battery.soc_max_percent - _NEAR_PERCENT else None


def _within(decision: DecisionRecord) -> str:
    if not (limit := _LIMITS.get(decision.limited_by)):
        return ""
    return f", as far as {limit} allows" if decision.power_kw else f", stopped by {limit}"


class _Trade:
    """A decision on prices. What energy is worth later is a threshold, net of losses and wear."""

    def __init__(self, decision: DecisionRecord, settings: Settings) -> None:
        self._decision, self._settings = decision, settings
        self._below, self._above = decision.charge_below or 0.0, decision.discharge_above or 0.0
        self._buying = self._selling = decision.price or 0.0
        if decision.import_price is not None and decision.export_price is not None:
            self._buying, self._selling = decision.import_price, decision.export_price
        self._least_kw, self._most_kw = decision.min_power_kw, decision.max_power_kw
        self._is_metered = self._least_kw is not None
        self._slack = 0.25 * abs(self._buying - self._selling)

    def sentence(self) -> str:
        power_kw, limit = self._decision.power_kw, self._decision.limited_by
        if not power_kw:
            return self._holding()
        if forced := self._is_forced() and _FORCED.get((limit, power_kw < 0)):
            return forced
        if power_kw < 0 and self._below > _ONLY_A_RESERVE_PER_MWH:
            return "Charging: it must reach the reserve"
        action, cause = self._charging() if power_kw < 0 else self._discharging()
        return f"{action}{_within(self._decision)}: {cause}"

    def _is_forced(self) -> bool:
        """A limit may make a power that no price calls for, or only cut one back."""
        grid, is_charging = self._settings.grid, self._decision.power_kw < 0
        forcing_kw = grid.export_limit_kw if is_charging else grid.import_limit_kw
        if self._decision.limited_by == Limit.GRID and forcing_kw is None:
            return False
        if is_charging:
            return self._buying > self._below + _DRIFT * abs(self._below)
        return self._selling < self._above - _DRIFT * abs(self._above)

    def _charging(self) -> tuple[str, str]:
        follows = self._most_kw is not None and self._decision.power_kw < self._most_kw
        is_too_dear = self._buying > self._below + self._slack > self._selling
        if self._is_metered and (follows or is_too_dear):
            return "Storing spare solar", self._against(
                "it sells for", self._selling, self._below, 1
            )
        return "Charging", self._against("power costs", self._buying, self._below, 1)

    def _discharging(self) -> tuple[str, str]:
        follows = self._least_kw is not None and self._decision.power_kw > self._least_kw
        is_too_cheap = self._selling < self._above - self._slack < self._buying
        if self._is_metered and (follows or is_too_cheap):
            return "Covering the load", self._against("power costs", self._buying, self._above, -1)
        action = "Selling" if self._is_metered else "Discharging"
        return action, self._against("power sells for", self._selling, self._above, -1)

    def _against(self, words: str, price: float, worth: float, sign: int) -> str:
        now, later = self._settings.money.apart(price, worth)
        if sign * (worth - price) <= 0 or now == later:
            return f"{words} {now} now, about what it is worth later"
        return f"{words} {now} now, and is worth {'only ' * (sign < 0)}{later} later"

    def _holding(self) -> str:
        limit, end = self._decision.limited_by, _end_reached(self._decision, self._settings)
        money = self._settings.money
        now, below = money.apart(self._buying, self._below)
        above = money.apart(self._selling, self._above)[1]
        # At rest within a band, it is declining whichever side the band has shut.
        would_store, would_serve = (self._least_kw or 0) < 0, (self._most_kw or 0) > 0
        if self._above > _ONLY_A_RESERVE_PER_MWH and end != "Empty":
            return f"{end or 'Holding'}: it keeps to the reserve"
        if end == "Empty" and not (limit and self._buying < self._below):
            solar = "spare solar, or for " * would_store
            return f"Empty: it waits for {solar}power at under {below}"
        if end == "Full" and not (limit and self._selling > self._above):
            sale = "a load to cover, or for power to sell at" if would_serve else "a price"
            return f"Full: it waits for {sale} over {above}"
        if limit:
            return f"Holding: it would {self._wish()}, but for {_LIMITS[limit]}"
        if would_store and would_serve:
            return "Holding: there is no load to cover, and no spare solar"
        if would_serve:
            return "Holding: " + self._against("solar sells for", self._selling, self._below, -1)
        if would_store or self._selling != self._buying:
            return f"Holding: {self._against('power costs', self._buying, self._above, 1)}"
        return f"Holding: at {now} it neither buys, under {below}, nor sells, over {above}"

    def _wish(self) -> str:
        """Of a battery that a limit has stopped."""
        if self._buying < self._below or self._selling > self._above:
            return "charge" if self._buying < self._below else "sell"
        may_store, may_serve = self._selling < self._below, self._buying > self._above
        if may_store and may_serve:
            return "follow the load"
        return "store spare solar" if may_store else "cover the load"
