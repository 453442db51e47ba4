"""Reads the sheets of an Excel or OpenDocument workbook as text cells."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from controller.errors import UserError
from controller.files.cells.header import HEADER_WITHIN_ROWS, Header, Recogniser
from controller.files.cells.rows import Origin, Rows, quoted
from controller.files.cells.unpack import Source

MAX_CELLS = 50_000_000

_CORNER = re.compile(r'dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,7})"')


def read_workbook(
    source: Source, recogniser: Recogniser, warnings: list[str]
) -> Iterator[tuple[Header, Iterator[Rows]]]:
    seen, passed_over, found = [], [], False
    for title, values in _sheets(source):
        name = f"{source.name}, sheet {quoted(title)}"
        for number, row in enumerate(values[:HEADER_WITHIN_ROWS], start=1):
            seen.append([_as_text(value) for value in row])
            if header := recogniser.header(seen[-1], f"{name}, row {number}"):
                body = values[number:]
                columns = header.columns.items()
                cells = {role: [_as_text(row[at]) for row in body] for role, at in columns}
                lines = np.arange(len(body)) + number + 1
                yield header, iter([Rows(Origin(name, header.titles, "row"), lines, cells)])
                found = True
                break
        else:
            passed_over += [name] if values else []
    if not found:
        raise recogniser.refusal(source.name, seen)
    warnings += [f"{name} has no header that we know, and is left out" for name in passed_over]


def _sheets(source: Source) -> Iterator[tuple[str, Sequence[Sequence[object]]]]:
    _refuse_vast_sheets(source)
    try:
        with CalamineWorkbook.from_filelike(source.stream) as workbook:
            for title in workbook.sheet_names:
                yield title, workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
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
    if isinstance(value, float):
        # Never three decimals, which could pass for a group of thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.12f}"
    if isinstance(value, timedelta):  # how Excel keeps the hour 24:00
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(value)
