"""What the parts of the connection find wrong. Several may share one of the site's checks."""

from controller.site.faults import Faults, Problem

_LONGEST = 1000


class Troubles:
    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._found: dict[Problem, dict[str, str]] = {}

    def report(self, problem: Problem, subject: str, text: str | None) -> None:
        """Raises one, or with None clears it."""
        found = self._found.setdefault(problem, {})
        if found.get(subject) == text:
            return
        if text:
            found[subject] = text
        else:
            del found[subject]
        self._faults.report(problem, "; ".join(dict.fromkeys(found.values()))[:_LONGEST] or None)

    def clear(self) -> None:
        for problem in self._found:
            self._faults.report(problem, None)
        self._found.clear()
