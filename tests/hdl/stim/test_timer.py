"""The timer at other sizes than this project's chips need, with an encoder that is always free."""

import pytest

from nervelink_hdl.stim.rules import PHASES, Limits, Refusal, Rules, Segment, Widths
from nervelink_hdl.stim.timer import Timer
from tests.support.simulator import simulate, until

FRAME_TICKS, PERIOD_FRAMES = 6, 40
SIZES = [
    Widths(electrodes=1, level_bits=3, length_bits=4, short_bits=3, period_bits=6),
    Widths(electrodes=3, level_bits=8, length_bits=5, short_bits=7, period_bits=8),
    Widths(electrodes=16, level_bits=8, length_bits=17, short_bits=17, period_bits=24),
]
sizes = pytest.mark.parametrize("widths", SIZES, ids=lambda widths: f"{widths.electrodes}")


def play(widths, *pulses):
    """For each ``(wait_ticks, changes)`` of a sound pulse on the last electrode: the ticks in each
    segment, and the fault."""
    ceilings = Limits(level=6, charge=48, phase_beats=12, period_frames=PERIOD_FRAMES)
    rules = Rules(ceilings=ceilings, shortest_phase_beats=2, shorts=True)
    timer, results = Timer(widths, [rules], frame_ticks=FRAME_TICKS), []
    sound = {"first": 6, "second": 4, "first_beats": 8, "second_beats": 12, "short_beats": 5}

    async def bench(sim):
        (encoder,) = timer.encoders
        for signal in (encoder.beat, encoder.free, timer.controls.switch, timer.controls.arm):
            sim.set(signal, 1)
        sim.set(timer.limits, {**ceilings._asdict(), "period_frames": 0})
        for wait_ticks, changes in pulses:
            await sim.tick().repeat(wait_ticks)
            pulse = {"electrodes": 1 << widths.electrodes - 1, **sound, **changes}
            pulse |= {name: [pulse[name]] * widths.electrodes for name in ("first", "second")}
            sim.set(timer.i.payload, pulse)
            sim.set(timer.i.valid, 1)
            await until(sim, timer.segment == Segment.PREPARE, 2)
            sim.set(timer.i.valid, 0)
            segments = []
            for _ in range(60):
                segments.append(sim.get(encoder.segment))
                await sim.tick()
            ticks = [segments.count(each) for each in (*PHASES, Segment.SHORT)]
            results.append((ticks, sim.get(timer.controls.fault)))

    simulate(timer, bench)
    return results


WHOLE, NOTHING = [8, 12, 0, 5], [0, 0, 0, 0]


@sizes
@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({"first": 7, "first_beats": 4, "second_beats": 7}, Refusal.CURRENT),
        ({"first": 1, "first_beats": 13, "second": 1, "second_beats": 13}, Refusal.PHASE),
        ({"second_beats": 11}, Refusal.BALANCE),
        ({"first_beats": 10, "second": 5}, Refusal.CHARGE),
    ],
)
def test_the_last_electrode_is_judged_too(widths, changes, refusal):
    assert play(widths, (1, changes)) == [(NOTHING, refusal)]


@sizes
def test_an_electrode_may_be_used_at_its_rate_limit_and_no_sooner(widths):
    on_time, early = (FRAME_TICKS * (PERIOD_FRAMES - frames) - 61 for frames in (0, 2))
    results = play(widths, (1, {}), (on_time, {}), (early, {}))
    assert results == [(WHOLE, 0), (WHOLE, 0), (NOTHING, Refusal.RATE)]


def test_a_ceiling_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="too large for level"):
        SIZES[0].check(Limits(8, 1, 1, 1))
