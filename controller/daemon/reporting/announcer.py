"""Tells the outside how the site stands: the `status` and `bids` topics, and the log."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence

from controller.daemon.reporting.health_checks import problems
from controller.daemon.reporting.site_view import SiteView
from controller.daemon.reporting.status import status
from controller.site.clock import Clock
from controller.site.faults import Problem
from controller.site.throttle import QuietLog

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 60
_SHOWN_BY_DECISIONS = (Problem.SOC, Problem.METER, Problem.PRICE, Problem.UNAVAILABLE)


class Announcer:
    def __init__(
        self, clock: Clock, publish: Callable[[str, str, bool], None], bids: Sequence[object]
    ) -> None:
        self._publish, self._bids = publish, bids
        self._log = QuietLog(log, clock, 600)
        self._problems: dict[Problem, str] = {}
        self._logged: set[Problem] = set()
        self._status_due = 0.0
        self._bids_sent = False

    def refresh(self) -> None:
        """Has the status sent in the next cycle."""
        self._status_due = 0.0

    def announce(self, site: SiteView, has_news: bool) -> None:
        found = problems(site)
        if found != self._problems:
            self._log_changes(found, site.faults)
            self._problems, has_news = found, True
        if not site.connected:
            self._bids_sent = False
            return
        if has_news or site.steady >= self._status_due:
            self._status_due = site.steady + _STATUS_EVERY_S
            self._publish(site.settings.own_topic("status"), json.dumps(status(site)), True)
        if site.bids != self._bids or (site.bids and not self._bids_sent):
            self._publish(site.settings.own_topic("bids"), json.dumps({"hours": site.bids}), True)
        self._bids, self._bids_sent = site.bids, True

    def _log_changes(self, found: dict[Problem, str], faults: Mapping[Problem, str]) -> None:
        for problem, text in found.items():
            routine = problem in _SHOWN_BY_DECISIONS or (
                problem is Problem.BROKER and problem not in faults
            )
            is_new = text != self._problems.get(problem) and not routine
            # The start of the text tells a refused login from a lost connection.
            if is_new and self._log.write(logging.WARNING, (problem, text[:12]), text):
                self._logged.add(problem)
        for problem in self._logged - found.keys():
            self._logged.remove(problem)
            log.info("cleared: %s", problem)
