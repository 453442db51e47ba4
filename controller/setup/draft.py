"""What has been entered and not yet saved. It may be wrong: only a save must be right."""

import contextlib
import itertools
import json
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from controller.errors import UserError
from controller.settings.load import setting_names
from controller.settings.recipe import SHIPPED
from controller.settings.site import Settings
from controller.setup.notebook import Notebook
from controller.setup.settings_file import Changes, SettingsFile, replace_file, value_in

_OPEN = re.compile(
    r"site\.(name|timezone|currency|price_unit)|market\.(feed|location|day_ahead|settles_on)"
    r"|(battery|grid|inputs|output)\..*|tariff\.(?!changes).*|inverter\.(recipe|entities)"
    r"|mqtt\.(host|port|tls|fingerprint|username)|home_assistant\.url"
)
EDITABLE = [*filter(_OPEN.fullmatch, setting_names()), "outputs", "keepalives"]
"""No path is among them, so the page can have no file read. Nor is `site.shadow`."""
_MOST_BYTES = 100_000


class Secret(NamedTuple):
    setting: str
    file_name: str
    sent_to: tuple[str, ...]
    """The settings that say where it goes."""


SECRETS = {
    "token": Secret("home_assistant.token_file", "home-assistant.token", ("home_assistant.url",)),
    "password": Secret(
        "mqtt.password_file",
        "mqtt.password",
        ("mqtt.host", "mqtt.port", "mqtt.tls", "mqtt.fingerprint"),
    ),
}


class Draft:
    def __init__(self, file: SettingsFile, notebook: Notebook) -> None:
        self._file, self._notebook = file, notebook
        self._secrets = file.path.with_name(f"{file.path.stem}.secrets")

    @property
    def changes(self) -> Changes:
        return self._notebook.kept.changes

    def settings(self, only: Collection[str] | None = None) -> Settings:
        return self._file.load(self.changes, only)

    def shown(self) -> dict[str, Any]:
        """All that the page is told. Of a secret, that is whether there is one."""
        tables, errors = self._file.tables(self.changes), []
        try:
            settings = self.settings()
        except UserError as error:
            errors, doubts = [line.strip() for line in str(error).splitlines()], []
        else:
            doubts = settings.tariff.doubts()
        return {
            "values": {it: value for it in EDITABLE if (value := value_in(tables, it)) is not None},
            "secrets": [name for name, it in SECRETS.items() if value_in(tables, it.setting)],
            "answers": self._notebook.kept.answers,
            "unsaved": list(self.changes),
            "errors": errors,
            "doubts": doubts,
        }

    def enter(self, changes: Changes, answers: Changes, secrets: Mapping[Any, str]) -> None:
        saved, before = self._file.tables({}), self._file.tables(self.changes)
        for name, value in changes.items():
            is_a_path = value not in (None, *SHIPPED, value_in(saved, name))
            if name not in EDITABLE or (name == "inverter.recipe" and is_a_path):
                raise UserError(f"{name[:60]} can be changed only in {self._file.path.name} itself")
        answers, entered = {**self._notebook.kept.answers, **answers}, {**self.changes, **changes}
        try:
            size = len(json.dumps([entered, answers], ensure_ascii=False, allow_nan=False).encode())
        except ValueError:
            raise UserError("that is neither text nor a finite number") from None
        if size > _MOST_BYTES:
            raise UserError("that is more than any site's settings need")
        after = self._file.tables(entered)
        for name, secret in SECRETS.items():
            was, now, on_file = (
                [value_in(it, key) for key in secret.sent_to] for it in (before, after, saved)
            )
            if now != was and _is_given_outside(secret):
                raise UserError(f"the {name} comes from the service, so {secret.sent_to[0]} stays")
            if secrets.get(name):
                entered[secret.setting] = self._store(secret, secrets[name])
            elif now != was:  # or else it could be had, by naming a server of one's own
                entered[secret.setting] = (
                    value_in(saved, secret.setting) if now == on_file else None
                )
        entered = {name: it for name, it in entered.items() if it != value_in(saved, name)}
        self._notebook.keep(changes=entered, answers=answers)
        self._remove_unused_secrets()

    def clear(self) -> None:
        self._notebook.keep(changes={}, answers={})
        self._remove_unused_secrets()

    def _store(self, secret: Secret, text: str) -> str:
        """Under a new name, so that the running site keeps the old one until the save."""
        if not text.isprintable() or len(text) > 4000:
            raise UserError("a token or a password is one line of text")
        paths = (self._secrets / f"{number}-{secret.file_name}" for number in itertools.count(1))
        path = next(path for path in paths if not path.exists())
        replace_file(path, f"{text}\n", 0o600)
        return f"{self._secrets.name}/{path.name}"

    def _remove_unused_secrets(self) -> None:
        with contextlib.suppress(OSError, UserError):
            versions = self._file.tables({}), self._file.tables(self.changes)
            for secret in SECRETS.values():
                used = {os.path.basename(str(value_in(it, secret.setting))) for it in versions}  # noqa: PTH119
                for path in self._secrets.glob(f"[0-9]*-{secret.file_name}"):
                    if path.name not in used:
                        path.unlink()


def _is_given_outside(secret: Secret) -> bool:
    variable = "BESS_" + secret.setting.upper().replace(".", "__")
    return "CREDENTIALS_DIRECTORY" in os.environ or variable in map(str.upper, os.environ)
