"""A host that speaks raw datagrams, so that no client can hide what a board does."""

import struct
from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import numpy as np

from nervelink_firmware import protocol
from nervelink_firmware.events import DETAILS, EVENT, EventKind
from nervelink_firmware.protocol import (
    COMMAND,
    DATA_HEADER,
    REPLY_HEADER,
    REQUEST,
    ROWS,
    RUN,
    SPAN,
    WRAP,
    Command,
    Status,
    Stream,
)
from nervelink_firmware.registers import REGISTERS
from nervelink_hdl.dsp.sample import FLAG_BITS
from nervelink_sim.choice import open_engine, simulated_config
from nervelink_sim.engine import HOST, Peer
from nervelink_sim.scene import Scene
from nervelink_sim.signals import Tone, tone_signal

STRANGER = Peer("192.168.77.9", 50_009)

#: Longer than a board takes over any one command, with a full packet ahead of the reply.
PATIENCE_FRAMES = 4000

#: These make a run of a millisecond or two show all that a long one does.
BRIEF = {"warmup_frames": 50, "glitch_frames": 300, "settle_frames": 700}

config_of = cache(simulated_config)


def tones(loud_uv=0):
    """A tone of its own on every pin. Pin 2 can have a loud one too."""
    quiet = [Tone(2000 + 250 * pin, 400 + 50 * pin, pin) for pin in range(16)]
    return tone_signal([*quiet, Tone(1000, loud_uv, 2)], seconds=10, pins=16)


def connect(engine, **scene):
    scene = Scene(**{"source": tones(), "seed": 1, **scene})
    return Host(open_engine(engine, scene, config_of(engine)))


def command(kind, *, lease=0, sequence=0, argument=0, body=b"", version=protocol.VERSION):
    fields = {"kind": kind, "lease": lease, "sequence": sequence, "argument": argument}
    return COMMAND.pack(magic=protocol.MAGIC, version=version, **fields) + body


def pairs(**values):
    return b"".join(struct.pack("<II", REGISTERS[name].address, v) for name, v in values.items())


def span_of(frames, first_time=0):
    """The registers that make a run last ``frames``."""
    times = {"first": first_time, "last": (first_time + frames - 1) % 2**64}
    return {
        f"{end}_time_{half}": word
        for end, time in times.items()
        for half, word in zip(("high", "low"), divmod(time, WRAP), strict=True)
    }


def parse(datagram):
    """A reply, with its ``values``, or a data packet, with its ``stream`` and ``body``."""
    header = REPLY_HEADER.unpack(datagram)
    assert (header["magic"], header["version"]) == (protocol.MAGIC, protocol.VERSION)
    stream = header["kind"] - protocol.DATA
    # The reply to an unknown kind of command can look like data, but is too short for it.
    if stream < 0 or len(datagram) == REPLY_HEADER.size:
        values = np.frombuffer(datagram, "<u4", offset=REPLY_HEADER.size).tolist()
        return SimpleNamespace(**header, values=values, stream=None)
    body = datagram[DATA_HEADER.size :]
    return SimpleNamespace(**DATA_HEADER.unpack(datagram), stream=Stream(stream), body=body)


class Capture:
    """Packets put together. Insists that each stream's are whole, in order and without a gap."""

    def __init__(self, packets, first_row=0):
        self.packets = {s: [p for p in packets if p.stream == s] for s in Stream}
        self.rows = {}
        for stream, mine in self.packets.items():
            size, row = ROWS[stream].size, first_row
            for packet in mine:
                assert (packet.sequence, packet.row_bytes) == (row % WRAP, size)
                assert len(packet.body) == packet.rows * size > 0
                row += packet.rows
            layout = [("time", "<u8"), ("data", "u1", size - protocol.TIME_BYTES)]
            self.rows[stream] = np.frombuffer(b"".join(p.body for p in mine), layout)

        words = self.rows[Stream.SAMPLES]["data"].copy().view("<i4")
        self.times = self.rows[Stream.SAMPLES]["time"].tolist()
        self.samples, self.flags = words >> FLAG_BITS, words & 2**FLAG_BITS - 1
        self.bits = self.rows[Stream.BITS]["data"].ravel()

    def events(self, kind):
        rows = [(int(t), EVENT.unpack(data.tobytes())) for t, data in self.rows[Stream.EVENTS]]
        return [
            SimpleNamespace(time=time, **DETAILS[kind].decode(event["details"]))
            for time, event in rows
            if event["kind"] == kind
        ]

    @property
    def stopped(self):
        (event,) = self.events(EventKind.STOPPED)
        return event

    def flagged(self, flag, channel=0):
        """The times of a channel's samples that have ``flag``."""
        return [t for t, flags in zip(self.times, self.flags, strict=True) if flags[channel] & flag]

    def assert_same(self, other):
        for stream, rows in self.rows.items():
            np.testing.assert_array_equal(rows, other.rows[stream], err_msg=stream.name)


class Host:
    """One address on the wire. What arrives for it gathers in ``replies`` and ``packets``."""

    def __init__(self, engine, peer=HOST, token=0xC0FFEE01, mail=None):
        self.engine, self.peer, self.token, self.sequence = engine, peer, token, 0
        self._mail = defaultdict(lambda: ([], [])) if mail is None else mail
        self.replies, self.packets = self._mail[peer]
        self._first_row = 0

    def stranger(self):
        return Host(self.engine, STRANGER, 0xBADC0DE2, self._mail)

    def send(self, *datagrams):
        for datagram in datagrams:
            self.engine.send(datagram, self.peer)

    def wait(self, frames):
        for datagram, peer in self.engine.advance(frames):
            message = parse(datagram)
            self._mail[peer][message.stream is not None].append(message)

    def wait_for(self, condition, frames=PATIENCE_FRAMES, step=20):
        deadline = self.engine.frames + frames
        self.wait(0)
        while not condition():
            assert self.engine.frames < deadline, "the board did not answer"
            self.wait(step)

    def exchange(self, datagram):
        self.send(datagram)
        self.wait_for(lambda: self.replies)
        reply, asked = self.replies.pop(0), COMMAND.unpack(datagram)
        assert reply.kind == asked["kind"] | protocol.REPLY
        assert (reply.lease, reply.sequence) == (asked["lease"], asked["sequence"])
        return reply

    def next_command(self, kind, argument=0, body=b""):
        self.sequence = (self.sequence + 1) % WRAP
        return command(kind, lease=self.token, sequence=self.sequence, argument=argument, body=body)

    def ask(self, kind, argument=0, body=b""):
        return self.exchange(self.next_command(kind, argument, body))

    def read_span(self, address, count):
        """Without the token, so that looking does not renew the lease."""
        span = SPAN.encode(address=address, count=count)
        return self.exchange(command(Command.READ, argument=span))

    def read(self, name):
        (value,) = self.read_span(REGISTERS[name].address, 1).values
        return value

    def write(self, **values):
        reply = self.ask(Command.WRITE, body=pairs(**values))
        assert (reply.status, reply.written) == (Status.OK, len(values))

    def claim(self):
        return self.ask(Command.CLAIM, self.read("claims")).status

    def start(self, frames=None, *, first_time=0, streams=(Stream.SAMPLES,), run=1, **settings):
        """Starts a run with :data:`BRIEF` settings. Without ``frames`` it has no end."""
        self.write(**{**BRIEF, **span_of(frames or 2**63, first_time), **settings})
        self._first_row = self.read("first_row")
        self.packets.clear()
        request = RUN.encode(streams=sum(1 << stream for stream in streams), run=run)
        return self.ask(Command.START, request).status

    def capture(self):
        return Capture(self.packets, self._first_row)

    def finish(self, frames=30_000):
        """Waits for the run's last event, and then for its last rows."""

        def stopped():
            events = [packet for packet in self.packets if packet.stream == Stream.EVENTS]
            return Capture(events, self._first_row).events(EventKind.STOPPED)

        self.wait_for(stopped, frames, step=500)
        self.wait(800)
        return self.capture()

    def record(self, frames, **options):
        assert self.start(frames, **options) == Status.OK
        return self.finish(frames + 30_000)

    def resend(self, stream, first, rows):
        """The packet that answers a request, once the run's own have all come."""
        count, request = len(self.packets), REQUEST.encode(stream=stream, rows=rows)
        self.send(
            command(Command.RESEND, lease=self.token, sequence=first % WRAP, argument=request)
        )
        self.wait_for(lambda: self.packets[count:])
        return self.packets.pop()


def on_the_twin(frames, changes=(), scene=None, **options):
    """The twin's capture of a run, with each ``(time, registers)`` written in just that frame."""
    twin = connect("model", **scene or {})
    twin.claim()
    assert twin.start(frames, **options) == Status.OK
    origin = twin.engine.frames + twin.read("warmup_frames") - options.get("first_time", 0)
    for time, registers in changes:
        twin.wait(origin + time - twin.engine.frames)
        twin.write(**registers)
    return twin.finish(frames + 30_000)
