"""Reads and writes the TOML files that users edit. What is wrong with one is said in one line."""

import codecs
import difflib
import json
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from .errors import NervelinkError

MAX_BYTES = 1 << 20

Model = TypeVar("Model", bound=BaseModel)


class Strict(BaseModel):
    """A table that is immutable and has no unknown keys, so a misspelt one is never ignored."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _true_is_no_number(cls, given: Any, convert: Callable[[Any], Any]) -> Any:
        """Pydantic would read ``true`` as 1."""
        value = convert(given)
        listed = isinstance(given, list | tuple) and isinstance(value, list | tuple)
        for before, after in zip(given, value, strict=False) if listed else [(given, value)]:
            if isinstance(before, bool) and not isinstance(after, bool):
                raise ValueError(f"{str(before).lower()} is no number. Give one")
        return value


def read_toml(path: Path, what: str, *, newest_version: int) -> dict[str, Any]:
    """The tables of a file that holds a ``what``, with their keys in lower case."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise NervelinkError(
            f"cannot read the {what} {path}: {error.strerror}. Check the path."
        ) from None
    if len(raw) > MAX_BYTES:
        raise NervelinkError(f"{path.name} is over 1 MiB, too large for a {what}. Check the path.")
    try:
        text, guessed_line = _decode(raw)
        tables: dict[str, Any] = _lower_keys(_parse(text))
    except (ValueError, RecursionError) as error:
        raise NervelinkError(f"{path.name} is not valid TOML: {error}. Correct it.") from None
    # A guess is harmless in a comment, but a name would be kept with the wrong letters.
    if guessed_line and not str(tables).isascii():
        raise NervelinkError(
            f"{path.name}, line {guessed_line}: the text is in an unknown code page. "
            "Save it as UTF-8."
        )
    version = tables.get("version")
    if isinstance(version, int) and version > newest_version:
        raise NervelinkError(
            f"{path.name} is a version {version} {what}, and this nervelink reads up to "
            f"version {newest_version}. Upgrade nervelink."
        )
    return tables


def toml_text(tables: Mapping[str, Any]) -> str:
    """What :func:`read_toml` reads back as ``tables``, given in JSON's types. None is left out."""
    return "\n".join(_table_lines(tables, ())).lstrip("\n") + "\n"


def validate(model: type[Model], tables: Mapping[str, Any], source: str) -> Model:
    """Check ``tables`` against ``model``. ``source`` opens the error."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        raise NervelinkError(f"{source}: {explain(model, error)}") from None


def explain(model: type[BaseModel], error: ValidationError) -> str:
    """The first problem. An unknown key goes first, since it may be the missing one misspelt."""
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    steps = problem["loc"]
    place = "".join(f" {step}" if isinstance(step, int) else f".{step}" for step in steps)[1:]
    if problem["type"] == "extra_forbidden":
        known = _keys_at(model, steps[:-1])
        close = difflib.get_close_matches(str(steps[-1]), known, n=1)
        remedy = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
        return f"unknown key {place}. {remedy}"
    if problem["type"] == "missing":
        return f"{place} is missing. Add it."
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "value_error":
        return f"{place}: {message}." if place else f"{message}."
    return f"{place} is {_quoted(problem['input'])}, but {message[0].lower()}{message[1:]}."


def _quoted(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _keys_at(model: type[BaseModel], steps: tuple[int | str, ...]) -> list[str]:
    for step in steps:
        by_key = {field.alias or name: field for name, field in model.model_fields.items()}
        if step in by_key:
            candidates = [by_key[str(step)].annotation]
            for candidate in candidates:
                if isinstance(candidate, type) and issubclass(candidate, BaseModel):
                    model = candidate
                    break
                candidates += get_args(candidate)
    return [field.alias or name for name, field in model.model_fields.items()]


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page or a mail has fixed spaces, which nobody can see to correct.
        text = text.replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if not (place := re.search(r"at line (\d+), column \d+\)$", str(error))):
            raise
        line = text.split("\n")[int(place[1]) - 1].strip()
        raise ValueError(f"{error}, in {_quoted(line)}") from None


def _decode(raw: bytes) -> tuple[str, int | None]:
    """The text, and the first line for which a code page had to be guessed."""
    guessed_line = None
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16")
    elif b"\0" in raw[:2]:
        text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError as error:
            text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
            guessed_line = len(raw[: error.start + 1].splitlines())
    text = text.removeprefix("\N{BYTE ORDER MARK}").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed_line


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lower_keys(item) for key, item in value.items()}
    if len(lowered) < len(value):
        raise ValueError("a key is given twice, in different letter case")
    return lowered


def _table_lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """The top tables and theirs get headings; the rest go inline."""
    inner = {key: v for key, v in table.items() if isinstance(v, dict) and len(path) < 2}
    entries = [f"{k} = {_inline(v)}" for k, v in table.items() if k not in inner and v is not None]
    if entries:
        yield from ["", *[f"[{'.'.join(path)}]"] * bool(path), *entries]
    for key, value in inner.items():
        yield from _table_lines(value, (*path, key))


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if not isinstance(value, list):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    items = [_inline(item) for item in value]
    in_row = max(92 // (max(map(len, items), default=0) + 2), 1)
    rows = [", ".join(items[start : start + in_row]) for start in range(0, len(items), in_row)]
    return f"[{''.join(rows)}]" if len(rows) < 2 else "[\n    " + ",\n    ".join(rows) + ",\n]"
