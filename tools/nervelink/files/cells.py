"""From bytes to lines, and from lines to numbers, in the dialects that tables are saved in."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from .header import Line as Line
from .table import UnusableError

MAX_LINE_CHARACTERS = 2**20
COMMENT_MARKS = ("#", "%", "//")
BLANKS = " \t\u00a0\u202f\u2009"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 arrive as surrogates. Of a legacy code page only µ, the dash and the
# fixed space matter, and µ is 0xB5 in Windows and on old Macs, and 0xE6 in DOS.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PLAIN = _LEGACY | {0xDCE6: "µ", 0xDC96: "-", 0x2212: "-", 0x2013: "-", 0xFEFF: ""}
_PLAIN |= {0xFEE0 + ord(plain): plain for plain in "0123456789+-."}  # full-width forms
_TWO_BYTE_MICRO = re.compile("\udc83\udcca|\udca6\udccc")  # Shift JIS, GBK

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[^\w+-])\d{3}((?P=mark)\d{3})*([.,]\d*)?")
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞|1[.,]#\w+)|n/?a|#n/a|#[\w/]+[!?]|null|none|-+|\?", re.IGNORECASE
)


def read_lines(file: BinaryIO) -> Iterator[Line]:
    """The file's lines, each with its line end if it has one."""
    stream = io.TextIOWrapper(file, _encoding(file), errors="surrogateescape")
    number = 0
    try:
        while line := stream.readline(MAX_LINE_CHARACTERS):
            number += 1
            if "\0" in line:
                raise UnusableError(
                    f"line {number} holds binary data. Pass a whole file of a supported format."
                )
            if len(line) == MAX_LINE_CHARACTERS:
                raise UnusableError(
                    f"line {number} has over a million characters. Save time down the rows."
                )
            if not line.isascii():
                line = _TWO_BYTE_MICRO.sub("µ", line).translate(_PLAIN)
            if line != "\x1a":  # the end-of-file mark of DOS
                yield number, line
    except UnicodeError as error:
        raise UnusableError(
            f"its {stream.encoding} text is cut off or damaged. Copy or export it again."
        ) from error
    finally:
        if not file.closed:
            stream.detach()


def _encoding(file: BinaryIO) -> str:
    head = file.read(256)
    file.seek(0)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any dialect."""
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is what programs write in place of a number: NaN, #N/A and the like."""
    return bool(_MISSING.fullmatch(cell))


def is_comment(line: str) -> bool:
    line = line.lstrip(BLANKS + '"')
    return line.startswith(COMMENT_MARKS) and not (
        line[0] == "#" and line[1:2].isupper() and is_missing(re.split(r'[\s,;"]', line)[0])
    )


@dataclass(frozen=True)
class Dialect:
    """How a table's rows are written.

    ``separator`` is " " for any run of spaces and tabs. ``grouped`` says that the mark which is
    not ``decimal`` is known to group thousands. ``indent`` counts empty columns on the left.
    ``ignored`` are columns of words.
    """

    separator: str
    decimal: str = "."
    grouped: bool = False
    indent: int = 0
    ignored: tuple[int, ...] = ()

    def split(self, line: str) -> list[str]:
        """A line's cells, without quotes, padding, and the empty cells that trail it."""
        line = line.rstrip("\n")
        if self.separator == " ":
            line = line.replace("\t", " ").strip()
        try:
            row = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            row = [line]
        cells = [
            cell.strip(BLANKS).strip("'") for n, cell in enumerate(row) if n not in self.ignored
        ]
        while cells and not cells[-1]:
            cells.pop()
        return cells if any(cells[: self.indent]) else cells[self.indent :]

    def number(self, cell: str) -> float | None:
        """A cell's value, or None if it is not a number in this dialect."""
        match = _GROUPED.fullmatch(cell)
        if match and match["mark"] != self.decimal:
            sure = self.grouped or self.decimal in cell
            if match["mark"] in BLANKS + "'’" or (match["mark"] in ".," and sure):
                cell = cell.replace(match["mark"], "")
        if self.decimal == ",":
            if "." in cell:
                return None
            cell = cell.replace(",", ".")
        return float(cell) if _NUMBER.fullmatch(cell) else None
