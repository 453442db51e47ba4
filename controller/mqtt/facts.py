"""What a message can say, once it has been checked."""

from typing import NamedTuple

from controller.policy.decide import Override


class RealTime(NamedTuple):
    interval: int
    price: float


class DayAhead(NamedTuple):
    prices: dict[int, float]


class Forecast(NamedTuple):
    load_kw: dict[int, float]
    solar_kw: dict[int, float]


class Soc(NamedTuple):
    percent: float
    at: float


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


class MaxCharge(NamedTuple):
    kw: float


class MaxDischarge(NamedTuple):
    kw: float


class Available(NamedTuple):
    is_so: bool


Standing = MaxCharge | MaxDischarge | Available
"""These hold until they are replaced."""
Fact = RealTime | DayAhead | Forecast | Soc | Sample | Standing | Override

NEVER_VOUCHED = 0.0
"""The time of a retained reading with no stamp: stale, until a live one vouches for it."""
