"""Reads a table a block at a time, so that a large file never has to fit in memory."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO

import numpy as np

from controller.errors import UserError
from controller.files.cells import nem12
from controller.files.cells.header import Header, Recogniser
from controller.files.cells.rows import NotPrices, Origin, Rows, Whole
from controller.files.cells.times import looks_dated
from controller.files.cells.unpack import Source
from controller.files.cells.workbook import sheets_of

HEADER_WITHIN_ROWS = 50

_BLOCK_CHARS = 2**20
_MAX_LINE_CHARS = 2**20  # a year with a column for each hour
_SHEETS_EXPLAINED = 3
_DELIMITERS = ",;\t|"
_NOT_PUNCTUATION = {d: bytes(set(range(256)) - set(f'{d}"\n'.encode())) for d in _DELIMITERS}
_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_NOT_TABLES = {
    r"PAR1": "Parquet",
    r"ARROW1": "Feather",
    r"%PDF": "PDF",
    r'(?:\[\s*(?:[\[{"]|$)|{\s*(?:"|$))': "JSON",
    r"(?i)<(?!html)[?a-z]": "XML",
}
_COMMENT_RECORD = re.compile(r'"?C"?[,;\t|]')

Sought = Callable[[], str | None]
"""The location that is wanted, if the rows of the others may be skipped unread."""


@dataclass(frozen=True)
class _Layout:
    origin: Origin
    header: Header
    delimiter: str
    record: re.Pattern[str] | None
    """How the table's lines begin, in a report that has lines of other kinds."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Code pages agree on digits and separators, so a wrong guess can only misspell a name."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def read_tables(
    source: Source,
    recogniser: Recogniser,
    encoding: str | None,
    location: Sought,
    warnings: list[str],
) -> Iterator[tuple[Header, Iterator[Rows]]]:
    """A text file's one table, or those of a workbook's sheets."""
    refusals, is_found = [], False
    texts = sheets_of(source) if source.is_workbook else [(source.name, _decoded(source, encoding))]
    for name, text in texts:
        with text:
            try:
                layout, number, line = _find_header(text, name, recogniser, source.is_workbook)
            except NotPrices as refusal:
                refusals.append((name, str(refusal)))
            else:
                is_found = True
                if layout.header is nem12.HEADER:
                    lines = chain([line], text)
                    blocks = nem12.blocks(lines, layout.origin, layout.delimiter, number, warnings)
                else:
                    blocks = _blocks(text, layout, number + 1, location, warnings)
                yield layout.header, blocks
    if not is_found:
        causes = [cause for _, cause in refusals[:_SHEETS_EXPLAINED]]
        raise NotPrices("\n  ".join(causes) or f"{source.name} is empty")
    warnings += [f"{name} has no header that we know, and is left out" for name, _ in refusals]


def _find_header(
    text: IO[str], name: str, recogniser: Recogniser, is_sheet: bool
) -> tuple[_Layout, int, str]:
    """The table's layout, and the number and text of its first line."""
    line_word, caption = "row" if is_sheet else "line", list[str]()
    seen: list[list[str]] = []
    opening, is_report = "", False
    for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE_CHARS), ""), start=1):
        opening = opening or line.strip()
        is_report = is_report or bool(_COMMENT_RECORD.match(line))
        if is_report and line.lstrip('"').startswith("D"):
            continue
        if "\0" in line or (number > HEADER_WITHIN_ROWS and not is_report):
            break
        if match := nem12.OPENING.match(line):
            origin = Origin(name, nem12.HEADER.titles, line_word, match["delimiter"] == ",")
            return _Layout(origin, nem12.HEADER, match["delimiter"], None), number, line
        for delimiter in filter(line.__contains__, _DELIMITERS):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if header := recogniser.header(cells, f"{name}, {line_word} {number}"):
                origin = Origin(name, header.titles, line_word, delimiter == ",", caption)
                layout = _Layout(origin, header, delimiter, _record(cells, delimiter, is_report))
                return layout, number, line
            seen += [cells] if len(seen) < 4 * HEADER_WITHIN_ROWS else []
        caption += [] if is_report else [line.strip(f"{_DELIMITERS}\n")]
    if kind := next((kind for start, kind in _NOT_TABLES.items() if re.match(start, opening)), ""):
        raise NotPrices(f"{name} is {kind}, which is not read; save its table as CSV")
    if opening.lower().startswith(("<!", "<html")):
        raise NotPrices(f"{name} is a web page, as from a download that failed")
    if not opening:
        raise NotPrices(f"{name} is empty")
    if "\0" in line:
        raise NotPrices(f"{name} is neither text, a workbook, a .gz nor a .zip")
    raise recogniser.refusal(name, seen)


def _record(header: list[str], delimiter: str, is_report: bool) -> re.Pattern[str] | None:
    """A report's lines begin with their kind: C for a comment, H or I for a header, D for data.

    After I, three cells name one of its tables, and that table's data repeat them.
    """
    kind, *table = map(str.strip, header[:4])
    if kind == "I" and (is_report or (table[-1:] and table[-1].isdigit())):
        start = ["D", *table]
    elif kind == "H" and is_report:
        start = ["D"]
    else:
        return None
    cells = (f' *"?{re.escape(cell)}"? *{re.escape(delimiter)}' for cell in start)
    return re.compile("".join(cells), re.IGNORECASE)


def _decoded(source: Source, encoding: str | None) -> IO[str]:
    stream = source.stream
    start = stream.peek(4)[:4]  # type: ignore[attr-defined]
    marked = next((name for name, marks in _MARKS.items() if start.startswith(marks)), None)
    if not marked and start.count(0) == 2:
        marked = {start[1::2]: "utf-16-le", start[::2]: "utf-16-be"}.get(b"\0\0")
    try:
        return io.TextIOWrapper(stream, marked or encoding or "utf-8", errors="windows-1252")
    except LookupError:
        raise UserError(f"unknown --encoding {encoding!r}; use a name such as cp1250") from None


def _blocks(
    text: IO[str], layout: _Layout, line: int, location: Sought, warnings: list[str]
) -> Iterator[Rows]:
    while block := text.read(_BLOCK_CHARS):
        if len(block) == _BLOCK_CHARS:
            block += text.readline(_MAX_LINE_CHARS)
            quotes = block.count('"')
            for _ in range(100):  # do not stop inside a quoted cell that has line breaks
                if quotes % 2 == 0:
                    break
                block += (more := text.readline(_MAX_LINE_CHARS))
                quotes += more.count('"')
        if layout.record:
            block = _table_alone(block, layout, line, warnings)
        ends = np.flatnonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")) + 1
        kept, at = block, np.arange(len(ends))
        name = location() if "location" in layout.header.columns else None
        if name and block.isascii() and block.endswith("\n"):
            kept, at = _lines_with(name, block, ends)
        if rows := _split_regular(kept, layout, line + at):
            yield rows
        elif kept:
            yield _parse(block, layout, line, warnings)
        line += len(ends)


def _table_alone(block: str, layout: _Layout, first_line: int, warnings: list[str]) -> str:
    """A report's other lines are emptied, so that the table's keep their numbers."""
    assert layout.record
    lines, name = block.split("\n"), [cell.strip() for cell in layout.header.cells[:3]]
    for at, line in enumerate(lines):
        if not layout.record.match(line):
            lines[at] = ""
            cells = line.replace('"', "").split(layout.delimiter, 4)
            if name[0] == "I" and cells[:3] == name and cells[3:4] != layout.header.cells[3:4]:
                place = layout.origin.at(first_line + at)
                warnings.append(f"{place}: another version of the table is left out")
    return "\n".join(lines)


def _lines_with(name: str, block: str, ends: Whole) -> tuple[str, Whole]:
    """The lines that have that name anywhere, and their numbers from 0."""
    found = [match.start() for match in re.finditer(re.escape(name.lower()), block.lower())]
    at = np.unique(np.searchsorted(ends, found, side="right"))
    spans = map(slice, np.append(0, ends)[at].tolist(), ends[at].tolist())
    return "".join(map(block.__getitem__, spans)), at


def _split_regular(block: str, layout: _Layout, lines: Whole) -> Rows | None:
    """The rows, if every line is punctuated alike and no quote hides a delimiter.

    Most files are like that, and splitting them is several times quicker than parsing them.
    """
    delimiter, width = layout.delimiter, len(layout.header.cells)
    punctuation = block.encode().translate(None, _NOT_PUNCTUATION[delimiter])
    first = punctuation[: punctuation.find(b"\n") + 1]
    quotes = first[:-1].split(delimiter.encode())
    if len(quotes) != width or not set(quotes) <= {b"", b'""'} or not block.endswith("\n"):
        return None
    if punctuation != first * len(lines):
        return None
    cells = block[:-1].replace('"', "").replace("\n", delimiter).split(delimiter)
    columns = {role: cells[at::width] for role, at in layout.header.columns.items()}
    return Rows(layout.origin, lines, columns)


def _parse(block: str, layout: _Layout, first_line: int, warnings: list[str]) -> Rows:
    origin, width, delimiter = layout.origin, len(layout.header.cells), layout.delimiter
    reader = csv.reader(io.StringIO(block), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, short = {}, []
    while True:
        line = first_line + reader.line_num
        try:
            row = next(reader)
        except StopIteration:
            break
        except csv.Error as error:
            raise UserError(
                f"{origin.at(line)}: a quote is out of place, or the file is cut off ({error})"
            ) from None
        if not any(map(str.strip, row)):
            continue
        if any(map(str.strip, row[width:])):
            raise UserError(
                f"{origin.at(line)}: {len(row)} cells under a header of {width}; "
                f"is there a {delimiter!r} in a number without quotes?"
            )
        if len(row) < width and (layout.record or any(map(looks_dated, row))):
            short.append(line)
        rows[line] = row + [""] * (width - len(row))
    if short and short[-1] == first_line + block.count("\n"):
        raise UserError(f"{origin.at(short[-1])}: the file is cut off in the middle of this row")
    if short:
        warnings.append(
            f"{origin.at(short[0])}: fewer cells than the header has; the last ones count as blank"
        )
    return Rows.of(origin, rows, layout.header.columns)
