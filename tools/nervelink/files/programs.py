"""Labels for the columns of text files whose programs name them in ways of their own."""

import re

from .cells import Line
from .layout import Layout
from .table import UnusableError


def labels_of(layout: Layout) -> list[str] | None:
    return _labchart(layout) or _openbci(layout.titles, layout.width)


def _labchart(layout: Layout) -> list[str] | None:
    """Lines such as ``UnitName=`` have a cell for each channel. Time, if any, comes before them."""
    separator, rows = layout.dialect.separator.replace(" ", "\t"), {}
    for number, text in layout.titles:
        if match := re.match(r'"?(ChannelTitle|UnitName|Range)\s*="?', text, re.IGNORECASE):
            key, rest = match[1].lower(), text[match.end() :].strip(f"{separator} ")
            spaced = re.findall(r"(?:[\d.,]+ )?\S+" if key == "range" else r"\S+(?: \d+\b)?", rest)
            cells = rest.split(separator) if separator in rest else spaced
            rows[key] = number, [cell.strip(' "') for cell in cells]
    if not rows.keys() & {"unitname", "range"}:
        return None
    number, units = rows.get("unitname") or rows["range"]
    if layout.width - len(units) not in (0, 1):
        raise UnusableError(
            f"line {number} gives {len(units)} units for {layout.width} columns. "
            "Export it again, with no extra columns but time."
        )

    def cells_of(key: str, default: list[str]) -> list[str]:
        return rows[key][1] if key in rows and len(rows[key][1]) == len(units) else default

    names = cells_of("channeltitle", [f"channel {n + 1}" for n in range(len(units))])
    # A channel that is not converted has a star for its unit, and is in that of its range.
    units = [
        (own if own != "*" else span).split(" ")[-1].strip("*")
        for own, span in zip(units, cells_of("range", units), strict=True)
    ]
    labels = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    return ["time"] * (layout.width - len(labels)) + labels


def _openbci(titles: list[Line], width: int) -> list[str] | None:
    """A counter and the channels, in microvolts. The computer's time stamps after them jitter."""
    text = "\n".join(text for _, text in titles).lower()
    count = re.search(r"number of channels\W+(\d+)", text)
    if "openbci raw" not in text or not count or not 0 < int(count[1]) < width:
        return None
    channels = [f"channel {n} (uV)" for n in range(int(count[1]))]
    return ["sample index", *channels, *["aux"] * (width - 1 - len(channels))]
