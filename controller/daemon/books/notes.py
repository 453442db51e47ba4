"""Small pieces of state that outlive a restart. Shadow mode keeps its own."""

import contextlib
import json
from collections.abc import Callable, Mapping
from typing import Any

from controller.storage.tables import Note


class Notes:
    def __init__(
        self, stored: Mapping[str, str], shadow: bool, write: Callable[[Note], None]
    ) -> None:
        self._stored, self._write = stored, write
        self._prefix = "shadow " if shadow else ""

    def at_start(self, name: str) -> Any:
        """What the last run kept, or None."""
        with contextlib.suppress(KeyError, ValueError):
            return json.loads(self._stored[self._prefix + name])
        return None

    def keep(self, name: str, value: object) -> None:
        self._write(Note(self._prefix + name, json.dumps(value)))
