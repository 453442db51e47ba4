"""Changes the settings file, and leaves all else in it as its owner wrote it.

A change is a setting's dotted name with its new value, or with None to take it out.
"""

import copy
import os
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from controller.errors import UserError
from controller.settings.load import load_settings, setting_names
from controller.settings.site import Settings
from controller.settings.toml_file import read_text, read_toml
from controller.whole_files import replacing

Changes = Mapping[str, Any]
Flags = Mapping[str, dict[str, Any]]
"""The command's, by section. They beat the file."""

_NAMES = list(setting_names())
_HEADER = """\
# The settings of one site. Change them here or in the browser: your comments are kept.
# docs/settings.md lists every setting.
"""
_COMMENTS = {
    "site.timezone": "the market's clock",
    "site.shadow": "true simulates the battery, and commands nothing",
    "site.price_unit": "how prices are shown",
    "battery.efficiency": "one way",
    "battery.discharge_cost_per_mwh": "wear",
    "battery.soc_min_percent": "no lower than the inverter's own reserve",
    "market.feed": "it downloads the prices itself",
    "tariff.timezone": "the clock of the periods",
    "tariff.import.factor": "price = factor × the market's + the addition",
    "tariff.import.periods": "the first that matches replaces the addition",
    "grid.export_limit_kw": "from the connection agreement",
    "inputs.power.scale": "to kW, with discharge positive",
    "inputs.grid.scale": "to kW, with import positive",
    "inverter.entities": "where they differ from the recipe's",
    "home_assistant.token_file": "the token is kept in a file of its own",
    "mqtt.password_file": "the password is kept in a file of its own",
}
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\])*"|\'[^\']*\'|(#[^\n]*)', re.S
)


class SettingsFile:
    def __init__(self, path: Path, flags: Flags) -> None:
        self.path, self._flags = path.absolute(), flags

    @property
    def exists(self) -> bool:
        return self.path.exists()

    def tables(self, changes: Changes) -> dict[str, Any]:
        tables = read_toml(self.path, "settings file") if self.exists else {}
        for name, value in changes.items():
            _put(tables, name.split("."), copy.deepcopy(value))
        return tables

    def load(self, changes: Changes, only: Collection[str] | None = None) -> Settings:
        """As it would be with those changes. With `only`, other sections cannot spoil it."""
        tables = {} if only == () else self.tables(changes)
        if only is not None:
            tables = {name: it for name, it in tables.items() if name in only}
        try:
            settings = load_settings(self.path, tables, **self._flags)
        except UserError as error:
            raise UserError(str(error).removeprefix(f"{self.path}: ")) from None
        if only is None and (missing := settings.missing()):
            raise UserError("\n".join(f"{name}: a site must set it" for name in missing))
        return settings

    def save(self, changes: Changes) -> None:
        if self.exists:
            before = read_text(self.path, "settings file")
        else:  # the other commands must find the port, and the install script the state
            state_dir = os.environ.get("BESS_SITE__STATE_DIR", "state")
            found_at = {
                "http.port": value_in(self._flags, "http.port"),
                "site.state_dir": state_dir,
            }
            before, changes = _HEADER, {**changes, **found_at}
        text = edited(before, changes)
        if tomllib.loads(text) != self.tables(changes):
            raise UserError(f"{self.path} is laid out in a way that cannot be changed from here")
        if text != before:
            replace_file(self.path, text)


def value_in(tables: Any, name: str) -> Any:
    for key in name.split("."):
        tables = tables.get(key) if isinstance(tables, dict) else None
    return tables


def edited(text: str, changes: Changes) -> str:
    """A comment that loses its line is moved to the end."""
    try:
        document, was = tomlkit.parse(text), tomllib.loads(text)
        for name in sorted(changes, key=_place):
            if (value := changes[name]) == (old := value_in(was, name)):
                continue
            item = None if value is None else _as_item(value, is_section="." not in name)
            if item is not None and old is None and name in _COMMENTS:
                item.comment(_COMMENTS[name])
            _put(document, name.split("."), item)
            document = tomlkit.parse(tomlkit.dumps(document))
        tomllib.loads(new := tomlkit.dumps(document))
    except (TOMLKitError, TypeError, ValueError) as error:
        raise UserError(f"the change cannot be written as TOML: {error}") from None
    own = {f"# {comment}" for comment in _COMMENTS.values()}
    lost = [it for it in (_comments(text) - _comments(new)).elements() if it not in own]
    return "\n".join([new.rstrip("\n") + "\n", *lost, ""]) if lost else new


def replace_file(path: Path, text: str, mode: int = 0o644) -> None:
    """An existing file keeps its mode."""
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, path.stat().st_mode & 0o777 if path.exists() else mode) as file:
            file.write(text.encode())
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


def _put(table: Any, keys: list[str], value: Any) -> None:
    """A table goes with its last key, since even an empty one says something."""
    key, *rest = keys
    if not rest:
        if value is not None:
            table[key] = value
        elif key in table:
            del table[key]
    elif isinstance(table.get(key), dict):
        had_keys = bool(table[key])
        _put(table[key], rest, value)
        if had_keys and key in table and not table[key]:
            del table[key]
    elif value is not None:
        for inner in reversed(rest):
            value = {inner: value}
        table[key] = value


def _as_item(value: Any, is_section: bool) -> Any:
    """Within a section, tables are written inline, and a list of them one to a line."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if isinstance(value, list) and not is_section and any(isinstance(it, dict) for it in value):
        array = tomlkit.array()
        array.extend(_as_item(it, False) for it in value)
        return array.multiline(True)
    return tomlkit.item(value)


def _place(name: str) -> int:
    return _NAMES.index(name) if name in _NAMES else len(_NAMES)


def _comments(text: str) -> Counter[str]:
    return Counter(found.strip() for found in _STRING_OR_COMMENT.findall(text) if found)
