# amaranth: UnusedElaboratable=no

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nervelink_hdl.bench.sine import MIDDLE, Sine
from tests.support.simulator import simulate

TICK_CLOCKS = 40
LEVEL_HZ = 500_000


def words_on_pins(ticks, settings):
    """Each (tick at which the DACs update, first code, second code). `settings` is by tick."""
    sine, words = Sine(), []

    async def bench(ctx):
        bits, cs_before, sck_before, mosi_before = [], 0, 0, 0
        for clock in range(ticks * TICK_CLOCKS):
            tick, position = divmod(clock, TICK_CLOCKS)
            if position < 3:
                ctx.set(sine.tick, position == 1)
                for name, value in settings.get(tick, {}).items():
                    ctx.set(getattr(sine, name), value)
            _, _, cs, sck, mosi = await ctx.tick().sample(sine.cs, sine.sck, sine.mosi)
            if sck and not sck_before:
                assert cs and cs_before and mosi == mosi_before
                bits.append(mosi)
            if cs_before and not cs:
                assert len(bits) == 16
                codes = (int("".join(str(bit >> n & 1) for bit in bits), 2) for n in range(2))
                words.append((tick, *codes))
                bits = []
            cs_before, sck_before, mosi_before = cs, sck, mosi

    simulate(sine, bench)
    return words


@pytest.mark.parametrize(
    ("step", "amplitude"), [(0x2345_6789, 65535), (2**30, 65535), (0x1357_9BDF, 3)]
)
def test_pins_carry_the_models_levels_about_a_steady_middle(step, amplitude):
    words = words_on_pins(52, {0: {"step": step, "amplitude": amplitude}})
    ticks, first, second = np.array(words).T
    assert list(ticks) == list(range(3, 52, 4))
    assert list(first - second) == list(Sine.model(np.arange(13) * step, amplitude))
    assert set(first + second) <= {2 * MIDDLE, 2 * MIDDLE + 1}


def test_silence_centres_the_dacs_once_and_then_rests():
    assert words_on_pins(16, {0: {"step": 2**28}}) == [(3, MIDDLE, MIDDLE)]


@pytest.mark.parametrize("held_from", [8, 9, 10, 11])
def test_sine_starts_from_zero_with_the_first_tick_after_a_hold(held_from):
    settings = {0: {"step": 2**28, "amplitude": 1000}, held_from: {"hold": 1}, 21: {"hold": 0}}
    levels = [(tick, first - second) for tick, first, second in words_on_pins(30, settings)]
    assert levels[-3][1] == 0
    assert levels[-2:] == [(24, 0), (28, 383)]


@given(st.integers(0, 2**32 - 1), st.integers(0, 65535))
def test_model_is_within_a_level_and_a_half_of_the_true_sine(start, amplitude):
    phases = start + np.arange(2000) * 2_654_435_761
    true = amplitude * np.sin(2 * np.pi * (phases % 2**32) / 2**32)
    assert np.abs(Sine.model(phases, amplitude) - true).max() < 1.5
