"""Logs a trouble when it begins, changes and ends, rather than at every try."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from controller.feeds.website import Unavailable

log = logging.getLogger(__name__)


class Troubles:
    def __init__(self) -> None:
        self._said: dict[str, str] = {}

    def report(self, subject: str, problem: str | None) -> None:
        if problem is None:
            if self._said.pop(subject, None):
                log.info("%s: back to normal", subject, extra={"subject": subject})
        elif self._said.get(subject) != problem:
            log.warning("%s: %s", subject, problem, extra={"subject": subject})
            self._said[subject] = problem

    @contextmanager
    def reporting(self, subject: str) -> Iterator[None]:
        """A download that fails ends the block, and nothing more."""
        try:
            yield
        except Unavailable as problem:
            self.report(subject, str(problem))
        else:
            self.report(subject, None)
