"""Turns the sheets of an Excel or OpenDocument workbook into CSV."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook

from controller.errors import UserError
from controller.files.cells.rows import quoted
from controller.files.cells.unpack import Source

MAX_CELLS = 50_000_000

_CORNER = re.compile(r'dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,7})"')


def sheets_of(source: Source) -> Iterator[tuple[str, IO[str]]]:
    """The name of each sheet that has anything, and its text, with a line for each row."""
    _refuse_vast_sheets(source)
    try:
        with CalamineWorkbook.from_filelike(source.stream) as workbook:
            for title in workbook.sheet_names:
                if rows := workbook.get_sheet_by_name(title).to_python(skip_empty_area=False):
                    text = io.StringIO()
                    csv.writer(text, lineterminator="\n").writerows(map(_as_text, r) for r in rows)
                    text.seek(0)
                    yield f"{source.name}, sheet {quoted(title)}", text
    except CalamineError as error:
        raise UserError(
            f"cannot open the workbook {source.name}; is it damaged, or does it have a password? "
            f"({error})"
        ) from None


def _refuse_vast_sheets(source: Source) -> None:
    """The library makes room for every cell up to the furthest, and aborts if there is none."""
    if zipfile.is_zipfile(source.stream):
        with zipfile.ZipFile(source.stream) as parts:
            for name in (n for n in parts.namelist() if n.startswith("xl/worksheets/")):
                with parts.open(name) as part:
                    corner = _CORNER.search(part.read(4096).decode("latin-1"))
                if corner and _column(corner[1]) * int(corner[2]) > MAX_CELLS:
                    raise UserError(
                        f"{source.name} has a sheet that reaches {corner[1]}{corner[2]}, over the "
                        f"limit of {MAX_CELLS:,} cells; delete the stray cells, or save it as CSV"
                    )
    source.stream.seek(0)


def _column(letters: str) -> int:
    return sum(26**n * (ord(c) - ord("A") + 1) for n, c in enumerate(reversed(letters)))


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return value if value.isprintable() else " ".join(value.splitlines())
    if isinstance(value, float):
        # Never three decimals, which could pass for a group of thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.12f}"
    if isinstance(value, timedelta):  # how Excel keeps the hour 24:00
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(value)
