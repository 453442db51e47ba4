"""Where a connection meets the site. A source emits facts, and an actuator takes decisions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from controller.history import History
from controller.policy.decide import TRADING, Decision, Reason
from controller.settings.site import Settings
from controller.settings.tariff import TariffSettings
from controller.site.clock import Clock
from controller.site.facts import Fact, Rejected
from controller.site.faults import Faults

_UNPRICED = (Reason.AWAITING_PRICE, Reason.NO_PRICE, Reason.NO_PLAN)
IN_COMMAND = (*TRADING, *_UNPRICED, Reason.TOP_UP, Reason.METER_TEST, Reason.OVERRIDE)
"""For any other reason the site is blind or gone, and the battery is better left alone."""


class Port(Protocol):
    """All that a connection may do to the site. It stays good through a reload."""

    clock: Clock
    faults: Faults
    """The connection's own. They show in the site's health, and end with the connection."""

    def hear(self, facts: Sequence[Fact]) -> None:
        """What was said together. A fact that is not plausible is rejected and counted."""

    def reject(self, name: str, error: Rejected, what: str) -> None:
        """Counts against that input, and logs, something that could not be made a fact."""

    def has_price(self, interval: int) -> bool:
        """Whether that interval's price has been heard live."""

    def refresh(self) -> None:
        """Has the decision and the reports sent again. Call it when `is_ready` changes."""

    async def store(self, history: History) -> None:
        """Adds to the past that it trains and plans on. Raises `UserError` if the disk fails."""

    async def stored(self, start: int, end: int) -> History:
        """What it holds for those intervals. Raises `UserError` if the disk fails."""

    def take_tariff(self, tariff: TariffSettings) -> None:
        """Reloads, with one that was worked out from the retailer's prices."""

    def keep(self, name: str, value: object) -> None:
        """Stores a little JSON through restarts. Each call writes to the disk."""

    def kept(self, name: str) -> Any:
        """What was last kept, or None."""


class Source(ABC):
    """Its constructor neither fails nor does any work: many are made and never run."""

    origins: Mapping[str, str] = {}
    """Where each input comes from, for messages: {"soc": "on bess/home/battery"}."""

    @abstractmethod
    async def run(self, site: Port) -> None:
        """Until it is cancelled. If it raises, that is reported and it is run again."""

    def check(self) -> None:  # noqa: B027
        """Before a start or a reload: raises `UserError` for what no retry can mend."""

    def carry_on(self, settings: Settings) -> bool:
        """At a reload: takes up the new settings unbroken, or says False and is replaced."""
        return False

    def show(self, name: str, report: Mapping[str, Any]) -> None:  # noqa: B027
        """Is offered the `status` and the `bids` as they change. It must return at once."""


class Actuator(Source):
    """However `run` ends, it releases the battery first. The site's first actuator holds the
    battery, and while that is not ready the decision is `offline`. Any others are only told."""

    @property
    @abstractmethod
    def is_ready(self) -> bool: ...

    @abstractmethod
    def command(self, decision: Decision) -> None:
        """At each change and each heartbeat, while it is ready. It must return at once. A
        reason that is not `IN_COMMAND` calls for a release."""

    @property
    def band_kw(self) -> tuple[float, float] | None:
        """The powers between which it has left the battery to follow the load, where it does not
        pass on each decision. The battery is then judged by these."""
        return None


def offline(settings: Settings, now: float) -> Decision:
    return Decision(now, 0.0, Reason.OFFLINE, now + settings.control.setpoint_valid_s)
