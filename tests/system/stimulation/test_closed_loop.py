"""Triggers."""

import numpy as np
import pytest

from nervelink import NervelinkError, Train, Trigger
from nervelink.simulation.files import array_signal, open_signal
from nervelink_sim.choice import ENGINES
from nervelink_sim.scene import InputEdge, Miso
from tests.system.stimulation.rig import on_both, protocol, rig

SAMPLE_US = 62.5


def spikes(*onsets_ms, uv=-100):
    """On every pin: one cycle of 2.5 kHz, the given way first."""
    time_s = np.arange(10_000) / 200_000
    trace = np.zeros(len(time_s))
    for onset_ms in onsets_ms:
        cycles = (time_s - onset_ms / 1000) * 2500
        trace += uv * np.sin(2 * np.pi * cycles) * (cycles >= 0) * (cycles < 1)
    return array_signal(np.tile(trace[:, None], 8), rate_hz=200_000, scale_uv=1)


def answer(electrodes=(0,), amplitude_ua=10, **keys):
    trigger = {key: keys.pop(key) for key in list(keys) if key in Trigger.model_fields}
    return Train(
        electrodes=electrodes,
        amplitude_ua=amplitude_ua,
        phase_us=50,
        trigger=Trigger(**trigger),
        **keys,
    )


def numpy_detections(outcome, channel, threshold_uv, refractory_ms=0, blanking_ms=0):
    beyond = np.sign(threshold_uv) * outcome.microvolts[:, channel] > abs(threshold_uv)
    first = beyond & ~np.roll(beyond, 1) & (outcome.flags[:, channel] == 0)
    times_us = []
    for time_us in np.flatnonzero(first) * SAMPLE_US:
        # A pulse ends about 103 µs after its sample.
        if not times_us or time_us - times_us[-1] >= max(
            refractory_ms * 1e3, blanking_ms * 1e3 + 103
        ):
            times_us.append(time_us)
    return times_us


@pytest.mark.parametrize(
    ("channel", "electrodes", "most_us"),
    [(0, [0], 2.7), (7, [0, 3], 4), (7, range(6), 4.75), (0, range(8), 5.1), (7, range(8), 5.55)],
)
def test_current_follows_the_crossing_sample_within_microseconds(channel, electrodes, most_us):
    stim = protocol("hv", answer(electrodes, channel=channel, threshold_uv=-20))
    outcome = on_both(stim, 0.002, source=spikes(0.5), warm=True)
    (detection,) = outcome.kind("detection")
    assert [detection.time_us] == numpy_detections(outcome, channel, -20)
    after_stamp_us = outcome.currents[0].time_us - detection.time_us
    assert after_stamp_us <= most_us + 1e-6
    # A sample is stamped with the start of its last frame, and leaves the filter this much later.
    assert after_stamp_us - (66 + 5 * channel) / 80 <= 5


@pytest.mark.parametrize("uv", [-100, 100])
def test_either_sign_fires_after_a_delay_and_starts_a_whole_train(uv):
    train = answer(channel=2, threshold_uv=uv / 5, start_ms=0.25, pulses=2, rate_hz=400)
    outcome = on_both(protocol("hv", train), 0.005, source=spikes(0.5, uv=uv), warm=True)
    (time_us,) = numpy_detections(outcome, 2, uv / 5)
    assert [start for start, _, _ in outcome.phases(0)[::2]] == [time_us + 250, time_us + 2750]


def test_four_trains_can_answer_one_sample():
    four = [answer([n], channel=7 - n, threshold_uv=-20) for n in range(4)]
    outcome = on_both(protocol("hv", *four), 0.002, source=spikes(0.5), warm=True, ideal=True)
    detections = outcome.kind("detection")
    assert [(event.train, event.channel) for event in detections] == [(n, 7 - n) for n in range(4)]
    assert sorted(pulse.train for pulse in outcome.kind("pulse")) == [0, 1, 2, 3]


@pytest.mark.parametrize(("stimulator", "ua"), [("hv", 30), ("hv", 310), ("lv", 110)])
def test_a_pulse_s_own_artefact_never_triggers(stimulator, ua):
    stim = protocol(stimulator, answer(amplitude_ua=ua, channel=0, threshold_uv=-12))
    outcome = on_both(stim, 0.02, source=spikes(0.5), warm=True, load_kohm=2)
    assert outcome.microvolts[20:, 0].min() < -12
    assert len(outcome.kind("pulse")) == 1


@pytest.mark.parametrize(
    ("keys", "pulses"), [({}, 3), ({"refractory_ms": 20}, 2), ({"blanking_ms": 20}, 2)]
)
def test_refractory_time_and_blanking_each_skip_a_spike(keys, pulses):
    stim = protocol("hv", answer(channel=1, threshold_uv=-20, **keys))
    outcome = on_both(stim, 0.03, source=spikes(0.5, 14, 28), warm=True)
    assert [e.time_us for e in outcome.kind("detection")] == numpy_detections(
        outcome, 1, -20, **keys
    )
    assert len(outcome.kind("pulse")) == pulses


@pytest.mark.parametrize("engine", ENGINES)
def test_a_broken_wire_and_a_change_of_band_make_no_detection(engine):
    with rig(engine, warm=True) as board:
        run = board.device.stream(0.006, stim=protocol("hv", answer(channel=0, threshold_uv=-15)))
        blocks = board.wait(run, 0.0135)
        board.scene.miso = Miso.STUCK_LOW
        blocks += board.wait(run, 0.0005)
        board.scene.miso = Miso.WORKING
        board.device.configure(band_hz=(300, 5000))
        outcome = board.finish(run, blocks)
    assert outcome.microvolts[:, 0].min() < -15
    assert outcome.currents == []


@pytest.mark.parametrize(
    ("engines", "seconds", "least"),
    [(["model"], 2, 15), pytest.param(ENGINES, 0.5, 5, marks=pytest.mark.slow)],
)
def test_real_spikes_are_detected_as_numpy_finds_them(shared_data, engines, seconds, least):
    source = open_signal(
        shared_data / "starling_spikes.wav", scale_uv=0.04, start_s=6.6, seconds=seconds
    )
    rules = {"threshold_uv": -20, "refractory_ms": 15}
    outcomes = []
    for engine in engines:
        with rig(engine, source=source, warm=True) as board:
            outcomes.append(
                board.run(protocol("hv", answer([3], 100, channel=0, **rules)), seconds)
            )
    outcome = outcomes[-1]
    outcome.assert_same_as(outcomes[0])
    times_us = numpy_detections(outcome, 0, **rules)
    assert len(times_us) >= least
    assert [event.time_us for event in outcome.kind("detection")] == times_us
    assert [start for start, _, _ in outcome.phases(3)[::2]] == pytest.approx(np.add(times_us, 2.7))


@pytest.mark.parametrize("in_a_run", [False, True])
def test_a_threshold_can_be_a_multiple_of_the_measured_noise(in_a_run):
    stim = protocol("hv", answer(channel=4, threshold_noise=-5))
    with rig("model", warm=True, source=spikes(10, 30)) as board:
        if in_a_run:
            board.device.stream()
        plan = board.device.stimulator.start(stim)
        assert plan.protocol.trains[0].trigger.threshold_uv == pytest.approx(-5 * 2.12, rel=0.12)
        with pytest.raises(NervelinkError, match="would move the armed thresholds"):
            board.device.configure(gain_db=50)


def test_digital_inputs_are_stamped_and_start_trains_on_their_edge():
    edges = [(0, 3, 1), (100e-6, 1, 1), (101e-6, 1, 0), (300e-6, 0, 1), (500e-6, 0, 0)]
    stim = protocol("hv", answer([0], input=1), answer([1], input=0, edge="falling", start_ms=0.01))
    outcome = on_both(stim, 0.001, inputs=[InputEdge(*edge) for edge in edges])
    seen = [(event.time_us, event.line, event.level) for event in outcome.kind("input")]
    assert seen == [(0, 3, 1), (100, 1, 1), (132, 1, 0), (300, 0, 1), (500, 0, 0)]
    assert [(pulse.train, pulse.time_us) for pulse in outcome.kind("pulse")] == [(0, 103), (1, 510)]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_host_can_start_a_train_in_mid_run(engine):
    with rig(engine) as board:
        run = board.device.stream(0.012)
        board.device.stimulator.start(protocol("hv", answer(command=True, pulses=2, rate_hz=400)))
        blocks = board.wait(run, 0.002)
        assert board.engine.take_currents() == []
        board.device.stimulator.fire()
        blocks += board.wait(run, 0.0001)
        with pytest.raises(NervelinkError, match="still running"):
            board.device.stimulator.fire()
        outcome = board.finish(run, blocks)
    first, second = (pulse.time_us for pulse in outcome.kind("pulse"))
    assert second - first == pytest.approx(2500)
    assert len(outcome.kind("armed")) == 1


@pytest.mark.parametrize(
    ("threshold_uv", "least_us", "most_us"), [(-10, 140, 200), (-40, 420, 480)]
)
def test_the_time_from_a_spike_s_onset_is_as_the_manual_states(threshold_uv, least_us, most_us):
    stim = protocol("hv", answer(channel=0, threshold_uv=threshold_uv))
    for onset_us in range(500, 565, 5):
        with rig("model", source=spikes(onset_us / 1000), warm=True, ideal=True) as board:
            taken_us = board.run(stim, 0.002).currents[0].time_us - onset_us
        assert least_us <= round(taken_us) <= most_us
