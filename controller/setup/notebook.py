"""`setup.json` in the state directory: what the set-up must not lose to a closed tab or a kill."""

import logging
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from controller.errors import UserError
from controller.setup.settings_file import replace_file
from controller.storage.directory import TooNew, set_aside

log = logging.getLogger(__name__)

_VERSION = 1


class Kept(BaseModel):
    version: int = _VERSION
    sessions: list[str] = []
    """The hash of each browser's secret."""
    changes: dict[str, Any] = {}
    """To the settings, and not yet saved."""
    answers: dict[str, Any] = {}
    """The page's own: what was chosen or half typed, and is no setting."""
    savings: dict[str, Any] | None = None
    is_testing: bool = False
    """If this is found at a start, the battery may not have been released."""
    passed: str | None = None
    """The wiring that last passed the supervised test."""


class Notebook:
    def __init__(self, state_dir: Path) -> None:
        self._path, self.kept = state_dir / "setup.json", Kept()
        try:
            try:
                self.kept = Kept.model_validate_json(self._path.read_bytes())
            except ValidationError:
                log.warning("%s is damaged, and is set aside", set_aside(self._path))
        except FileNotFoundError:
            pass
        except OSError as error:
            raise UserError(f"cannot use {self._path}: {error.strerror}") from None
        if self.kept.version > _VERSION:
            raise TooNew(self._path, self.kept.version, _VERSION)

    def keep(self, **fields: Any) -> None:
        """On a full disk it raises, and what was given still holds until a restart."""
        before, self.kept = self.kept, self.kept.model_copy(update=fields)
        if self.kept != before:
            replace_file(self._path, self.kept.model_dump_json(), 0o600)
