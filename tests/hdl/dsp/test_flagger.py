import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nervelink_hdl.dsp.decimator import CHANNELS, Decimator
from nervelink_hdl.dsp.flagger import Flagger
from nervelink_hdl.dsp.sample import FLAG_BITS, VALUE_BITS, Flag
from nervelink_sim.models.flagger import FlaggerModel
from tests.support.vectors import compiled

RUN, FRAMES, PERIOD, SLOT = 6, 200, 40, 5
CAUSES = Flag.STOLEN, Flag.SETTLING, Flag.ARTEFACT


@pytest.fixture(scope="module")
def gateware():
    return compiled(Flagger(overload_run=RUN))


def stimulus(seed):
    random = np.random.default_rng(seed)
    toggles = random.random((FRAMES, CHANNELS)) < np.linspace(0.2, 0.9, CHANNELS)
    bits = np.packbits(toggles.cumsum(axis=0) & 1, axis=1, bitorder="little")[:, 0]
    return bits, {flag: random.random(FRAMES) < 0.03 for flag in CAUSES}


def by_definition(bits, causes, holds):
    flags = np.zeros((FRAMES, CHANNELS), np.uint8)
    for frame in range(FRAMES):
        for flag in CAUSES:
            if causes[flag][frame]:
                flags[frame : frame + holds[flag] + 1] |= np.uint8(flag)
        for channel in range(CHANNELS):
            recent = bits[: frame + 1][-RUN:] >> channel & 1
            if len(recent) == RUN and len(set(recent)) == 1:
                flags[frame : frame + holds[Flag.SETTLING] + 1, channel] |= np.uint8(Flag.OVERLOAD)
    return flags


cases = given(
    seed=st.integers(0, 999),
    glitch=st.integers(0, 9),
    settle=st.integers(0, 20),
    ratio=st.integers(2, 7),
)


@cases
def test_the_gateware_flags_a_cause_and_its_ringing_and_forgets_the_run_before(
    gateware, seed, glitch, settle, ratio
):
    holds = dict(zip(CAUSES, (glitch, settle, settle), strict=True))
    runs = stimulus(seed + 1), stimulus(seed)
    words = np.concatenate(
        [
            bits
            | (np.arange(FRAMES) == 0) << 8
            | sum(causes[f] << 9 + n for n, f in enumerate(CAUSES))
            for bits, causes in runs
        ]
    )
    clocks, starts = (len(words) + 2) * PERIOD, np.arange(len(words)) * PERIOD
    kept = starts[FRAMES::ratio]
    arrivals = kept[:, None] + Decimator.LATENCY + SLOT * np.arange(CHANNELS)
    samples = (np.arange(CHANNELS) << VALUE_BITS | arrivals) << FLAG_BITS

    def at(times, values=1):
        column = np.zeros(clocks, int)
        column[times] = values
        return column

    out = gateware(
        clocks,
        {
            "causes.valid": at(starts),
            "causes.payload": at(starts, words),
            "kept": at(kept + 1),
            "glitch_frames": glitch,
            "settle_frames": settle,
            "i.valid": at(arrivals),
            "i.payload": at(arrivals, samples),
        },
    )
    np.testing.assert_array_equal(out["o.valid"], at(arrivals + 1))
    expected = samples | by_definition(*runs[1], holds)[::ratio]
    np.testing.assert_array_equal(out["o.payload"][arrivals + 1], expected)


@cases
def test_the_model_does_the_same_in_blocks(seed, glitch, settle, ratio):
    holds = dict(zip(CAUSES, (glitch, settle, settle), strict=True))
    bits, causes = stimulus(seed)
    cuts = sorted({0, *np.flatnonzero(sum(causes.values())).tolist()})
    model, blocks = FlaggerModel(RUN), []
    for start, stop in zip(cuts, [*cuts[1:], FRAMES], strict=True):
        for flag in CAUSES:
            if causes[flag][start]:
                model.cause(flag, holds[flag])
        blocks.append(
            model.run(bits[start:stop], range(-start % ratio, stop - start, ratio), settle)
        )
    np.testing.assert_array_equal(
        np.concatenate(blocks), by_definition(bits, causes, holds)[::ratio]
    )
