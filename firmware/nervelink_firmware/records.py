"""Codes and bit-exact records: declarations that gateware, models, host and docs all read."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple


class Documented(IntEnum):
    """An enumeration whose members are given as ``number, "meaning"``."""

    meaning: str

    def __new__(cls, number: int, meaning: str = "") -> "Documented":
        member = int.__new__(cls, number)
        member._value_ = number
        member.meaning = meaning
        return member

    @classmethod
    def meaning_of(cls, number: int) -> str:
        """A newer board may send a number that this release does not know."""
        return cls(number).meaning if number in list(cls) else f"code {number}"


class Item(NamedTuple):
    name: str
    bits: int
    meaning: str


class Record:
    """Unsigned fields, packed from bit 0 up and sent little-endian."""

    def __init__(self, *items: tuple[str, int, str]) -> None:
        self.items = tuple(Item(*item) for item in items)
        self.bits = sum(item.bits for item in self.items)
        self.size = (self.bits + 7) // 8
        self._places = {item.name: (offset, (1 << item.bits) - 1) for offset, item in self}

    def __iter__(self) -> Iterator[tuple[int, Item]]:
        """Each item with its offset in bits."""
        offset = 0
        for item in self.items:
            yield offset, item
            offset += item.bits

    def __add__(self, other: "Record") -> "Record":
        return Record(*self.items, *other.items)

    def encode(self, **values: int) -> int:
        """The record as one integer. Fields not given are zero."""
        number = 0
        for name, value in values.items():
            offset, mask = self._places[name]
            if not 0 <= value <= mask:
                raise ValueError(f"{name} = {value} does not fit {mask.bit_length()} bits")
            number |= value << offset
        return number

    def decode(self, number: int) -> dict[str, int]:
        return {name: number >> offset & mask for name, (offset, mask) in self._places.items()}

    def pack(self, **values: int) -> bytes:
        return self.encode(**values).to_bytes(self.size, "little")

    def unpack(self, data: bytes) -> dict[str, int]:
        """The fields at the start of ``data``."""
        return self.decode(int.from_bytes(data[: self.size], "little"))

    def view(self, value: Any) -> Any:
        """An Amaranth value, seen as this record."""
        from amaranth.lib import data

        return data.View(data.StructLayout({i.name: i.bits for i in self.items}), value)

    def join(self, **values: Any) -> Any:
        """The record as one Amaranth value. Fields not given are zero."""
        from amaranth import Cat, Const, Value

        if unknown := values.keys() - self._places.keys():
            raise KeyError(unknown)
        return Cat(
            Cat(Value.cast(values.get(item.name, 0)), Const(0, item.bits))[: item.bits]
            for item in self.items
        )
