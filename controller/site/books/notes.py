"""Small pieces of state that outlive a restart. Shadow mode keeps its own."""

import contextlib
import json
from collections.abc import Callable, Mapping
from typing import Any

from controller.storage.tables import Note


class Notes:
    def __init__(self, shadow: bool, write: Callable[[Note], None]) -> None:
        self.shadow, self._write = shadow, write
        self._prefix = "shadow " if shadow else ""
        self._notes: dict[str, str] = {}

    def add_stored(self, stored: Mapping[str, str]) -> None:
        for name, value in stored.items():
            self._notes.setdefault(name, value)

    def kept(self, name: str) -> Any:
        with contextlib.suppress(KeyError, ValueError):
            return json.loads(self._notes[self._prefix + name])
        return None

    def keep(self, name: str, value: object) -> None:
        note = Note(self._prefix + name, json.dumps(value))
        self._notes[note.name] = note.value
        self._write(note)
