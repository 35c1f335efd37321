"""Devices for the tests of the test board."""

import contextlib

from nervelink import Chip, Device, load_chip
from nervelink_firmware import protocol
from nervelink_firmware.registers import REGISTERS, Access
from nervelink_sim.choice import open_engine, simulated_config
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import Scene, Sensor
from nervelink_sim.signals import Tone, looped, tone_signal
from tests.support.blocks import joined


def quick_sensor(**changes):
    """A real one takes 134 ms over its first reading. With this, a whole round takes 22 ms."""
    return Sensor(**{"wake_ms": 0, "busy_ms": (0.2, 0.2), **changes})


def chip_with(**tables):
    """The built-in description, with changes to `amplifier`, `modulator` or `test_board`."""
    described = load_chip().model_dump()
    for name, changes in tables.items():
        (described if name == "test_board" else described["recording"])[name].update(changes)
    return Chip.model_validate(described)


def engine_with(name="model", chip=None, config=None, **scene):
    """The electrodes carry a loud tone, which no test signal may be disturbed by."""
    source = looped(tone_signal([Tone(2000, 300, pin) for pin in range(8)], 0.001, pins=8))
    config = config or simulated_config(name, chip)
    return open_engine(name, Scene(source=source, **scene), config)


@contextlib.contextmanager
def bench(name="model", *, told=None, **options):
    """A device and its engine. The device knows the built-in chip, unless it is `told` another."""
    with engine_with(name, **options) as engine, Device(EngineLink(engine), chip=told) as device:
        yield device, engine


def streamed(device, seconds):
    """Samples, bits, test point and events of one run."""
    with device.stream(seconds, raw_bits=True, test_point=True) as run:
        blocks = list(run)
    names = ("samples", "flags", "bits", "test_point_v")
    arrays = {name: joined(blocks, name) for name in names}
    return arrays, [event for block in blocks for event in block.events]


def settings_of(device):
    values = device.registers.read_all()
    return {name: values[name] for name, each in REGISTERS.items() if each.access is Access.SETTING}


class DroppingLink(EngineLink):
    """Loses every copy of some rows of bits, in the first `runs` runs."""

    runs = 0

    def receive(self, timeout_s):
        def lost(datagram):
            header = protocol.DATA_HEADER.unpack(datagram)
            is_bits = header["kind"] == protocol.DATA | protocol.Stream.BITS
            return is_bits and header["run"] <= self.runs and header["sequence"] in range(50, 99)

        return [datagram for datagram in super().receive(timeout_s) if not lost(datagram)]
