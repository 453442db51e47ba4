"""Reads TOML as editors save it, and as it is pasted from pages."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from controller.errors import UserError

_LOOKALIKES = {"\xa0": "a no-break space", "“": "curly quotes", "```": "a code fence"}


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text := read_text(path, kind))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        pasted = [name for mark, name in _LOOKALIKES.items() if mark in text]
        hint = f"; it has {pasted[0]}, as in text copied from a page" if pasted else ""
        raise UserError(f"{path} is not valid TOML: {error}{hint}") from None


def read_text(path: Path, kind: str) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UserError(f"cannot read the {kind} {path}: {error.strerror}") from None
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise UserError(f"{path} is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
