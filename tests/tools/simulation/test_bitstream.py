import numpy as np
import pytest

from nervelink.simulation import bitstream


def test_the_bit_spectrum_shows_a_square_wave_at_its_frequency_and_level():
    bits = (np.arange(3_000_000) // 256 % 2 << 5).astype(np.uint8)
    sampler = bitstream.BitSampler(len(bits))
    for start in range(0, len(bits), 9973):
        sampler.add(bits[start : start + 9973])
    frequency_hz, power = sampler.spectrum(5)
    assert frequency_hz[power.argmax()] == 2e6 / 512
    assert power.max() == pytest.approx((4 / np.pi) ** 2, rel=1e-3)
