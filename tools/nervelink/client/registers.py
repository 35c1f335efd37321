"""A board's registers, by name."""

import difflib
import struct
from collections.abc import Mapping

from nervelink_firmware import link
from nervelink_firmware.chips import Chip
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.protocol import COMMAND, MAX_DATAGRAM_BYTES, SPAN, Command, Status
from nervelink_firmware.registers import ADDRESSES, REGISTERS, Register

from .channel import Channel, Reply

WRITES_AT_ONCE = (MAX_DATAGRAM_BYTES - COMMAND.size) // 8

STOPPED_MEANWHILE = (
    "a stop came in between, so nothing was armed or cleared. See `nervelink status`."
)

#: The counters that should stay at zero, and what it means if one does not.
ERROR_COUNTERS = {
    "frames_bad_frame": "frames came damaged: check the cable",
    "frames_bad_checksum": "frames had a bad checksum: check the switch and the network card",
    "frames_overrun": "frames found no room: give the board a network of its own",
}


class Registers:
    """Reads and writes the board's registers, and the recording chip's fields within them.

    Attributes
    ----------
    known : every register as it was last read or written.
    intended : the same, but with the writes that are still under way.
    fields : the chip's, by name. Its live bits are not among them: those come as a stream.
    streams : those of the last run asked for; bit n is stream n.
    """

    def __init__(self, channel: Channel, chip: Chip) -> None:
        self._channel = channel
        self.known: dict[str, int] = {}
        self.intended: dict[str, int] = {}
        self.streams = 0
        fields = chip.recording.fields
        self.fields = {name: field for name, field in fields.named() if field != fields.bits}

    def read_all(self) -> dict[str, int]:
        reply = self._channel.request(Command.READ, SPAN.encode(address=0, count=ADDRESSES))
        if len(checked(self._channel, reply).values) != ADDRESSES:
            raise NervelinkError(
                f"{self._channel.link.name} is not a nervelink board. Check the address."
            )
        values = {name: reply.values[register.address] for name, register in REGISTERS.items()}
        self.known.update(values)
        self.intended.update(values)
        return values

    def __getitem__(self, name: str) -> int:
        self.read_all()
        return self.last(name)

    def last(self, name: str) -> int:
        """A register or a field as it was last read or written."""
        if field := self.fields.get(name):
            return int(field.of(self.known[f"chip{field.address}"]))
        return self.known[self._find(name).name]

    def __setitem__(self, name: str, value: int) -> None:
        self.write({name: value})

    def write(self, values: Mapping[str, int]) -> None:
        """Write in the order given, each value exactly once."""
        pairs = self._pairs(values)
        try:
            self.intended.update({register.name: value for register, value in pairs})
            self._send(pairs)
        finally:
            self.intended.update(self.known)

    def _pairs(self, values: Mapping[str, int]) -> list[tuple[Register, int]]:
        words, pairs = dict(self.known), []
        for name, value in values.items():
            field = self.fields.get(name)
            register = self._find(f"chip{field.address}" if field else name)
            if not register.writable:
                raise NervelinkError(f"{name} is read-only. Leave it out.")
            lowest, highest = register.lowest, 2**field.width - 1 if field else register.highest
            if not lowest <= value <= highest:
                raise NervelinkError(
                    f"{name} cannot be {value}. Choose a value from {lowest} to {highest}."
                )
            if field:
                value = words[register.name] & ~field.mask | value << field.lsb
            words[register.name] = value
            pairs.append((register, value))
        return pairs

    def _send(self, pairs: list[tuple[Register, int]]) -> None:
        for start in range(0, len(pairs), WRITES_AT_ONCE):
            batch = pairs[start : start + WRITES_AT_ONCE]
            body = b"".join(
                struct.pack("<II", register.address, value) for register, value in batch
            )
            reply = self._channel.request(Command.WRITE, body=body)
            self.known.update({register.name: value for register, value in batch[: reply.written]})
            if reply.status == Status.REFUSED and reply.written < len(batch):
                register, value = batch[reply.written]
                if register.name in ("decimation", "packet_samples"):
                    raise self.too_fast({register.name: value})
                if register.name == "stim_stops_seen":
                    raise NervelinkError(STOPPED_MEANWHILE)
                if register.name.startswith("train") and not self.known["stim_revision"]:
                    raise NervelinkError(
                        "this board's gateware waits 200 s at most. Build and flash it again."
                    )
                raise NervelinkError(
                    f"the board refused {value} for {register.name}. "
                    "See docs/registers.md for what this build allows, and when."
                )
            checked(self._channel, reply)

    def too_fast(self, change: Mapping[str, int]) -> NervelinkError:
        """Explains why the board refused a start, or this change in a run."""
        rates = {
            name: (self.known | dict(change))[name] for name in ("decimation", "packet_samples")
        }
        if link.fits(self.streams, **rates):
            return NervelinkError(
                "packets that small need the lower rate. Write filter_load first."
            )
        return NervelinkError(link.explain(self.streams, **rates))

    def _find(self, name: str) -> Register:
        if name not in REGISTERS:
            close = difflib.get_close_matches(name, [*REGISTERS, *self.fields], n=1)
            remedy = f"Did you mean {close[0]}?" if close else "`nervelink reg` lists them."
            raise NervelinkError(f"there is no register or field called {name!r}. {remedy}")
        return REGISTERS[name]


def checked(channel: Channel, reply: Reply) -> Reply:
    """Raise unless the command was carried out."""
    name = channel.link.name
    match reply.status:
        case Status.OK:
            return reply
        case Status.NOT_OWNER if channel.token:
            raise channel.lease_lost()
        case Status.NOT_OWNER:
            raise NervelinkError(f"this connection only watches {name}. Connect as its owner.")
        case Status.OWNED:
            raise NervelinkError(
                f"another program is using {name}. End that one; if it was killed, wait some "
                "seconds for its lease to run out."
            )
        case Status.RUNNING:
            raise NervelinkError(f"{name} is already streaming. Stop that run first.")
        case Status.NO_CHIP:
            raise NervelinkError(
                f"the recording chip on {name} does not answer. Check its power and its SPI cable, "
                "which may delay MISO by 60 ns at most. `nervelink selftest` may tell more."
            )
    raise NervelinkError(
        f"{name} rejected a command with status {reply.status}. "
        "Use matching releases on board and host."
    )
