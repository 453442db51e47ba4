"""What a daemon asks of its feed's child process."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.feeds.aemo.addresses import AEMO
from controller.feeds.nyiso.addresses import NYISO

OPERATORS = {"aemo": AEMO, "nyiso": NYISO}


class Job(NamedTuple):
    operator: str
    location: str
    url: str | None
    """In place of the operator's addresses."""
    forecasts: bool
    days: Sequence[str] = ()
    """Those to fetch. With none, it follows the live price."""
    known: Sequence[int] = ()
    """The recent intervals whose price the site already has."""
