"""What a source can say, and whether it is plausible."""

import math
from enum import StrEnum
from typing import NamedTuple

from controller.policy.override import Override
from controller.settings.site import Settings
from controller.timegrid import INTERVAL_S, iso

LONGEST_OVERRIDE_S, LONGEST_RESERVE_S = 86_400, 7 * 86_400
_MOST_RATINGS, _MOST_METER_RATINGS = 2, 20
"""A power beyond these is a glitch or in other units, and must not reach the books."""
_IDLE_DRAW = 0.05
"""Of the rating: how far below zero a sound meter may put the load or the solar."""


class RealTime(NamedTuple):
    interval: int
    price: float


class DayAhead(NamedTuple):
    prices: dict[int, float]


class PriceForecast(NamedTuple):
    """Of the market's real-time price, before any tariff. A newer one replaces what it covers."""

    prices: dict[int, float]
    issued: float


class Forecast(NamedTuple):
    load_kw: dict[int, float]
    solar_kw: dict[int, float]


class Soc(NamedTuple):
    percent: float
    at: float


class SimulatedSoc(Soc):
    """The only kind that counts in shadow mode."""


class Sample(NamedTuple):
    kw: float
    at: float


class Power(Sample):
    """The battery's own. Positive is discharge."""


class Load(Sample):
    """Without the battery."""


class Solar(Sample):
    """What it gives, which curtailment may hold below what the sun offers."""


class Grid(Sample):
    """Positive is import."""


class ExcludedLoad(Sample):
    """A part of the load that the battery must not serve."""


class MaxCharge(NamedTuple):
    kw: float


class MaxDischarge(NamedTuple):
    kw: float


class SocFloor(NamedTuple):
    """The battery's own reserve, below which it will not discharge."""

    percent: float


class Available(NamedTuple):
    is_so: bool


Standing = MaxCharge | MaxDischarge | SocFloor | Available
"""These hold until they are replaced."""
Fact = RealTime | DayAhead | PriceForecast | Forecast | Soc | Sample | Standing | Override

INPUT_OF: dict[type, str] = {
    RealTime: "real_time_price",
    DayAhead: "day_ahead_prices",
    PriceForecast: "price_forecast",
    Soc: "soc",
    SimulatedSoc: "soc",
    Power: "power",
    MaxCharge: "max_charge",
    MaxDischarge: "max_discharge",
    SocFloor: "soc_floor",
    Available: "available",
    Load: "load",
    ExcludedLoad: "excluded_load",
    Grid: "grid",
    Solar: "solar",
    Forecast: "forecast",
    Override: "override",
}
"""Each kind's name in `[inputs]` and in the metrics."""


class Cause(StrEnum):
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    TOO_FAST = "too_fast"
    NOT_JSON = "not_json"
    BAD_VALUE = "bad_value"
    BAD_TIME = "bad_time"
    RETAINED = "retained"


class Rejected(Exception):
    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class Plausible:
    def __init__(self, settings: Settings) -> None:
        inputs, limits = settings.inputs, settings.limits
        rating_kw = settings.battery.build().rating_kw
        meter_kw = limits.meter_kw or max(
            _MOST_METER_RATINGS * rating_kw, 2 * (settings.grid.import_limit_kw or 0)
        )
        metered, either_way = (-_IDLE_DRAW * rating_kw, meter_kw), (-meter_kw, meter_kw)
        # A gateway's load, with no solar beside it, may be the net of the two.
        is_net = inputs.load.origin and not inputs.solar.model_fields_set
        self._early_s = limits.price_early_s
        self._ranges: dict[type, tuple[float, float]] = {
            **dict.fromkeys((RealTime, DayAhead), (-limits.price_per_mwh, limits.price_per_mwh)),
            **dict.fromkeys((MaxCharge, MaxDischarge), (0, math.inf)),
            **dict.fromkeys((Solar, ExcludedLoad, Forecast), metered),
            PriceForecast: (-limits.price_per_mwh, limits.price_per_mwh),
            Soc: (0, 100),
            SocFloor: (0, 100),
            Power: (-_MOST_RATINGS * rating_kw, _MOST_RATINGS * rating_kw),
            Load: either_way if is_net else metered,
            Grid: either_way,
        }

    def range_of(self, kind: type) -> tuple[float, float]:
        return self._ranges.get(kind, (-1e9, 1e9))

    def check(self, fact: Fact, now: float, name: str = "it") -> None:
        """Raises `Rejected`. `name` is what the sender calls the value."""
        match fact:
            case RealTime(interval) if interval * INTERVAL_S > now + self._early_s:
                detail = f"the price for {iso(interval * INTERVAL_S)} comes too early"
                raise Rejected(Cause.BAD_TIME, f"{detail}: is a clock wrong?")
            case Soc(_, at) | Sample(_, at) if not at <= now:
                raise Rejected(Cause.BAD_TIME, f"its time, {iso(at)}, is ahead: is a clock wrong?")
            case PriceForecast(_, issued) if not issued <= now + self._early_s:
                detail = f"it is issued at {iso(issued)}, which is ahead"
                raise Rejected(Cause.BAD_TIME, f"{detail}: is a clock wrong?")
            case PriceForecast(prices):
                values = list(prices.values())
            case RealTime(_, price):
                values = [price]
            case DayAhead() | Forecast():
                values = [value for part in fact for value in part.values()]
            case Override(_, _, float(soc)) if not 0 <= soc <= 100:
                raise Rejected(
                    Cause.BAD_VALUE, f"soc_percent gives {soc:g}, which is outside 0 to 100"
                )
            case Override(_, until, float(), by) if now < until < by:
                raise Rejected(
                    Cause.BAD_TIME, "the reserve would end before it is due: by is after until"
                )
            case Override(power_kw):
                values = [power_kw or 0]
            case _:
                values = [fact[0]]
        low, high = self.range_of(type(fact))
        for value in values:
            if not low - 1e-9 <= value <= high + 1e-9:
                detail = f"{name} gives {value:g}, which is outside {low:g} to {high:g}"
                if isinstance(fact, Load | Grid | Solar):
                    detail += ": check its unit and its sign, or raise limits.meter_kw"
                raise Rejected(Cause.BAD_VALUE, detail)
