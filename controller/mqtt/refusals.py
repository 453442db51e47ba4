"""Learns what a broker will not take, when all that it does is close the connection."""

from collections import Counter
from typing import NamedTuple

from controller.settings.site import Settings

_PROOF = 2
"""A connection can drop during a message by chance, but not during the same one twice running."""

NO_RETAIN = (
    "the broker refuses retained messages: turn on its retain_available, or let this user retain"
)


class Attempt(NamedTuple):
    topic: str
    retain: bool


class Refusals:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._drops = Counter[Attempt]()
        self._may_retain = True

    def way_to_send(self, topic: str, retain: bool) -> Attempt | None:
        """As asked, or else not retained, or else not at all."""
        for attempt in (Attempt(topic, retain and self._may_retain), Attempt(topic, False)):
            if self._drops[self._kind(attempt)] < _PROOF:
                return attempt
        return None

    def dropped(self, attempt: Attempt) -> None:
        self._drops[self._kind(attempt)] += 1

    def accepted(self, attempt: Attempt) -> None:
        kind = self._kind(attempt)
        del self._drops[kind]
        if self._drops[kind._replace(retain=True)] >= _PROOF:
            self._may_retain = False

    def explain(self) -> str | None:
        causes = [] if self._may_retain else [NO_RETAIN]
        refused = [kind for kind, drops in self._drops.items() if drops >= _PROOF]
        if topics := ", ".join(kind.topic for kind in refused if not kind.retain):
            causes.append(
                f"the broker closes the connection at a publish on {topics}: its ACL or policy "
                "must let this user write there, at QoS 1 and at that size"
            )
        return "; and ".join(causes) + ". Then reload" if causes else None

    def _kind(self, attempt: Attempt) -> Attempt:
        """Discovery's many topics stand or fall together."""
        prefix = f"{self.settings.home_assistant.discovery_prefix}/"
        is_discovery = attempt.topic.startswith(prefix) and attempt.topic.endswith("/config")
        return attempt._replace(topic=prefix + "#") if is_discovery else attempt
