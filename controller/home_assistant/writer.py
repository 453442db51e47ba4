"""Makes writes hold, in order: sends each, reads it back, tries again, and sees who undoes it."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller.errors import UserError
from controller.home_assistant.client import Client, Refused
from controller.home_assistant.controls import Controls, Write
from controller.home_assistant.entities import Entity
from controller.site.clock import Clock

_TRIES = 3
_LONGEST_REST_S = 600
_HURRIED_S = 3


class DoesNotHold(UserError):
    pass


class Outstanding(NamedTuple):
    is_waiting: bool
    failures: list[str]


@dataclass
class _Sent:
    write: Write
    at: float
    tries: int
    error: str | None = None
    has_shown: bool = False


class Writer:
    def __init__(
        self, client: Client, controls: Controls, clock: Clock, on_send: Callable[[Write], None]
    ) -> None:
        self._client, self._controls, self._clock, self._on_send = client, controls, clock, on_send
        self._answers_s = controls.recipe.answers_within_s
        self._sent: dict[str, _Sent] = {}
        """The latest write to each entity."""
        self._held: dict[str, Write] = {}
        """Those of the present list that have been seen to hold."""
        self._forced: dict[str, Write] = {}
        self._contexts: deque[str] = deque(maxlen=100)

    def is_done(self, write: Write) -> bool:
        sent, lasts_s = self._sent.get(write.role), self._controls.recipe.lasts_s or math.inf
        is_latest = sent is not None and sent.write.is_like(write)
        if sent and not is_latest and not sent.has_shown:
            return False  # the state may be from before a write that is still on its way
        if write.renews and not (
            sent and is_latest and self._age(sent) < lasts_s - max(25, lasts_s / 10)
        ):
            return False
        if write.shows is None:
            return bool(sent and is_latest and not sent.error)
        return self._controls.has_held(write)

    def is_settling(self, role: str) -> bool:
        """Some integrations show a value at once, and what the inverter made of it only later."""
        return role in self._sent and self._age(self._sent[role]) < 2 * self._answers_s

    def is_foreign(self, role: str, entity: Entity) -> bool:
        """A person or an automation made its last change. The token may well be that person's, and
        a call that was cut short never told its context, so the value counts too."""
        sent, context = self._sent.get(role), entity.context
        if sent and self._controls.has_held(sent.write):
            return False
        is_own = {context.get("id"), context.get("parent_id")} & set(self._contexts)
        return bool(context.get("user_id") or context.get("parent_id")) and not is_own

    def undone(self) -> dict[str, bool]:
        """The roles whose writes held and hold no longer, with whether that was someone's doing."""
        for sent in self._sent.values():
            sent.has_shown |= self._controls.has_held(sent.write)
        found = {}
        for role, write in list(self._held.items()):
            if write.shows is not None and not self._controls.has_held(write):
                del self._held[role]
                if entity := self._controls.entity(role):
                    found[role] = self.is_foreign(role, entity) or not self.is_settling(role)
        return found

    def has_slipped_back(self, role: str) -> bool:
        """It is as a command left it, although it was put back since."""
        return role in self._forced and self._controls.has_held(self._forced[role])

    def leave_be(self) -> None:
        self._held.clear()

    def forget(self) -> None:
        """Another has had the inverter."""
        self._held.clear()
        self._sent.clear()
        self._forced.clear()

    def next_due(self, writes: Sequence[Write]) -> Write | None:
        """Of a command. Raises `DoesNotHold`."""
        self._held = {role: it for role, it in self._held.items() if it in writes}
        for write in writes:
            if self.is_done(write):
                self._held[write.role] = write
                continue
            sent = self._sent.get(write.role)
            is_awaited = sent and not sent.has_shown and self._age(sent) < self._answers_s
            if sent and is_awaited and write.is_call and not sent.error:
                # A service says when it fails, so nothing need wait for a poll to show it.
                if sent.write.is_like(write):
                    continue
                sent.has_shown, is_awaited = True, False
            if is_awaited or not self._controls.entity(write.role):
                return None
            if sent and self._tries(write) > _TRIES:
                raise DoesNotHold(self._complaint(sent))
            return write
        return None

    def next_to_release(self, writes: Sequence[Write], is_last_chance: bool) -> Write | Outstanding:
        """A release gives up on nothing, and a step that fails does not hold the rest up. Limits
        go back together, but not while a forced mode may be on: that would raise the power."""
        self._held = {role: it for role, it in self._held.items() if it in writes}
        failures, is_forced, is_waiting = list[str](), False, False
        for write in writes:
            if self._controls.is_hidden(write.role):
                continue
            if self.is_done(write):
                self._held[write.role] = write
                continue
            is_mode = not (write.restores or write.is_call)
            if is_waiting and is_mode:
                break
            if write.restores and is_forced:
                continue
            sent = self._sent.get(write.role)
            if not write.service or not (self._controls.entity(write.role) or write.is_call):
                failures.append(f"{self._controls.recipe.entities[write.role]} is unavailable")
            elif not (sent and sent.write.is_like(write)) or self._age(sent) >= self._rest_s(sent):
                return write
            elif sent.tries > 1 or sent.error:
                failures.append(self._complaint(sent))
            elif write.is_call:  # it has succeeded, and a poll will show that
                is_waiting |= not is_last_chance
            elif is_last_chance and self._age(sent) >= _HURRIED_S:
                failures.append(f"{write} has not shown")
            elif is_mode:
                return Outstanding(True, failures)
            else:
                is_waiting = True
            is_forced |= is_mode
        return Outstanding(is_waiting, failures)

    def _rest_s(self, sent: _Sent) -> float:
        return float(min(self._answers_s * 2 ** min(sent.tries - 1, 9), _LONGEST_REST_S))

    async def send(self, write: Write) -> None:
        self._held.pop(write.role, None)
        self._sent[write.role] = sent = _Sent(write, self._clock.steady(), self._tries(write))
        self._forced |= {} if write.undoes else {write.role: write}
        self._on_send(write)
        try:
            answer = await self._client.call(write.service, write.data)
        except Refused as error:
            sent.error = str(error)
        else:
            self._contexts.append(answer["context"]["id"])
            sent.has_shown = write.shows is None

    def _tries(self, write: Write) -> int:
        """Counting this one."""
        sent = self._sent.get(write.role)
        has_slipped = sent and sent.write.is_like(write) and self.is_settling(write.role)
        return sent.tries + 1 if sent and (has_slipped or not sent.has_shown) else 1

    def _age(self, sent: _Sent) -> float:
        return self._clock.steady() - sent.at

    def _complaint(self, sent: _Sent) -> str:
        if sent.error:
            return f"{sent.write} failed: {sent.error}"
        entity = self._controls.entity(sent.write.role)
        state = f"{entity.id} is {entity.state[:60]!r}" if entity else "it is unavailable"
        return (
            f"{sent.write} does not stick: {state} after {sent.tries} tries. Check that the "
            "integration may write, and that nothing else commands the inverter"
        )
