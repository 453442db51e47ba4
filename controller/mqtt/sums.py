"""A power that comes in parts, each on a topic of its own, as the phases of a load do."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.site.facts import Fact, Sample


class Part(NamedTuple):
    name: str
    of: int
    """How many there are."""
    sample: Sample
    is_null: bool
    """The site has no such phase or source, so it counts as zero."""


class Sums:
    def __init__(self) -> None:
        self._parts: dict[str, Part] = {}

    def forget(self, name: str) -> None:
        """One part, or all those of an input."""
        self._parts = {n: it for n, it in self._parts.items() if name not in (n, n.split("+")[0])}

    def completed(self, said: Iterable[Fact | Part], max_age_s: float) -> Iterator[Fact]:
        """With a sum in place of each number that is a part, if all the other parts are fresh."""
        for new in said:
            if not isinstance(new, Part):
                yield new
                continue
            self._parts[new.name], kind = new, type(new.sample)
            samples = [part.sample for part in self._parts.values()]
            fresh = [
                it.kw for it in samples if type(it) is kind and new.sample.at - it.at < max_age_s
            ]
            if len(fresh) == new.of and not new.is_null:
                yield kind(sum(fresh), new.sample.at)
