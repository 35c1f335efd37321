"""The tables of ``protocol.md``."""

from collections.abc import Callable, Iterable
from functools import partial

from nervelink_firmware import events, protocol, stimulation
from nervelink_firmware.chips import load_chip
from nervelink_firmware.protocol import HEADER, ROWS, Stream
from nervelink_firmware.records import Documented, Record
from nervelink_hdl.dsp.sample import FLAG_BITS, FLAG_MEANINGS

from .markdown import paragraphs, table


def constants() -> str:
    return table(
        ("Constant", "Value"),
        [
            ("UDP port", protocol.PORT),
            ("`magic`", f"0x{protocol.MAGIC:04X}"),
            ("`version`", protocol.VERSION),
            ("Longest datagram", f"{protocol.MAX_DATAGRAM_BYTES} bytes"),
        ],
    )


def fields(record: Record, first_bit: int = 0) -> str:
    """A packet's fields from ``first_bit`` on, by byte."""
    return table(
        ("Byte", "Type", "Field", "Meaning"),
        (
            (offset // 8, f"uint{item.bits}", f"`{item.name}`", item.meaning)
            for offset, item in record
            if offset >= first_bit
        ),
    )


def arguments() -> str:
    named = {"span": protocol.SPAN, "request": protocol.REQUEST, "run": protocol.RUN}
    named["halt"] = protocol.HALT_OPTIONS
    return _bit_table("Argument", named.items())


def numbered(members: Iterable[Documented], head: str, form: str = "{}") -> str:
    return table(
        (head, "Name", "Meaning"), ((form.format(m.value), m.name, m.meaning) for m in members)
    )


def streams() -> str:
    return table(
        ("Stream", "Name", "Row bytes", "Rows a packet", "Rows kept", "After the time"),
        (
            (s.value, s.name, ROWS[s].size, ROWS[s].per_packet, ROWS[s].readable, s.meaning)
            for s in Stream
        ),
    )


def flags() -> str:
    return table(
        ("Mask", "Name", "Meaning"),
        (
            (f"0x{flag:02X}", flag.name, meaning)
            for flag, meaning in FLAG_MEANINGS.items()
            if flag < 1 << FLAG_BITS
        ),
    )


def event_tables() -> str:
    """The row, the kinds, their details, and every list of codes that ``events.py`` declares."""
    codes = [
        each
        for each in vars(events).values()
        if isinstance(each, type) and issubclass(each, Documented) and len(each)
    ]
    return paragraphs(
        _bit_table("Row", [("after the time", events.EVENT)]),
        numbered(events.EventKind, "`kind`"),
        "The bits of `details`:",
        _bit_table("Kind", ((kind.name, record) for kind, record in events.DETAILS.items())),
        *(numbered(each, each.__name__) for each in codes if each is not events.EventKind),
    )


def stimulation_units() -> str:
    tick_ns = 1000 // stimulation.TICKS_PER_US
    return table(
        ("Unit", "High-voltage chip", "Low-voltage stimulator"),
        [
            ("tick", f"{tick_ns} ns", f"{tick_ns} ns"),
            ("beat", *(f"{tick_ns * stimulation.beat_ticks(low)} ns" for low in (False, True))),
            ("level", *(f"{load_chip().output(low).step_ua:g} µA" for low in (False, True))),
        ],
    )


def stimulation_tables() -> str:
    return paragraphs(
        _bit_table("Record", [("train", stimulation.TRAIN)]),
        numbered(stimulation.Cause, "`stim_cause`"),
        numbered(stimulation.Fault, "`stim_fault`"),
    )


def _bit_table(head: str, records: Iterable[tuple[str, Record]]) -> str:
    return table(
        (head, "Bits", "Field", "Meaning"),
        (
            (
                "" if offset else name,
                f"{offset + item.bits - 1}:{offset}" if item.bits > 1 else offset,
                f"`{item.name}`",
                item.meaning,
            )
            for name, record in records
            for offset, item in record
        ),
    )


SECTIONS: dict[str, Callable[[], str]] = {
    "protocol-constants": constants,
    "protocol-header": partial(fields, HEADER),
    "protocol-command": partial(fields, protocol.COMMAND, HEADER.bits),
    "protocol-commands": partial(numbered, protocol.Command, "`kind`", "0x{:02X}"),
    "protocol-arguments": arguments,
    "protocol-reply": partial(fields, protocol.REPLY_HEADER, HEADER.bits),
    "protocol-statuses": partial(numbered, protocol.Status, "`status`"),
    "protocol-data": partial(fields, protocol.DATA_HEADER, HEADER.bits),
    "protocol-streams": streams,
    "protocol-flags": flags,
    "protocol-events": event_tables,
    "protocol-stimulation-units": stimulation_units,
    "protocol-stimulation": stimulation_tables,
}
