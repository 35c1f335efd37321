"""A simulated board with a host, and what its chips' pins delivered."""

import contextlib
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

import nervelink
from nervelink.simulation.files import array_signal
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.protocol import COMMAND
from nervelink_firmware.stimulation import TRAIN, TRAIN_WORDS
from nervelink_sim.choice import ENGINES, open_engine
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import Scene
from tests.support.blocks import joined, of_kind
from tests.support.raw_host import STRANGER, Host


def protocol(stimulator="hv", *trains, **keys):
    """With the lowest voltage, whose rise leaves the gateware least to simulate."""
    boosters = {"booster_v": 3} if stimulator == "hv" else {}
    return nervelink.Protocol(stimulator=stimulator, trains=trains, **boosters | keys)


@dataclass
class Outcome:
    samples: np.ndarray
    microvolts: np.ndarray
    flags: np.ndarray
    events: list
    currents: list

    @classmethod
    def of(cls, blocks, engine):
        events = [e for block in blocks for e in block.events if e.kind != "climate"]
        return cls(
            joined(blocks),
            np.concatenate([block.microvolts() for block in blocks]),
            joined(blocks, "flags"),
            sorted(events, key=lambda e: (e.time_us, e.kind, e.details.get("train", 0))),
            engine.take_currents(),
        )

    def kind(self, kind):
        return of_kind(self.events, kind)

    def phases(self, electrode):
        """Each stretch of current: its start and length in µs, and its µA."""
        changes = [change for change in self.currents if change.electrode == electrode]
        assert not changes or changes[-1].current_ua == 0, "the current was left on"
        return [
            (a.time_us, round(b.time_us - a.time_us, 4), a.current_ua)
            for a, b in pairwise(changes)
            if a.current_ua
        ]

    def starts_us(self, electrode):
        """Of pulses with two phases."""
        return [start_us for start_us, _, _ in self.phases(electrode)[::2]]

    def net_pc(self, electrode):
        return round(sum(us * ua for _, us, ua in self.phases(electrode)), 6)

    def assert_same_as(self, other):
        assert self.currents == other.currents
        assert self.events == other.events
        np.testing.assert_array_equal(self.flags, other.flags)
        np.testing.assert_array_equal(self.samples, other.samples)


class Link(EngineLink):
    """Like a socket, it keeps what comes while the host is not looking."""

    kept = ()

    def __init__(self, engine):
        super().__init__(engine)
        self.sent = []

    def send(self, datagram):
        self.sent.append(datagram)
        super().send(datagram)

    def receive(self, timeout_s):
        kept, self.kept = self.kept, ()
        return list(kept) or super().receive(timeout_s)


class Rig:
    def __init__(self, engine, link, device):
        self.engine, self.device, self.scene, self.link = engine, device, engine.scene, link

    def without_the_host(self, frames):
        self.link.kept = [datagram for datagram, _ in self.engine.advance(frames)]

    def into_a_phase(self, frames=20_000):
        """Let time pass until a current flows, and return the changes so far."""
        changes, self.link.kept = [], list(self.link.kept)
        for _ in range(frames // 10):
            self.link.kept += [datagram for datagram, _ in self.engine.advance(10)]
            changes += self.engine.take_currents()
            if changes and changes[-1].current_ua:
                return changes
        raise AssertionError("no current came")

    def raw_host(self):
        """One that goes on where the client has got to."""
        last = COMMAND.unpack(self.link.sent[-1])
        host = Host(self.engine, token=last["lease"])
        host.sequence = last["sequence"]
        return host

    def delivered(self):
        return Outcome(None, None, None, [], self.engine.take_currents())

    def another_host(self, **options):
        return nervelink.Device(EngineLink(self.engine, STRANGER), **options)

    def run(self, stim, seconds):
        return self.finish(self.device.stream(seconds, stim=stim))

    def wait(self, run, seconds):
        """Let just so much time pass, and return the blocks that came."""
        blocks, until = [], self.engine.frames + round(seconds * FRAME_HZ)
        while self.engine.frames < until:
            blocks.append(run.read((until - self.engine.frames) / FRAME_HZ))
        return blocks

    def finish(self, run, blocks=()):
        return Outcome.of([*blocks, *run], self.engine)


@contextlib.contextmanager
def rig(engine, *, warm=False, config=None, **scene):
    """Unless ``warm``, runs begin with the filter's transient."""
    scene.setdefault("source", array_signal(np.zeros((100, 1)), rate_hz=10_000, scale_uv=1))
    with (
        open_engine(engine, Scene(**scene), config) as board,
        nervelink.Device(link := Link(board)) as device,
    ):
        if not warm:
            device.registers["warmup_frames"] = 0
        yield Rig(board, link, device)


def on_both(stim, seconds, **options):
    """The gateware's outcome, which the twin's must equal."""
    outcomes = {}
    for engine in ENGINES:
        with rig(engine, **options) as board:
            outcomes[engine] = board.run(stim, seconds)
    outcomes["model"].assert_same_as(outcomes["rtl"])
    return outcomes["rtl"]


def train(electrodes=(0,), **keys):
    """110 µA is a whole number of either stimulator's steps."""
    return nervelink.Train(**{"electrodes": electrodes, "amplitude_ua": 110, "phase_us": 20} | keys)


def raw_train(**fields):
    """The registers of a train that goes to the board unchecked."""
    record = TRAIN.encode(**fields)
    return {f"train{n}": record >> 32 * n & 0xFFFFFFFF for n in range(TRAIN_WORDS)}
