"""Says when the `status` and the `bids` are due to be shown, and logs changes of health."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

from controller.daemon.reporting.health_checks import problems
from controller.daemon.reporting.status import status
from controller.site.clock import Clock
from controller.site.faults import Problem
from controller.site.throttle import QuietLog
from controller.site.view import SiteView

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 60
_SHOWN_BY_DECISIONS = (Problem.SOC, Problem.METER, Problem.PRICE, Problem.UNAVAILABLE)


class Announcer:
    def __init__(self, clock: Clock) -> None:
        self._log = QuietLog(log, clock, 600)
        self._problems: dict[Problem, str] = {}
        self._logged: set[Problem] = set()
        self.refresh()

    def refresh(self) -> None:
        """Has everything shown in the next cycle."""
        self._status_due = -math.inf
        self._bids: Sequence[object] = []

    def due(self, site: SiteView, has_news: bool) -> Iterator[tuple[str, dict[str, Any]]]:
        found = problems(site)
        if found != self._problems:
            self._log_changes(found, site)
            self._problems, has_news = found, True
        if site.bids != self._bids:
            self._bids = site.bids
            yield "bids", {"hours": site.bids}
        if has_news or site.steady >= self._status_due:
            self._status_due = site.steady + _STATUS_EVERY_S
            yield "status", status(site)

    def _log_changes(self, found: dict[Problem, str], site: SiteView) -> None:
        for problem, text in found.items():
            routine = problem in _SHOWN_BY_DECISIONS or text.startswith("connecting")
            routine &= not (problem is Problem.METER and site.meter_lie)
            is_new = text != self._problems.get(problem) and not routine
            # The start of the text tells a refused login from a lost connection.
            if is_new and self._log.write(logging.WARNING, (problem, text[:12]), text):
                self._logged.add(problem)
        for problem in self._logged - found.keys():
            self._logged.remove(problem)
            log.info("cleared: %s", problem)
