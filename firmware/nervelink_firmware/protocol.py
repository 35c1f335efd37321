"""The wire protocol. ``docs/protocol.md`` explains it, and its tables are made from this file."""

from typing import Any, NamedTuple

from nervelink_hdl.history import TIME_WORDS
from nervelink_hdl.net import MAX_PAYLOAD_BYTES

from .records import Documented, Record

MAGIC = int.from_bytes(b"NL", "little")
VERSION = 1
PORT = 20044
MAX_DATAGRAM_BYTES = MAX_PAYLOAD_BYTES
#: Commands and rows are numbered modulo this.
WRAP = 2**32


class Command(Documented):
    IDENTIFY = 0x01, "Anyone. The reply carries the identity registers, from address 0."
    READ = 0x02, "Anyone. `argument` is a span; the reply carries those registers."
    CLAIM = 0x03, "Take the board. `argument` is its `claims` register; `lease` is your token."
    RENEW = 0x04, "Owner. Does nothing; like any of the owner's commands, it renews the lease."
    RESEND = 0x05, "Owner. `sequence` is a row, `argument` a request. A data packet is the reply."
    HALT = 0x06, "Anyone. Stop stimulation and disarm, ahead of any queue. `argument` is a halt."
    WRITE = 0x10, "Owner, once. Pairs of 32-bit words follow: an address, then a value."
    START = 0x11, "Owner, once. Probe the chip and start a run. `argument` is a run."
    STOP = 0x12, "Owner, once. End the run; the reply comes when it has ended."
    RELEASE = 0x13, "Owner, once. End the run and give the board up."


#: These change the board, so their sequence numbers make each take effect exactly once.
SEQUENCED = (Command.WRITE, Command.START, Command.STOP, Command.RELEASE)

#: Added to a command's kind in its reply, and to a stream's number in its data packets.
REPLY = 0x80
DATA = 0xC0


class Status(Documented):
    OK = 0, "Done."
    BAD_VERSION = 1, "The board speaks another version: the one in this reply."
    BAD_COMMAND = 2, "Unknown kind, or a wrong length or argument."
    NOT_OWNER = 3, "The token is not that of the current lease."
    OWNED = 4, "Another host holds the lease."
    STALE = 5, "An old sequence number, or an old `claims`. Nothing was done."
    REFUSED = 6, "The register is read-only or missing, or the value is out of its range."
    RUNNING = 7, "A run is already under way."
    NO_CHIP = 8, "The recording chip did not answer."
    TOO_FAST = 9, "These streams, with this decimation and packet size, would exceed the link."


HEADER = Record(
    ("magic", 16, "the letters `NL`"),
    ("version", 8, "the protocol's version"),
    ("kind", 8, "a command; plus 0x80 in its reply; 0xC0 plus a stream's number for data"),
    ("lease", 32, "the owner's token; 0 from anyone else"),
    ("sequence", 32, "a command's number, which its reply repeats; for data, the first row's"),
)
COMMAND = HEADER + Record(("argument", 32, "depends on the command; 0 if it takes none"))
RESULT = Record(
    ("status", 16, "what came of the command"),
    ("written", 16, "how many of a WRITE's pairs took effect; it stops at the first refusal"),
)
REPLY_HEADER = HEADER + RESULT
DATA_HEADER = HEADER + Record(
    ("rows", 16, "rows in this packet"),
    ("row_bytes", 16, "bytes in a row"),
    ("head", 32, "the number that the stream's next row will get"),
    ("events", 32, "the same for the event stream"),
    ("run", 16, "the number given with START"),
    ("channels", 8, "channels in a row"),
    ("fraction_bits", 8, "a value of 2 to this power is the converter's reference"),
    ("frame_khz", 16, "the rate at which time counts"),
    ("frames_per_row", 16, "the stream's present row spacing; 0 for events"),
)

SPAN = Record(("address", 16, "the first register"), ("count", 16, "how many: 1 to 256"))
REQUEST = Record(("stream", 16, "the stream's number"), ("rows", 16, "how many rows at most"))
RUN = Record(
    ("streams", 16, "bit n asks for stream n; events always come"),
    ("run", 16, "any number; the run's data packets carry it"),
)
HALT_OPTIONS = Record(("hold", 1, "latch the stop, even if nobody else owns the board"))
#: A command cannot arm if its owner's last HALT is ahead of it by less than this.
HALT_REACH = 2**16
MAX_READ = 256


class Stream(Documented):
    EVENTS = 0, "one event"
    SAMPLES = 1, "a 32-bit word a channel: the value in bits 31 to 6, signed, over six flags"
    BITS = 2, "a byte a frame, from the row's time on; bit n is channel n, and 1 means +1"
    TEST_POINT = 3, "16 bits a frame, from the row's time on, as the converter's pins had them"


class Rows(NamedTuple):
    """A stream's rows: their size with the 64-bit time, and how many the board keeps."""

    words: int
    kept: int

    @property
    def size(self) -> int:
        return 4 * self.words

    @property
    def per_packet(self) -> int:
        return (MAX_DATAGRAM_BYTES - DATA_HEADER.size) // self.size

    @property
    def readable(self) -> int:
        """The oldest two may be under the writer's hand while they are read."""
        return self.kept - 2


ROWS = {
    Stream.EVENTS: Rows(words=6, kept=256),
    Stream.SAMPLES: Rows(words=10, kept=1024),
    Stream.BITS: Rows(words=16, kept=64),
    Stream.TEST_POINT: Rows(words=32, kept=64),
}
TIME_BYTES = 4 * TIME_WORDS
#: For the streams that have something from every frame.
FRAMES_PER_ROW = {
    Stream.BITS: ROWS[Stream.BITS].size - TIME_BYTES,
    Stream.TEST_POINT: (ROWS[Stream.TEST_POINT].size - TIME_BYTES) // 2,
}


def row_spacing(decimation: Any) -> dict[Stream, Any]:
    """Each stream's ``frames_per_row``, given an integer or an Amaranth value."""
    return {Stream.EVENTS: 0, Stream.SAMPLES: decimation, **FRAMES_PER_ROW}
