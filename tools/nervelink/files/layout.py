"""Works out from a text file's first lines where its numbers start and how they are written."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import zip_longest

from .cells import BLANKS, Dialect, Line, is_comment, is_missing, is_number
from .header import is_remark_name, is_time_name, is_unit, scale_uv_of
from .table import UnusableError

_DIRECTIVE = re.compile(
    r'[#"\s]*?(?:sep=(?P<separator>\\t|[,;|\t ])|decimal(?:=|_separator\s)(?P<decimal>[.,]))'
    r'[\s",;]*',
    re.IGNORECASE,
)
_WORDS = re.compile(r"[^\W\d]|[*#]|\d+[-/.]\d+[-/.]\d|\d+:\d\d")
_DAMAGED_NUMBER = re.compile(
    r"[-+]?\d[\d.,]*[^\s\d]?[\d.,]*|(?!v)[^\s\d:=]+ ?-?\d+[.,]\d+", re.IGNORECASE
)
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}{mark}\d{{3}}"


@dataclass(frozen=True)
class Layout:
    """``titles`` are the lines above the numbers; ``header`` is the cells of its naming rows."""

    dialect: Dialect
    width: int
    first_line: int
    titles: list[Line]
    header: list[list[str]]


def find_layout(head: list[Line], notes: list[str]) -> Layout:
    """Raises where the lines could be read in two ways."""
    stated: dict[str, str] = {}
    lines = []
    for number, text in head:
        if match := _DIRECTIVE.fullmatch(text):
            stated |= {key: value for key, value in match.groupdict().items() if value}
        elif text.strip(BLANKS + ",;|\n"):
            lines.append((number, text.rstrip("\n")))
    separator = stated.get("separator", "").replace("\\t", "\t")
    wordy = _find_word_columns(lines, separator, notes)
    numeric = [line for line in lines if _is_numeric(line[1], wordy)]
    if not numeric:
        if not lines:
            raise UnusableError("it holds no samples. Check that the export finished.")
        number, text = lines[-1]
        raise UnusableError(
            f"it has no row of plain numbers up to line {number}, which is {text[:40]!r}. "
            "Keep only columns of numbers: the signals, and time in s, ms or µs."
        )
    above = [text for number, text in lines if number < numeric[0][0]]
    dialect = wordy or Dialect(separator or _find_separator(numeric, above, stated.get("decimal")))
    rows = [dialect.split(text) for _, text in numeric]
    indent = min(next((n for n, cell in enumerate(row) if cell), 0) for row in rows)
    width = Counter(len(row) - indent for row in rows).most_common(1)[0][0]
    dialect = replace(dialect, indent=indent)

    first_line = _find_first_row(lines, dialect, width)
    titles = [line for line in lines if line[0] < first_line]
    body = [line for line in numeric if line[0] >= first_line]
    header = _find_header(titles, dialect, width)
    if not header and titles:
        _check_no_empty_column(titles[-1], dialect, width, notes)
    if not header and _is_numbering(body, dialect, width):
        notes.append(f"Line {first_line} numbers the columns, and is not played.")
        first_line += 1
    elif titles:
        notes.append(f"The samples start on line {first_line}.")
    dialect = _find_decimal(body, dialect, stated.get("decimal"))
    return Layout(dialect, width, first_line, titles, header)


def _find_word_columns(lines: list[Line], stated: str, notes: list[str]) -> Dialect | None:
    """The dialect of a table that has remarks, dates or clock times beside its numbers."""
    texts = [text for _, text in lines if not is_comment(text)]
    if all(_is_numeric(text) for text in texts[len(texts) // 2 :]):
        return None
    for separator in stated or "\t;,":
        split = [Dialect(separator).split(text) for text in texts]
        named = max((len(row) for row in split if not any(map(is_number, row))), default=0)
        rows = [row for row in split if any(map(is_number, row))][-len(texts) // 2 :]
        columns = zip_longest(*rows, fillvalue="") if len(rows) > len(texts) / 4 else ()
        ignored = tuple(
            n
            for n, column in enumerate(columns)
            # Without a name, a word here and there is a broken row, not a column.
            if (all(column) or (n < named and any(column)))
            and all(_WORDS.match(cell) and not is_missing(cell) for cell in column if cell)
        )
        if ignored:
            notes += [f"Column {n + 1} holds no numbers, and is not played." for n in ignored]
            return Dialect(separator, ignored=ignored)
    return None


def _is_numeric(text: str, dialect: Dialect | None = None) -> bool:
    if dialect and dialect.ignored:
        text = "\t".join(dialect.split(text))
    words = re.findall(r"""[^\s,;|"'’]+""", text)
    return any(not is_missing(word) or word[-1].isalpha() for word in words) and all(
        is_number(word) or is_missing(word) for word in words
    )


def _find_separator(numeric: list[Line], above: list[str], decimal: str | None) -> str:
    """One column counts as tab-separated, since no number holds a tab."""
    quoted = [re.sub(r'"[^"]*"', '"', text).strip(" ") for _, text in numeric]
    bare = [text.replace('"', "0") for text in quoted]
    for separator in ";|":
        if sum(separator in text for text in bare) > len(bare) / 2:
            return separator
    if sum(bool(re.search(r'",|,(?!\d)', text)) for text in quoted) > len(bare) / 2:
        return ","
    if sum(bool(re.search(r"[^,\s] *\t\s*[^,\s]", text)) for text in bare) > len(bare) / 2:
        return "\t" if all("\t\t" not in text.strip() for text in bare) else " "
    bare = [text.strip() for text in bare]
    spaced = [text for text in bare if re.search("[^,] +[^,]", text)]
    if spaced and not _spaces_group_thousands(spaced, len(bare), above):
        return " "
    if decimal == "," or not any("," in text for text in bare):
        return "\t"
    return "," if _commas_separate(numeric, bare, above) else "\t"


def _spaces_group_thousands(spaced: list[str], rows: int, above: list[str]) -> bool:
    return all(is_number(text) for text in spaced) and (
        len(spaced) < rows
        or any(re.search(r" 0|^[^.,]*[.,]", text) for text in spaced)
        or (bool(above) and len(_split_names(above[-1], Dialect(" "), 1)) == 1)
    )


def _commas_separate(numeric: list[Line], bare: list[str], above: list[str]) -> bool:
    """Whether ``12,5`` is two columns, and not one with a decimal comma."""
    with_comma = [text for text in bare if "," in text]
    if sum(not is_number(text) for text in with_comma) > len(bare) / 100:
        return True
    names = Dialect(",").split(above[-1].lstrip("#% ")) if above else []
    if len(names) == 2 and is_time_name(names[0]):
        return True
    if any(re.search(r",0\d", text) for text in with_comma):
        return False
    if len(names) == 2 and (is_unit(names[0]) or not is_unit(names[1])):
        return True
    if len(names) == 1 and scale_uv_of(names[0]) is not None:
        return False
    if any("." in text for text in with_comma):
        return not any(re.search(r"\.\d{3},", text) for text in with_comma)
    if len(with_comma) < 0.98 * len(bare):
        return False
    number, text = next(line for line in numeric if "," in line[1])
    raise UnusableError(
        f"line {number}: {text.strip()!r} could be two columns, or one with a decimal comma. "
        "Add a first line 'sep=,' for two columns, or 'decimal=,' for one."
    )


def _find_first_row(lines: list[Line], dialect: Dialect, width: int) -> int:
    """Counts a damaged first row as a row, so that it is reported and not skipped as a title."""
    lines = [line for line in lines if not is_comment(line[1])]
    numeric = [_is_numeric(text, dialect) for _, text in lines]
    first = next(
        (
            n
            for n, (_, text) in enumerate(lines)
            if numeric[n] and len(dialect.split(text)) == width
        ),
        0,
    )
    while first and _is_damaged_row(lines[first - 1][1], dialect, width):
        first -= 1
    # In one column, "" is a missing value, unless it only sets a title off from the numbers.
    empty_above = width == 1 and first > 0 and lines[first - 1][1] == '""'
    if empty_above and (first == 1 or scale_uv_of(lines[first - 2][1])):
        first -= 1
    return lines[first][0]


def _is_damaged_row(text: str, dialect: Dialect, width: int) -> bool:
    cells = dialect.split(text)
    if all(is_missing(cell) or not cell for cell in cells):
        return any(cell.strip("-") for cell in cells)  # dashes rule off a header
    if _is_numeric(text, dialect) or (len(cells) == width and is_number(cells[0])):
        return True
    if len(cells) != width or is_time_name(cells[0]) or cells[0].endswith((":", "=")):
        return False
    if width == 1:
        return bool(_DAMAGED_NUMBER.fullmatch(cells[0]))
    if cells[1:] in ([str(n + base) for n in range(width - 1)] for base in (0, 1)):
        return False  # numbered channels
    # Two cells may be a setting and its value, as in "Gain,200".
    return all(map(is_number, cells[1:])) and (width > 2 or bool(re.search(r"\d", cells[0])))


def _is_numbering(body: list[Line], dialect: Dialect, width: int) -> bool:
    """Whether the first row is the ``0,1,2`` that pandas writes over columns without names."""
    rows = [dialect.split(text) for _, text in body[:2]]
    return (
        len(rows) == 2
        and width > 1
        and rows[0] in ([str(n) for n in range(width)], ["", *map(str, range(width - 1))])
        and (not rows[0][0] or (width > 2 and all("." in cell for cell in rows[1])))
    )


def _find_header(titles: list[Line], dialect: Dialect, width: int) -> list[list[str]]:
    """The row of names just above the numbers, and the row of units below it if there is one."""
    header: list[list[str]] = []
    for _, text in reversed(titles[-5:]):
        cells = _split_names(text, dialect, width)
        if not any(re.search(r"[^-=_\s]", cell) for cell in cells):
            continue
        is_units = len(cells) <= width and any(is_unit(cell) for cell in cells)
        while len(cells) > width and is_remark_name(cells[-1]):
            cells.pop()
        if len(cells) == width or (is_units and dialect.separator != " "):
            header.insert(0, cells + [""] * (width - len(cells)))
            if len(header) == 2 or not is_units:
                break
        elif not is_comment(text):
            break
    return header


def _check_no_empty_column(title: Line, dialect: Dialect, width: int, notes: list[str]) -> None:
    """Looks at a last title that has more cells than the rows below it."""
    number, text = title
    names = dialect.split(text)
    if len(names) <= width or dialect.separator == " " or is_comment(text):
        return
    fault = f"line {number} names {len(names)} columns, but the rows below fill {width}"
    if scale_uv_of(names[-1]) or is_time_name(names[0]):
        raise UnusableError(f"{fault}. Fill the column {names[-1]!r}, or delete its name.")
    notes.append(f"{fault.capitalize()}, so it is taken for a title.")


def _split_names(text: str, dialect: Dialect, width: int) -> list[str]:
    text = re.sub(r"^\s*(#+|%+|//)(?![,;\t])\s*", "", text)
    cells = dialect.split(text)
    if len(cells) == width or (dialect.separator != " " and width > 1):
        return cells
    if dialect.separator != " ":
        names_two_columns = len(cells) > 1 and is_time_name(cells[0]) and scale_uv_of(cells[-1])
        return cells if names_two_columns else [" ".join(cells)]
    # Between spaces, "time (s)" is one name; so is "Channel 1" where wider gaps part the names.
    wide = re.split(r"\s{2,}|\t", text.strip())
    if len(wide) == width > 1:
        return wide
    return re.findall(r"\S+(?: \d+\b)?(?: [(\[][^)\]]*[)\]])?", text)


def _find_decimal(body: list[Line], dialect: Dialect, stated: str | None) -> Dialect:
    if stated:
        return replace(dialect, decimal=stated, grouped=True)
    cells = [(number, cell) for number, text in body for cell in dialect.split(text)]
    marked = {mark: [(n, cell) for n, cell in cells if mark in cell] for mark in ".,"}
    # A mark is surely decimal where it ends a number in a way that no group of thousands does.
    sure = {
        mark: sum(
            cell.count(mark) == 1
            and not re.search(rf"\{mark}.*[.,]", cell)
            and not re.fullmatch(_THOUSANDS.format(mark=re.escape(mark)), cell)
            for _, cell in found
        )
        for mark, found in marked.items()
    }
    if sure["."] or sure[","]:
        decimal, other = ".," if sure["."] >= sure[","] else ",."
        grouped = any(decimal in cell for _, cell in marked[other])
        return replace(dialect, decimal=decimal, grouped=grouped)
    # Points are decimal by default, but not where semicolons hint at a decimal-comma country, or
    # where "2.010" keeps its zero though "987" has none.
    doubtful = marked[","]
    if dialect.separator == ";" or _mixes_whole_and_padded(body, dialect):
        doubtful = doubtful or marked["."]
    if doubtful:
        number, cell = doubtful[0]
        raise UnusableError(
            f"line {number}: the mark in {cell!r} could set off decimals or thousands. "
            "Name the decimal mark in a first line: 'decimal=.' or 'decimal=,'."
        )
    return dialect


def _mixes_whole_and_padded(body: list[Line], dialect: Dialect) -> bool:
    return any(
        any(re.search(r"\.\d\d0$", cell) for cell in column)
        and any(re.fullmatch(r"-?[1-9]\d{0,2}", cell) for cell in column)
        for column in zip_longest(*(dialect.split(text) for _, text in body), fillvalue="")
    )
