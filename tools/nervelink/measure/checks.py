"""The self-test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nervelink_firmware import link
from nervelink_firmware.chips import CHANNELS
from nervelink_firmware.clocks import FRAME_HZ, SYSTEM_HZ
from nervelink_firmware.cores import MIN_WINDOW, TAPS, Mismatch
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.filters import DEFAULT_BAND_HZ
from nervelink_firmware.stimulation import COLD_FRAMES, Fault

from ..client.channel import ConnectionLost
from ..client.device import Device
from ..client.registers import ERROR_COUNTERS
from ..stim import Protocol
from . import spectra
from .rig import AIM, Progress, Rig, borrow

TAP_NS = 1e9 / SYSTEM_HZ / 2

#: How far a channel may be from the chip's description.
GAIN_TOLERANCE_DB, NOISE_TOLERANCE = 3.0, 3.0
SECONDS = 0.02


class Check(NamedTuple):
    """``ok`` is None if it could not be checked. ``detail`` says what was found, and what to do."""

    name: str
    ok: bool | None
    detail: str


def selftest(device: Device, progress: Progress | None = None) -> list[Check]:
    """Check link, chips, cable delay, each channel and the test board. No current is made."""
    with borrow(device, progress, test_board=False) as rig:
        device.configure(band_hz=DEFAULT_BAND_HZ, decimation=125)
        device.registers.write({"gain": 0, "probe": 1})
        found = bool(device.registers["chip_found"])
        checks = [_link(rig, streaming=found), _recording_chip(rig, found), _cable(rig, found)]
        streaming = found and bool(checks[0].ok)
        checks.append(_stimulator(rig, streaming=streaming))
        if streaming:
            checks += [*_channels(rig), _converter(rig)]
        else:
            checks.append(Check("channels", None, "they need the recording chip and the link"))
        return [*checks, _sensor(rig)]


def _link(rig: Rig, *, streaming: bool) -> Check:
    device, registers = rig.device, rig.device.registers
    rig.say("link")
    detail = f"round trip {1000 * device.round_trip_s:.2g} ms"
    before = sum(registers.known[name] for name in ERROR_COUNTERS)
    if streaming:
        try:
            rig.take(SECONDS, filtered=False, raw_bits=True, test_point=rig.board.present)
        except ConnectionLost:
            raise
        except NervelinkError as error:
            return Check("link", False, str(error))
        rates = {name: registers.known[name] for name in ("decimation", "packet_samples")}
        detail += (
            f"; {link.load_bits_per_s(registers.streams, **rates) / 1e6:.0f} Mb/s without loss"
        )
    counts = registers.read_all()
    if damaged := sum(counts[name] for name in ERROR_COUNTERS) - before:
        return Check("link", False, f"{damaged} frames came damaged or too fast. Check the cable.")
    return Check("link", True, detail)


def _recording_chip(rig: Rig, found: bool) -> Check:
    if found:
        return Check("recording chip", True, "reads back what is written")
    if mismatch := rig.device.registers.known["spi_mismatch"]:
        return Check("recording chip", False, _explain(Mismatch(mismatch), rig.device))
    if rig.device.registers.known["spi_window"]:
        return Check("recording chip", False, "answers, but not reliably: see the cable")
    return Check(
        "recording chip",
        False,
        "no pattern came back at any sampling point: MISO is stuck, or the chip is unplugged or "
        "unpowered. Check its SPI cable and its power.",
    )


def _explain(mismatch: Mismatch, device: Device) -> str:
    spi = device.chip.recording.spi

    def correct(entry: str) -> str:
        return f"Set {entry} under [recording.spi] in the chip description, and build again."

    match mismatch:
        case Mismatch.BIT_ORDER:
            order = "false" if spi.msb_first else "true"
            return f"its bit order is the other one. {correct(f'msb_first = {order}')}"
        case Mismatch.READ_LEVEL:
            return f"it takes reads for writes. {correct(f'read_level = {1 - spi.read_level}')}"
        case Mismatch.MODE:
            return (
                "it answers, but no pattern comes back: its cable is too long, or it samples on "
                f"the other clock edge. {correct(f'mode = {spi.mode ^ 1} or {spi.mode ^ 2}')}"
            )
    return (
        "its modulators' bits are all zero, so its bit order cannot be checked. Check its "
        "references, and the field `bits` in the chip description."
    )


def _cable(rig: Rig, found: bool) -> Check:
    known = rig.device.registers.known
    window, tap = known["spi_window"], known["spi_tap"]
    if not window:
        return Check("cable", None, f"no answer within {TAPS * TAP_NS:.0f} ns to time it by")
    if known["spi_manual"]:
        return Check("cable", found, f"MISO is sampled at tap {tap}, which was chosen by hand")
    detail = (
        f"MISO is back after {(tap - window // 2) * TAP_NS:.0f} ns, with the FPGA's own delay, "
        f"and good for {window * TAP_NS:.0f} ns"
    )
    if window <= MIN_WINDOW:
        return Check("cable", False, f"{detail}, which leaves no margin. Shorten the cable.")
    return Check("cable", True, detail)


def _stimulator(rig: Rig, *, streaming: bool) -> Check:
    """The board hears from this chip only while armed, so arm it with a train that never starts."""
    stimulator, output = rig.device.stimulator, rig.device.chip.stimulator.output
    status = stimulator.status()
    if status.fault and rig.device.registers.known["stim_fault"] == Fault.CLIMATE:
        return Check("stimulator", None, "the climate has latched a fault: `nervelink stim clear`")
    if status.held:
        return Check("stimulator", None, f"{status.fault}. {status.remedy}.")
    if status.fault:
        return Check("stimulator", False, f"a fault is latched: {status.fault}. {status.remedy}.")
    if not status.switch_closed:
        return Check("stimulator", None, "close the arm switch to check it; no current will flow")
    if not streaming:
        return Check("stimulator", None, "it needs the recording chip and the link")
    rig.say("stimulator")
    idle = {"electrodes": 0, "amplitude_ua": output.step_ua, "phase_us": output.shortest_phase_us}
    protocol = {"stimulator": "hv", "train": {**idle, "trigger": {"command": True}}}
    list(rig.device.stream(COLD_FRAMES / FRAME_HZ, stim=Protocol.model_validate(protocol)))
    if (status := stimulator.status()).held:
        return Check("stimulator", None, f"{status.fault}. {status.remedy}.")
    if status.fault:
        stimulator.clear_fault()
        return Check("stimulator", False, f"{status.fault}. Check its SPI cable and its power.")
    return Check("stimulator", True, "answers, and its boosters reach their voltage")


def _channels(rig: Rig) -> Iterator[Check]:
    rig.say("channels")
    device, amplifier = rig.device, rig.device.chip.recording.amplifier
    described = 10 ** (device.chip.recording.gains_db[0] / 20)
    device.configure(bypass=False)
    gain_db = direct = None
    if rig.board.present:
        peak_hz = spectra.Corners(amplifier.high_pass_hz, amplifier.low_pass_hz).peak_hz
        peak_hz, aim_v = min(max(peak_hz, 200), 20_000), AIM * rig.reference_v
        rig.feed(bypass=True)
        direct = np.abs(rig.transfer(peak_hz, aim_v, SECONDS / 2).to_bits)
        rig.feed(bypass=False)
        gain_db = spectra.decibels(np.abs(rig.transfer(peak_hz, aim_v / described, 0.01).to_bits))
        rig.board.set_sine(peak_hz, 0)
    quiet = rig.take(2 * SECONDS, filtered=True, raw_bits=True)
    noise_uv = quiet.samples.std(axis=0) / described * 1e6
    stuck = np.ptp(rig.volts(quiet.bits), axis=0) == 0
    expected_uv = np.hypot(amplifier.noise_uvrms, _modulator_noise_uv(rig) / described)

    if direct is not None and not (direct > 0.1).any():
        yield Check(
            "sine", False, "it reaches no channel. Check the test board's power and wiring."
        )
        gain_db = direct = None
    for n in range(CHANNELS):
        noise, fault = f"{noise_uv[n]:.2f} µV rms", None
        if stuck[n]:
            fault = "dead: its modulator's bit never changes"
        elif gain_db is None or direct is None:
            # The electrodes may add any amount, but a live amplifier is never silent.
            if (
                noise_uv[n] < amplifier.noise_uvrms / NOISE_TOLERANCE
                and not device.identity.emulated
            ):
                fault = f"dead: {noise} is less than its amplifier's own noise"
        elif not direct[n] > 0.1:
            fault = "dead: no tone reaches its modulator, even with the bypass"
        elif not gain_db[n] > 0:
            fault = "dead: its modulator works, but its amplifier passes no tone"
        elif abs(gain_db[n] - 20 * np.log10(described)) > GAIN_TOLERANCE_DB:
            fault = (
                f"its gain is {gain_db[n]:.1f} dB, not {20 * np.log10(described):.1f}. "
                "Run `nervelink measure gain`, and pass its chip.toml as --chip."
            )
        elif noise_uv[n] > NOISE_TOLERANCE * expected_uv:
            fault = f"noisy: {noise}, where the description gives {expected_uv:.2f}"
        detail = (
            f"{noise} from its electrode" if gain_db is None else f"{gain_db[n]:.1f} dB, {noise}"
        )
        yield Check(f"channel {n}", fault is None, fault or detail)


def _modulator_noise_uv(rig: Rig) -> float:
    snr_db = rig.device.chip.recording.modulator.snr_db
    return float(1e6 * rig.reference_v / 8**0.5 / 10 ** (snr_db / 20))


def _converter(rig: Rig) -> Check:
    """The test point and the bits see one amplifier, so they must agree on its output."""
    if not rig.board.present:
        return Check("test point", None, "built without the test board")
    rig.say("test point")
    through = rig.transfer(3000, 400e-6, SECONDS / 2)
    channel = int(np.abs(through.to_bits).argmax())
    expected_v = abs(through.to_bits[channel]) * through.amplitude_v
    if expected_v < through.amplitude_v:
        return Check("test point", None, "no amplifier gives a tone to try it with")
    rig.board.route(point="low-pass", channel=channel)
    volts = rig.take(SECONDS / 2, filtered=False, test_point=True).test_point_v.astype(np.float64)
    seen_v = abs(spectra.tone(volts, np.arange(len(volts)) / FRAME_HZ, 3000))
    detail = f"the converter sees {1000 * seen_v:.1f} mV of a tone of {1000 * expected_v:.1f} mV"
    if abs(seen_v / expected_v - 1) > 0.1:
        advice = "Check its wiring, and adc_full_scale_v and adc_signed in the chip description."
        return Check("test point", False, f"{detail}. {advice}")
    return Check("test point", True, detail)


def _sensor(rig: Rig) -> Check:
    if not rig.board.present:
        return Check("climate", None, "built without the test board")
    rig.say("climate")
    climate = rig.board.climate(wait=True)
    if climate.sensor == "waiting":
        return Check("climate", None, "the sensor is still at its first measurement")
    if climate.sensor != "present":
        state = "has stopped answering" if climate.sensor == "lost" else "is missing"
        advice = "Check its power, its I²C wires and their pull-ups."
        return Check("climate", False, f"the SHT25 sensor {state}. {advice}")
    if climate.danger:
        return Check("climate", False, f"{climate.danger}, so stimulation cannot be armed")
    return Check("climate", True, str(climate))
