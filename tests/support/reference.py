"""The signal chain in floating point, from SciPy and the published figures alone."""

import numpy as np
from scipy import signal

FRAME_HZ = 2_000_000
FULL_SCALE = 2**22


def band_pass(band_hz=(800, 8000)):
    return signal.butter(8, band_hz, "band", fs=FRAME_HZ, output="sos")


def pre_filter():
    """The chip's two first-order stages, scaled to a peak of 1."""
    stages = (("high", 800), ("low", 8000))
    sos = np.vstack([signal.butter(1, hz, kind, fs=FRAME_HZ, output="sos") for kind, hz in stages])
    sos[0, :3] *= 1.1
    return sos


def chain(microvolts, gain_db=45.9, band_hz=(800, 8000), decimation=125):
    """What a recording of these frames should hold, if the first had always been there.

    The modulator is part of it, since its loop delays the signal by 3 µs.
    """
    volts_per_uv = 1e-6 * 10 ** (gain_db / 20)
    volts = signal.sosfilt(pre_filter(), microvolts - microvolts[0]) * volts_per_uv
    return (
        signal.sosfilt(band_pass(band_hz), modulate(volts) * 2.0 - 1)[::decimation] / volts_per_uv
    )


def upsampled(values, rate_hz, start_s, seconds):
    """A stretch at the frame rate, by an FFT of the 2 s around it."""
    first = round((start_s - 1) * rate_hz)
    frames = signal.resample(values[first : first + 2 * rate_hz].astype(float), 2 * FRAME_HZ)
    return frames[FRAME_HZ : FRAME_HZ + round(seconds * FRAME_HZ)]


def modulate(volts):
    """The published third-order loop. Gives 1 for +1, and 0 for −1."""
    x1 = x2 = x3 = 0.0
    bits = bytearray()
    for u in volts.tolist():
        v = 1.0 if x3 >= 0 else -1.0
        x1, x2, x3 = x1 + 0.05 * (u - v), x2 + x1 - 0.3 * v, x3 + x2 - 0.8 * v
        bits.append(v > 0)
    return np.frombuffer(bits, np.uint8)


def filter_bits(bits, band_hz=(800, 8000), decimation=125):
    """A byte a frame, through the reference filter: time × channel, in units of full scale."""
    levels = np.unpackbits(bits[:, None], axis=1, bitorder="little") * 2.0 - 1
    return signal.sosfilt(band_pass(band_hz), levels, axis=0)[::decimation]


def sine(frequency_hz, seconds, rate_hz=FRAME_HZ):
    return np.sin(2 * np.pi * frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz)


def fit_sine(samples, frequency_hz, rate_hz, skip_s=0.02):
    """The phasor of a sine that is 1 for ``sin``, and the rms of all else but the mean."""
    skip = round(skip_s * rate_hz)
    angle = 2 * np.pi * frequency_hz * np.arange(skip, len(samples)) / rate_hz
    basis = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
    weights = np.linalg.lstsq(basis, samples[skip:])[0]
    return weights[0] + 1j * weights[1], rms(samples[skip:] - basis @ weights)


def sinad_db(samples, frequency_hz, rate_hz, skip_s=0.02):
    phasor, rest = fit_sine(samples, frequency_hz, rate_hz, skip_s)
    return decibels(abs(phasor) / np.sqrt(2) / rest)


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def decibels(ratio):
    return 20 * np.log10(np.abs(ratio))


def error_db(got, wanted):
    return decibels(rms(got - wanted) / rms(wanted))
