"""What the words above the numbers mean: units, the roles of columns, and a stated rate."""

import re
import unicodedata
from collections.abc import Sequence

Line = tuple[int, str]
"""A line's number, from 1, and its text."""

_VOLTS_UV = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_HERTZ = {"hz": 1.0, "khz": 1e3, "s/s": 1.0, "ks/s": 1e3, "sps": 1.0, "ksps": 1e3, "samples/s": 1.0}
_PREFIXES = {"milli": "m", "micro": "u", "nano": "n"}

_TIME_NAME = re.compile(
    r"t|((elapsed|rel|relative|sample)[ _]?)?times?(stamps?)?|zeit|temps|tiempo|tempo|tijd|tid"
)
_INDEX_NAME = re.compile(
    r"|#|i|n|no\.?|nr\.?|id|idx|index|row|frame|unnamed: 0"
    r"|samples?([ _]?(#|no\.?|nr\.?|number|index))?"
)
_SIDE_NAME = re.compile(
    r"(.*[ _])?(trig(ger)?|ttl|sync|digital( in(put)?)?|dio|din|flags?|marker|events?|status|aux"
    r"|accel(erometer)?|annotations?)([ _]?(\d+|[xyz]|channel( \d+)?))?"
)
_OTHER_UNIT = re.compile(
    r"[kmcun]?(a|g|n|m|pa|l|l/s|l/min|ohms?|hz)|mmhg|cmh2o|%|°c?|deg ?c?|bpm|boolean"
)
_CHANNEL = r"(ch|chan|channel|pin|electrode|trace|signal|input)"

_STATEMENT = (
    r"(?:{key})\b[\W_]*?(?:(?:in )?(?P<before>{units})\b)?[^\w.+-]*"
    r"(?P<value>[1-9]\d{{0,2}}(?P<group>[,. '’])\d{{3}}(?:(?P=group)\d{{3}})*(?:[.,]\d+)?(?!\d)"
    r"|\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
    r"(?:[\s,;\"(\[]*(?P<after>{units})\b|[\s,;\"]*$)"
)
_RATE = re.compile(
    _STATEMENT.format(
        key=r"sampl(?:e|ing)[ _]?(?:rate|frequency|freq)|sampled at|^\W*(?:rate|fs)",
        units="|".join(_HERTZ),
    )
)
_INTERVAL = re.compile(
    _STATEMENT.format(
        key=r"sampl(?:e|ing)[ _]?(?:interval|period)|^\W*(?:dt|interval)", units="ms|us|ns|s"
    )
)
_COUNT = re.compile(
    r"\W*number of samples(?: per (?:data )?channel)?[\s:=,;\"]+"
    r"(?:(?P<whole>[1-9]\d{0,2}(?:[ ,.']\d{3}){1,4}|\d{1,18})(?:[.,]0+)?"
    r"|(?P<mantissa>\d[.,]\d{1,18})e\+?(?P<exponent>\d\d?))\W*"
)


def _plain(text: str) -> str:
    """Lower case, with every spelling of a unit reduced to its ASCII symbol."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").strip()
    for word, symbol in _PREFIXES.items():
        text = re.sub(rf"{word}[ -]?(?=volt|sec)", symbol, text)
    text = re.sub(r"(?<![^\W_])([mun]?)volts?(?![^\W_])", r"\1v", text)
    return re.sub(r"(?<![^\W_])([mun]?)sec(ond)?s?(?![^\W_])", r"\1s", text)


def _name_and_unit(label: str) -> tuple[str, str]:
    """Splits off the last word. A factor in front, as in ``(0.1 mV)``, spoils it as a unit."""
    label = _plain(label)
    if match := re.fullmatch(r"(.*?)\s*[(\[]\s*(?:in )?([^(\[]*?)\s*[)\]]", label):
        return match[1], match[2]
    *words, last = re.split(r"[\s_/,:=-]+", label)
    name = " ".join(words)
    if re.search(r"(^| )([x×*]?[\d.^e]*\d|[mun])$", name) and not re.search(
        rf"{_CHANNEL} \d+$", name
    ):
        return label, ""
    return name, last


def scale_uv_of(label: str) -> float | None:
    """Microvolts per unit, for a label such as ``ch1 (mV)`` or ``emg_uV``."""
    return _VOLTS_UV.get(_name_and_unit(label)[1])


def voltage_unit_of(label: str) -> str:
    """The unit that ends a label, if it is one of voltage."""
    return _name_and_unit(label)[1] if scale_uv_of(label) else ""


def signals_among(labels: Sequence[str], notes: list[str]) -> list[int]:
    """Leaves out triggers, flags and other quantities, unless there is nothing else."""

    in_volts = any(map(scale_uv_of, labels))

    def is_side(label: str) -> bool:
        # Without volts beside it, the L of "EMG (L)" is more likely left than litres.
        if in_volts and label.endswith((")", "]")):
            return bool(_OTHER_UNIT.fullmatch(_name_and_unit(label)[1]))
        return not scale_uv_of(label) and bool(_SIDE_NAME.fullmatch(_plain(label)))

    signals = [n for n, label in enumerate(labels) if not is_side(label)]
    if signals and len(signals) < len(labels):
        sides = list(dict.fromkeys(label for n, label in enumerate(labels) if n not in signals))
        more = f" and {len(sides) - 4} more" if len(sides) > 4 else ""
        notes.append(f"These are no signals, and are not played: {str(sides[:4])[1:-1]}{more}.")
    return signals or list(range(len(labels)))


def seconds_of(label: str) -> float | None:
    """Seconds per unit, for a label such as ``time (ms)``."""
    return _SECONDS.get(_name_and_unit(label)[1])


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit of voltage or time, and nothing else."""
    return _plain(cell).strip("()[] ") in _VOLTS_UV | _SECONDS


def is_time_name(label: str) -> bool:
    return any(_TIME_NAME.fullmatch(name) for name in (_plain(label), _name_and_unit(label)[0]))


def has_bare_time_name(label: str) -> bool:
    """Whether a label says time and no more, unlike ``time (min)``."""
    return bool(_TIME_NAME.fullmatch(_plain(label)))


def is_index_name(label: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(_plain(label)))


def is_remark_name(label: str) -> bool:
    return bool(re.fullmatch(r"(comment|note|remark|marker|event|label)s?", _plain(label)))


def is_channel_name(label: str) -> bool:
    return bool(re.match(rf"{_CHANNEL}[ _]?(\d|$)", _plain(label)))


def stated_rates_hz(titles: list[Line], grouping: str = "") -> dict[float, int]:
    """Each rate that the titles state with a unit, and its line.

    ``30,000 Hz`` states nothing, unless its mark is ``grouping``, which cannot be the decimal one.
    """
    rates = {}
    for number, text in titles:
        for pattern in (_RATE, _INTERVAL):
            match = pattern.search(_plain(text[:200]).replace("_hz", " hz"))
            unit = match and (match["after"] or match["before"])
            if not match or not unit:
                continue
            digits, mark = match["value"], match["group"]
            if mark and (mark not in ".," or not digits.replace(mark, "", 1).isdigit()):
                digits = digits.replace(mark, "")
            elif mark and _HERTZ.get(unit) == 1:
                digits = digits.replace(mark, "") if mark == grouping else "0"
            elif mark == ",":
                continue
            if value := float(digits.replace(",", ".")):
                rate_hz = value * _HERTZ[unit] if unit in _HERTZ else 1 / value / _SECONDS[unit]
                rates[float(f"{rate_hz:.12g}")] = number
    return rates


def stated_scale_uv(titles: list[Line]) -> float | None:
    """The scale from a title such as ``Units: mV``, if the titles give just one."""
    matches = (
        re.fullmatch(r"\W*(?:y[ _]?|vertical )?units?\W+?([mun]?v)\W*", _plain(text[:200]))
        for _, text in titles
    )
    scales = {_VOLTS_UV[match[1]] for match in matches if match}
    return scales.pop() if len(scales) == 1 else None


def stated_rows(titles: list[Line]) -> tuple[int, int] | None:
    """The line that states the number of samples, and that number."""
    for number, text in titles:
        if match := _COUNT.fullmatch(_plain(text[:200])):
            digits = re.sub(r"\D", "", match["whole"] or match["mantissa"])
            length = len(digits) if match["whole"] else int(match["exponent"]) + 1
            # With fewer digits than that, as in 2.01e5, the number may have been rounded up.
            return (number, int(digits[:length])) if len(digits) >= length else None
    return None
