"""A simulated board that plays one tone, and the samples that it gives."""

import contextlib
from functools import cache

from nervelink import Device
from nervelink_sim.choice import open_engine
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import Scene
from nervelink_sim.signals import Tone, looped, tone_signal
from nervelink_sim.virtual import VirtualBoard
from tests.support.blocks import joined

RATE_HZ = 16_000
TONE_HZ, TONE_UV = 2500, 100


def engine(name="model", source=None, **scene):
    """With the chip's noise on, no two stretches of a run are alike."""
    source = source or looped(tone_signal([Tone(TONE_HZ, TONE_UV)], 0.01))
    return open_engine(name, Scene(source=source, **scene))


@contextlib.contextmanager
def virtual_board(**options):
    with VirtualBoard(engine(), **options) as board:
        yield board


@cache
def _clean(seconds):
    with Device(EngineLink(engine())) as device:
        return joined(device.stream(seconds))


def clean(samples):
    """The start of a board's first run, over a perfect link."""
    return _clean(max(2, -(-samples // RATE_HZ)))[:samples]
