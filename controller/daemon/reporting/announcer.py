"""Tells the outside how the site stands: the `status` and `bids` topics, and the log."""

import json
import logging
from collections.abc import Callable

from controller.daemon.control.hourly_bids import Bidder
from controller.daemon.reporting.health_checks import problems
from controller.daemon.reporting.status import status
from controller.daemon.site import Problem, Site
from controller.daemon.throttle import QuietLog

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 60
_SHOWN_BY_DECISIONS = (Problem.SOC, Problem.PRICE)


class Announcer:
    def __init__(
        self, site: Site, bidder: Bidder, publish: Callable[[str, str, bool], None]
    ) -> None:
        self._site, self._bidder, self._publish = site, bidder, publish
        self._log = QuietLog(log, site.clock, 600)
        self._problems: dict[Problem, str] = {}
        self._logged: set[Problem] = set()
        self._status_due = 0.0
        self._bids_due = True
        self._bids_sent = False

    def refresh(self) -> None:
        """Has both topics looked at again in the next cycle."""
        self._status_due, self._bids_due = 0.0, True

    def announce(self, has_news: bool) -> None:
        site, found = self._site, problems(self._site)
        if found != self._problems:
            self._log_changes(found)
            self._problems, has_news = found, True
        if not site.connected:
            self._bids_sent = False
            return
        if has_news or site.clock.steady() >= self._status_due:
            self._status_due = site.clock.steady() + _STATUS_EVERY_S
            self._publish(site.settings.own_topic("status"), json.dumps(status(site)), True)
        if self._bids_due:
            changed, body = self._bidder.update(), self._bidder.body
            if changed or (not self._bids_sent and body["hours"]):
                self._publish(site.settings.own_topic("bids"), json.dumps(body), True)
            self._bids_due, self._bids_sent = False, True

    def _log_changes(self, found: dict[Problem, str]) -> None:
        for problem, text in found.items():
            routine = problem in _SHOWN_BY_DECISIONS or (
                problem is Problem.BROKER and problem not in self._site.faults
            )
            is_new = text != self._problems.get(problem) and not routine
            # The start of the text tells a refused login from a lost connection.
            if is_new and self._log.write(logging.WARNING, (problem, text[:12]), text):
                self._logged.add(problem)
        for problem in self._logged - found.keys():
            self._logged.remove(problem)
            log.info("cleared: %s", problem)
