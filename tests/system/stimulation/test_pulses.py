"""Pulses as the chips' pins deliver them, against what the protocol says."""

from itertools import pairwise

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from nervelink import Flag, NervelinkError, Ramp, Train, check_protocol
from tests.system.stimulation.rig import on_both, protocol, rig, train

#: The published step of current, most steps, grid, shortest phase and range of periods, in µs.
CHIPS = {"hv": (10, 31, 0.05, 0.8, 2500, 1e6), "lv": (27.5, 15, 0.5, 10, 3300, 1e5)}


@st.composite
def trains(draw, longest_period_us):
    stimulator = draw(st.sampled_from(list(CHIPS)))
    step_ua, steps, grid_us, shortest_us, *periods_us = CHIPS[stimulator]

    def on_grid(lowest, highest):
        return round(
            draw(st.integers(round(lowest / grid_us), int(highest / grid_us))) * grid_us, 2
        )

    triphasic, ratio = draw(st.booleans()), draw(st.sampled_from([1, 1, 2, 3]))
    electrodes = draw(st.lists(st.integers(0, 7), min_size=1, max_size=8, unique=True))
    bipolar = len(electrodes) == 2 and draw(st.booleans())
    levels = st.integers(1, steps // ratio).map(lambda n: n * ratio * step_ua)
    amplitudes = [draw(levels) for _ in electrodes[: 1 if bipolar else None]]
    longest_us = min(300 / ratio, 45_000 / max(amplitudes)) / (1 + triphasic)
    phase_us = on_grid(shortest_us, longest_us)
    train = Train(
        electrodes=electrodes,
        amplitude_ua=amplitudes,
        phase_us=phase_us,
        second_phase_us=round(phase_us * ratio * (1 + triphasic), 2),
        gap_us=on_grid(4, 300) if ratio > 1 or draw(st.booleans()) else 0,
        short_us=on_grid(1, 500) if stimulator == "hv" and draw(st.booleans()) else 0,
        first=draw(st.sampled_from(["cathodic", "anodic"])),
        shape="triphasic" if triphasic else "biphasic",
        mode="bipolar" if bipolar else "monopolar",
        rate_hz=1e6 / on_grid(periods_us[0], min(periods_us[1], longest_period_us)),
        pulses=2,
        start_ms=on_grid(0, 100) / 1000,
    )
    return stimulator, train


def seconds_for(train):
    return train.start_ms / 1e3 + (train.pulses - 1) / train.rate_hz + 0.0016


def assert_as_stated(outcome, stimulator, train):
    amplitudes = train.amplitude_ua * (len(train.electrodes) // len(train.amplitude_ua))
    second_us = train.second_phase_us or train.phase_us
    count = 2 + (train.shape == "triphasic")
    for electrode in range(8):
        phases = outcome.phases(electrode)
        if electrode not in train.electrodes:
            assert phases == []
            continue
        place = train.electrodes.index(electrode)
        ua = amplitudes[place] * (1 if train.first == "anodic" else -1)
        ua *= -1 if train.mode == "bipolar" and place else 1
        back_ua = -ua * train.phase_us * (count - 1) / second_us
        wanted = [(train.phase_us, ua), (second_us, back_ua), (train.phase_us, ua)][:count]
        assert len(phases) == count * train.pulses
        for number in range(train.pulses):
            pulse = phases[number * count : (number + 1) * count]
            assert round(sum(us * ua for _, us, ua in pulse), 6) == 0
            time_us = phases[0][0] + number * 1e6 / train.rate_hz
            for (start_us, us, ua), (wanted_us, wanted_ua) in zip(pulse, wanted, strict=True):
                assert (start_us, us, ua) == pytest.approx(
                    (time_us, wanted_us, wanted_ua), abs=0.025, rel=0
                )
                time_us += wanted_us + (train.gap_us or 0)
        # The low-voltage chip's three registers are written a frame apart.
        assert 0 <= round(phases[0][0] - train.start_ms * 1000, 4) <= (stimulator == "lv")

    assert outcome.currents[0].time_us == pytest.approx(train.start_ms * 1000)
    pulses = outcome.kind("pulse")
    assert len(pulses) == train.pulses
    assert {pulse.time_us for pulse in pulses} <= {change.time_us for change in outcome.currents}
    for pulse in pulses:
        delivered = {n: outcome.phases(n)[0][2] for n in train.electrodes}
        assert dict(zip(pulse.electrodes, pulse.amplitude_ua, strict=True)) == delivered
        assert (pulse.phase_us, pulse.delay_us) == (train.phase_us, 0)


def extreme(stimulator, amplitude_ua, phase_us, period_ms):
    keys = {"amplitude_ua": amplitude_ua, "phase_us": phase_us, "rate_hz": 1000 / period_ms}
    return stimulator, Train(electrodes=[0, 7], pulses=2, **keys)


@given(trains(longest_period_us=6000))
@example(extreme("hv", 310, 0.8, 2.5))
@example(extreme("hv", 150, 300, 2.5))
@example(extreme("lv", 412.5, 10, 3.3))
@example(extreme("lv", 137.5, 300, 3.3))
@settings(max_examples=20)
def test_both_engines_deliver_any_pulse_as_stated_and_in_balance(case):
    stimulator, train = case
    assert_as_stated(on_both(protocol(stimulator, train), seconds_for(train)), stimulator, train)


@given(trains(longest_period_us=1e6))
@settings(max_examples=10)
def test_the_twin_keeps_any_period(case):
    stimulator, train = case
    with rig("model") as board:
        outcome = board.run(protocol(stimulator, train), seconds_for(train))
    assert_as_stated(outcome, stimulator, train)


@pytest.mark.slow
@pytest.mark.parametrize("case", [extreme("hv", 10, 300, 1000), extreme("lv", 27.5, 300, 100)])
def test_the_gateware_keeps_the_longest_period(case):
    stimulator, train = case
    assert_as_stated(on_both(protocol(stimulator, train), seconds_for(train)), stimulator, train)


def test_a_ramp_runs_on_through_the_bursts():
    ramped = train(
        [2],
        amplitude_ua=100,
        pulses=3,
        rate_hz=400,
        bursts=2,
        burst_period_ms=8,
        ramp=Ramp(step_ua=-30, every=2),
    )
    pulses = on_both(protocol("hv", ramped), 0.02).phases(2)[::2]
    assert [start_us for start_us, _, _ in pulses] == [0, 2500, 5000, 8000, 10_500, 13_000]
    assert [ua for _, _, ua in pulses] == [-100, -100, -70, -70, -40, -40]


def test_four_interleaved_trains_each_keep_their_own_times():
    rates = (400, 250, 200, 125)
    four = [train([n], rate_hz=hz, pulses=2, start_ms=0.1 * n) for n, hz in enumerate(rates)]
    outcome = on_both(protocol("hv", *four), 0.009)
    for n, hz in enumerate(rates):
        assert [start for start, _, _ in outcome.phases(n)[::2]] == [100 * n, 100 * n + 1e6 / hz]


@pytest.mark.parametrize(("stimulator", "ua"), [("hv", 100), ("lv", 55)])
def test_of_trains_that_collide_the_lowest_goes_first_and_delays_are_logged(stimulator, ua):
    four = [train([n], amplitude_ua=ua, start_ms=0.1) for n in (6, 4, 2, 0)]
    outcome = on_both(protocol(stimulator, *four), 0.001)
    pulses = outcome.kind("pulse")
    assert [pulse.train for pulse in pulses] == [0, 1, 2, 3]
    assert [pulse.time_us for pulse in pulses] == [outcome.phases(n)[0][0] for n in (6, 4, 2, 0)]
    for before, pulse in pairwise(pulses):
        assert pulse.time_us > before.time_us + 40
        assert pulse.delay_us == pytest.approx(
            pulse.time_us - 100, abs=0.5 * (stimulator == "lv") + 1e-6
        )


def test_a_pulse_that_cannot_go_before_the_next_is_due_is_dropped_and_logged():
    both = [train([5], rate_hz=400, pulses=3, start_ms=ms) for ms in (0, 0.5)]
    outcome = on_both(protocol("hv", *both), 0.011)
    pulses, dropped = outcome.kind("pulse"), outcome.kind("pulse_dropped")
    assert dropped
    assert len(pulses) + len(dropped) == 6
    starts = [start_us for start_us, _, _ in outcome.phases(5)[::2]]
    assert starts == [pulse.time_us for pulse in pulses]
    assert min(b - a for a, b in pairwise(starts)) > 2500 - 4


@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 400), st.integers(0, 40)),
        min_size=2,
        max_size=4,
    ),
    st.sampled_from([0, 0.3]),
)
@settings(max_examples=10)
def test_the_engines_agree_however_trains_polls_and_recovery_interleave(choices, wait_ms):
    crowd = [
        train(
            [n, 7 - n],
            amplitude_ua=310,
            phase_us=40,
            start_ms=ticks / 20_000,
            pulses=3,
            rate_hz=1e6 / (2500 + us),
        )
        for n, ticks, us in choices
    ]
    stim = protocol("hv", *crowd, voltage_wait_ms=wait_ms)
    try:
        check_protocol(stim)
    except NervelinkError:
        assume(False)
    outcome = on_both(stim, 0.008, load_kohm=1)
    assert outcome.kind("pulse")
    assert all(outcome.net_pc(electrode) == 0 for electrode in range(8))


def test_a_pulse_without_its_voltage_is_reported_or_waits_for_it():
    drain, close_behind = train(range(8), amplitude_ua=300, phase_us=100), train([0], start_ms=2.6)
    keys = {"booster_v": 17}
    first, second = on_both(protocol("hv", drain, close_behind, **keys), 0.004).kind("pulse")
    assert (first.voltage_ok, second.voltage_ok, second.time_us) == (True, False, 2600)
    patient = protocol("hv", drain, close_behind, voltage_wait_ms=20, **keys)
    _, second = on_both(patient, 0.012).kind("pulse")
    assert second.voltage_ok
    assert second.delay_us == pytest.approx(second.time_us - 2600)
    assert second.delay_us > 3000


@pytest.mark.parametrize(("stimulator", "ua"), [("hv", 200), ("lv", 110)])
def test_the_artefact_lines_up_with_its_event_and_is_flagged_until_it_has_gone(stimulator, ua):
    stim = protocol(stimulator, train([3], amplitude_ua=ua, phase_us=100, start_ms=2))
    outcome = on_both(stim, 0.018, warm=True, ideal=True, load_kohm=5)
    assert outcome.kind("pulse")[0].time_us == 2000
    at, flagged = 32, (outcome.flags & Flag.ARTEFACT).all(axis=1)
    assert abs(outcome.microvolts[: at + 1]).max() < 1
    assert abs(outcome.microvolts[at : at + 8, 3]).max() > 1000
    assert not outcome.flags[:at].any()
    assert flagged[at : at + 190].all()
    assert not outcome.flags[at + 210 :].any()
    assert abs(outcome.microvolts[~flagged]).max() < 1


def test_the_marker_is_high_just_while_current_flows():
    with rig("rtl") as board:
        board.device.stream(0.001, stim=protocol("hv", train([1], start_ms=0.2, gap_us=5)))
        flowing, seen = [], []
        for _ in range(4000):
            board.engine.advance(1)
            seen += board.engine.take_currents()
            flowing.append((board.engine.marker, 0 < len(seen) < 4))
    assert sum(marker for marker, _ in flowing) == 90
    assert all(marker == current for marker, current in flowing)
