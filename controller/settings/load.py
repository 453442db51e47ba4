"""Reads the settings from a TOML file and the environment, and explains what is wrong with them."""

import difflib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import UserError
from controller.settings.learned_tariff import with_learned
from controller.settings.recipe import is_a_path
from controller.settings.site import Settings
from controller.settings.toml_file import read_toml

_FILES = {
    "site": ["state_dir"],
    "home_assistant": ["token_file", "ca_file"],
    "inverter": ["recipe"],
    "mqtt": ["ca_file", "cert_file", "key_file", "username_file", "password_file"],
}


def load_settings(
    path: Path | None, tables: dict[str, Any] | None = None, /, **overrides: dict[str, Any]
) -> Settings:
    """Overrides, given by section, beat `BESS_SECTION__KEY` variables, which beat the file.

    `tables` take the place of what the file holds.
    """
    values = _read(path, tables) if path else {}
    _refuse_misspelt_variables()
    variables = _variables()
    try:
        return with_learned(Settings.model_validate(_merge(_merge(values, variables), overrides)))
    except ValidationError as error:
        problems = [_explain(problem) for problem in error.errors()]
        raise UserError(f"{path or 'settings'}: " + "\n  ".join(problems)) from None


def load_live_settings(path: Path, /, **overrides: dict[str, Any]) -> Settings:
    """For a real site, whose battery and time zone must never come from a default."""
    settings = load_settings(path, **overrides)
    if missing := settings.missing():
        raise UserError(f"{path}: a site must set {', '.join(missing)}")
    return settings


def setting_names(section: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from setting_names(type(field.default), f"{prefix}{field.alias or name}.")
        elif field.default == () and not prefix:  # a section that can be repeated
            yield from setting_names(get_args(field.annotation)[0], f"{name}.")
        else:
            yield prefix + name


def _read(path: Path, tables: dict[str, Any] | None) -> dict[str, Any]:
    values = read_toml(path, "settings file") if tables is None else tables
    # Relative paths start at the file, so that every command finds the same state directory.
    if isinstance(values.setdefault("site", {}), dict):
        values["site"].setdefault("state_dir", "state")
    for name, keys in _FILES.items():
        section = values.get(name)
        for key in keys:
            given = section.get(key) if isinstance(section, dict) else None
            if section and isinstance(given, str) and (key != "recipe" or is_a_path(given)):
                section[key] = path.absolute().parent / os.path.expanduser(given)  # noqa: PTH111
    return values


def _variables() -> dict[str, Any]:
    """The library takes megabytes of the daemon's memory, so it is loaded only when needed."""
    prefixes = tuple(f"bess_{section}" for section in Settings.model_fields)
    if not any(name.lower().startswith(prefixes) for name in os.environ):
        return {}
    from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

    class Environment(BaseSettings, Settings):  # type: ignore[misc]
        """Tells pydantic-settings which variables there are."""

    try:
        return EnvSettingsSource(Environment, env_prefix="BESS_", env_nested_delimiter="__")()
    except SettingsError as error:
        raise UserError(f"a BESS_ environment variable cannot be read: {error}") from None


def _refuse_misspelt_variables() -> None:
    """Nothing reads `BESS_SITE_SHADOW`, so a site that was meant to watch would trade."""
    names = list(setting_names())
    keys = [name.rpartition(".")[2] for name in names]
    spellings = {
        _letters(key): name for key, name in zip(keys, names, strict=True) if keys.count(key) == 1
    }
    spellings |= {_letters(name): name for name in names}
    for variable in os.environ:
        prefix, _, rest = variable.lower().partition("_")
        if prefix != "bess" or rest.partition("__")[0] in Settings.model_fields:
            continue
        if rest.startswith("feed_") and rest != "feed_url":  # those of `bess feed`
            continue
        if close := difflib.get_close_matches(_letters(rest), spellings, 1, 0.8):
            meant = _variable_for(spellings[close[0]])
            raise UserError(f"unknown environment variable {variable}; did you mean {meant}?")


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name))


def _variable_for(name: str) -> str:
    return "BESS_" + name.upper().replace(".", "__")


def _merge(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both_tables else value
    return merged


def _explain(problem: ErrorDetails) -> str:
    name = ".".join(map(str, problem["loc"]))
    variable = _variable_for(name)
    label = f"{name} (from {variable})" if variable in os.environ else name
    if problem["type"] == "extra_forbidden":
        return f"unknown setting {label}; {_advice(name, isinstance(problem['input'], dict))}"
    if problem["type"] == "model_type":
        return f"{label}: must be a section, [{name}]"
    if problem["type"] == "tuple_type" and "." not in name:
        return f"{label}: there can be several, so write [[{name}]]"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{label}: {message}" if name else message


def _advice(name: str, is_table: bool) -> str:
    """The same key in another section, or a like name beside it, or else what may stand there."""
    table, _, key = name.lower().rpartition(".")
    names = list(setting_names())
    misplaced = [known for known in names if known.rpartition(".")[2] == key]
    if misplaced and not is_table:
        return f"did you mean {difflib.get_close_matches(name.lower(), misplaced, 1, 0)[0]}?"
    prefix = f"{table}." if table else ""
    beside = list(
        dict.fromkeys(n.removeprefix(prefix).split(".")[0] for n in names if n.startswith(prefix))
    )
    if close := difflib.get_close_matches(key, beside, 1, 0.65):
        return f"did you mean {prefix}{close[0]}?"
    if not beside:
        return "docs/settings.md lists those that there are"
    return f"{f'[{table}] has' if table else 'the sections are'} {', '.join(beside)}"
