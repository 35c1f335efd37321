"""Borrows a device for a measurement, and hands it back as it was."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.cores import FRACTION_BITS
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.registers import REGISTERS, Access

from ..client.device import Device
from . import spectra
from .spectra import Floats

#: Hears a few words before each step.
Progress = Callable[[str], object]

#: Tones aim for this share of the modulator's reference, and are repeated if they pass the second.
AIM, TOO_LOUD = 0.25, 0.55
#: The pre-filter's ringing is over by then, even with a corner at 200 Hz.
ANALOGUE_SETTLING_FRAMES = 10_000
ATTEMPTS = 5
_LOSSES = {"gap", "bits_gap", "test_point_gap", "events_lost"}


class Take(NamedTuple):
    """One run without loss. ``samples`` are in volts at the modulator."""

    time_s: Floats
    samples: Floats
    flags: NDArray[np.uint8]
    bits: NDArray[np.uint8]
    test_point_v: NDArray[np.float32]


class Transfer(NamedTuple):
    """Each channel's complex gain from the test input: to its bits, and to its samples."""

    to_bits: NDArray[np.complex128]
    to_samples: NDArray[np.complex128]
    amplitude_v: float


class Rig:
    """Steps that the measurements share. It knows nothing of the chip's gain, corners or noise."""

    def __init__(self, device: Device, progress: Progress | None) -> None:
        self.device, self.board = device, device.test_board
        self.say = progress or (lambda _: None)
        self.reference_v = device.chip.recording.modulator.reference_v

    def feed(self, *, bypass: bool) -> None:
        """Put the sine in the place of the electrodes."""
        self.device.configure(bypass=bypass)
        self.board.route(test_input="input")

    def take(
        self, seconds: float, *, filtered: bool, raw_bits: bool = False, test_point: bool = False
    ) -> Take:
        """Unless the samples are to be used (``filtered``), the filter gets no time to settle."""
        registers = self.device.registers
        settling = ANALOGUE_SETTLING_FRAMES + filtered * registers.known["settle_frames"]
        settling = min(settling, REGISTERS["warmup_frames"].highest)
        if registers.known["warmup_frames"] != settling:
            registers["warmup_frames"] = settling
        for _ in range(ATTEMPTS):
            with self.device.stream(seconds, raw_bits=raw_bits, test_point=test_point) as run:
                blocks = list(run)
            if not any(event.kind in _LOSSES for block in blocks for event in block.events):
                time_us, samples, flags, bits, test_point_v = (
                    np.concatenate([getattr(block, name) for block in blocks])
                    for name in ("time_us", "samples", "flags", "bits", "test_point_v")
                )
                volts = samples * (self.reference_v / 2**FRACTION_BITS)
                return Take(time_us / 1e6, volts, flags, bits, test_point_v)
        raise NervelinkError(
            f"the link lost data in {ATTEMPTS} runs in a row. "
            "Give the board a network of its own, and this computer less to do."
        )

    def volts(self, bits: NDArray[np.uint8]) -> Floats:
        """What the modulators fed back, frames × channels."""
        ones = np.unpackbits(bits[:, None], axis=1, bitorder="little")
        return np.asarray((2.0 * ones - 1) * self.reference_v, np.float64)

    def transfer(
        self, frequency_hz: float, amplitude_v: float, seconds: float, *, filtered: bool = False
    ) -> Transfer:
        """Play a tone for whole cycles, and more softly if it is too much for a modulator."""
        seconds = max(4, math.ceil(seconds * frequency_hz)) / frequency_hz
        amplitude_v = min(amplitude_v, self.board.largest_sine_v(frequency_hz))
        while True:  # the sine refuses an amplitude below its step, which ends this
            sine = self.board.set_sine(frequency_hz, amplitude_v)
            take = self.take(seconds, filtered=filtered, raw_bits=True)
            time_s = np.arange(len(take.bits)) / FRAME_HZ
            in_bits = spectra.tone(self.volts(take.bits), time_s, sine.frequency_hz)
            if np.abs(in_bits).max() <= TOO_LOUD * self.reference_v:
                in_samples = spectra.tone(take.samples, take.time_s, sine.frequency_hz)
                played_v = sine.amplitude_v
                return Transfer(in_bits / played_v, in_samples / played_v, played_v)
            amplitude_v /= 4

    def amplitude_for(self, gain: NDArray[np.complex128] | Floats) -> float:
        """The amplitude that brings the channel of most gain to the aim."""
        return AIM * self.reference_v / max(float(np.nanmax(np.abs(gain))), 1.0)


@contextlib.contextmanager
def borrow(device: Device, progress: Progress | None, *, test_board: bool = True) -> Iterator[Rig]:
    """However the block ends, every setting is put back."""
    if test_board:
        device.test_board.require()
    check_disarmed(device)
    found = device.registers.read_all()
    if found["run_state"]:
        raise NervelinkError("the board is streaming, and a test needs it. Stop that run first.")

    def restore() -> None:
        now = device.registers.known
        settings = (name for name, each in REGISTERS.items() if each.access is Access.SETTING)
        changed = {name: found[name] for name in settings if now[name] != found[name]}
        if changed.keys() & {"attenuate", "sine_amplitude"}:
            # Silence first, or an old amplitude could meet the wrong attenuator.
            device.registers["sine_amplitude"] = 0
            changed.pop("sine_amplitude", None)
            changed["sine_amplitude"] = found["sine_amplitude"]
        device.registers.write(changed)

    try:
        device.configure(packet_samples=REGISTERS["packet_samples"].highest)
        yield Rig(device, progress)
    except BaseException:
        with contextlib.suppress(NervelinkError):  # the first error is the one to tell
            restore()
        raise
    restore()


def check_disarmed(device: Device) -> None:
    if device.stimulator.status().armed:
        raise NervelinkError(
            "stimulation is armed, so the chip cannot be tested. Run `nervelink stop` first."
        )
