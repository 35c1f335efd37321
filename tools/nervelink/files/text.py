"""CSV and other text tables, parsed a chunk at a time into a temporary file."""

import math
import re
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from . import header
from .cells import BLANKS, Line, is_comment, read_lines
from .columns import interpret
from .layout import Layout, find_layout
from .table import EVERY_COLUMN, Block, Choice, Spool, Table, UnusableError, check_shape

HEAD_LINES = 2000
_CHUNK_LINES = 4096
_CHUNK_CHARACTERS = 2**21
_FEWEST_ROWS_FOR_A_PATTERN = 10


def read_text(file: BinaryIO, rate_hz: float | None, choice: Choice = EVERY_COLUMN) -> Table:
    """``rate_hz`` is the user's option; it helps to tell a time column that has no name."""
    notes: list[str] = []
    lines = read_lines(file)
    head = _take(lines, HEAD_LINES)
    layout = find_layout(head, notes)
    if layout.width > 2 * choice.pins + 1:  # even with a time column for each signal
        check_shape(sum(number >= layout.first_line for number, _ in head), layout.width)

    spool = Spool(layout.width + 1, np.float64)
    body = chain((line for line in head if line[0] >= layout.first_line), lines)
    tail: list[Line] = []
    while chunk := _take(body, _CHUNK_LINES):
        tail = (tail + chunk)[-100:]
        spool.append(_parse(chunk, layout))
    check_shape(spool.rows, 1)
    _check_end(tail, spool.rows, layout, notes)
    first, last = (int(spool.read(row, row + 1)[0, -1]) for row in (0, spool.rows - 1))
    if skipped := last - first + 1 - spool.rows:
        notes.append(f"Empty or comment lines among the samples are skipped: {skipped} of them.")
    return interpret(spool, layout, rate_hz, notes, choice)


def _take(lines: Iterator[Line], count: int) -> list[Line]:
    """The next ``count`` lines, or fewer if they are very long."""
    taken, characters = [], 0
    for line in lines:
        taken.append(line)
        characters += len(line[1])
        if len(taken) == count or characters > _CHUNK_CHARACTERS:
            break
    return taken


def _parse(lines: list[Line], layout: Layout) -> Block:
    """The lines' values, with each line's number in a last column."""
    block = _parse_plain(lines, layout)
    if block is not None:
        return block
    rows = (_parse_row(number, text, layout) for number, text in lines if not is_comment(text))
    return np.array([row for row in rows if row], np.float64).reshape(-1, layout.width + 1)


def _parse_plain(lines: list[Line], layout: Layout) -> Block | None:
    """The fast way. Anything unusual gives None, and is left to ``_parse_row``."""
    dialect = layout.dialect
    trailing = dialect.separator + " \n"
    rows = [text.rstrip(trailing) for _, text in lines]
    if dialect.indent or dialect.ignored or not all(row.strip() and row.isascii() for row in rows):
        return None
    if dialect.decimal == ",":
        if dialect.separator == "," or any("." in row for row in rows):
            return None
        rows = [row.replace(",", ".") for row in rows]
    try:
        block = np.loadtxt(
            rows, delimiter=dialect.separator.strip(" ") or None, comments=None, ndmin=2
        )
    except ValueError:
        return None
    if block.shape != (len(lines), layout.width) or not np.isfinite(block).all():
        return None
    return np.column_stack([block, [number for number, _ in lines]])


def _parse_row(number: int, text: str, layout: Layout) -> list[float]:
    cells = layout.dialect.split(text)
    if not cells and layout.width == 1 and text.strip() == '""':
        cells = [""]  # pandas writes a NaN so
    if not cells:
        return []
    remedy = "Mend or delete that line."
    if not text.endswith("\n"):
        remedy = "The file may be cut off: copy it again, or delete that line."
    if len(cells) != layout.width:
        raise UnusableError(
            f"line {number} ({text.strip()[:40]!r}) has {len(cells)} of {layout.width} columns. "
            + remedy
        )
    values = []
    for column, cell in enumerate(cells, 1):
        value = layout.dialect.number(cell)
        if value is None or not math.isfinite(value):
            fault = f"{cell[:40]!r} is not a finite number" if cell else "the value is missing"
            raise UnusableError(f"line {number}, column {column}: {fault}. {remedy}")
        values.append(value)
    return [*values, number]


def _check_end(tail: list[Line], rows: int, layout: Layout, notes: list[str]) -> None:
    """Looks for the signs of a cut-off file that a parser does not trip over."""
    if stated := header.stated_rows(layout.titles):
        line, promised = stated
        if rows < promised:
            raise UnusableError(
                f"it is cut off: line {line} promises {promised} samples, and {rows} are there. "
                f"Copy it again, or correct line {line} if it is an excerpt."
            )
        if rows > promised:
            notes.append(f"Line {line} states {promised} samples, but there are {rows}.")
    number, last = tail[-1]
    if not last[-1:].isdigit() and not last.endswith((".", ",")):
        return
    # With no line end, a last number that has fewer decimals than all before it was cut short.
    *earlier, final = (
        re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", cells[-1])).replace("-", "+")
        for _, text in tail
        for cells in [layout.dialect.split(text) or [""]]
    )
    fixed = len(earlier) >= _FEWEST_ROWS_FOR_A_PATTERN and len(set(earlier)) == 1
    if fixed and len(final) < len(earlier[0]) and not is_comment(last):
        raise UnusableError(
            f"it is cut off in line {number} ({last.strip(BLANKS)[-40:]!r}). "
            "Copy it again, or delete that line."
        )
