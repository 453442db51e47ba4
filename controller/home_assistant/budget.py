"""How many writes the inverter has had in the past 24 hours."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from controller.home_assistant.controls import Write


class Budget:
    """A write that takes an entity from its own state also pays for the one that will put it back.
    So a release costs nothing, and all the writes of a day together stay within the budget."""

    def __init__(self, kept: Iterable[Any]) -> None:
        self._by_hour = Counter(dict(kept))
        self._paid_for: set[str] = set()

    def spent(self, now: float) -> int:
        return sum(count for hour, count in self._by_hour.items() if abs(now // 3600 - hour) <= 24)

    def cost(self, write: Write) -> int:
        return 0 if write.undoes else 1 if write.role in self._paid_for else 2

    def pay(self, write: Write, now: float) -> None:
        hour = int(now // 3600)
        self._by_hour[hour] += self.cost(write)
        self._by_hour = Counter({at: n for at, n in self._by_hour.items() if abs(hour - at) <= 24})
        if write.undoes:
            self._paid_for.discard(write.role)
        else:
            self._paid_for.add(write.role)

    def to_keep(self) -> list[list[int]]:
        return [[hour, count] for hour, count in self._by_hour.items() if count]
