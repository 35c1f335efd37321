"""The warning that an output will saturate, against the simulator's frame-by-frame circuit."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from nervelink import Protocol, Train, check_protocol
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_sim.models.stimulators import ANODIC, CATHODIC, Drive, StimulatorsModel
from tests.support.tone_board import virtual_board
from tests.system.stimulation.rig import rig

UNEVEN = {"electrodes": [0], "amplitude_ua": 412.5, "phase_us": 100, "second_phase_us": 300}
LOW = Protocol(stimulator="lv", trains=[Train(**UNEVEN)])
CROWD = Protocol(
    stimulator="hv", trains=[Train(electrodes=range(8), amplitude_ua=300, phase_us=150)]
)


def simulated_nc(plan):
    """What the first train's first electrode gets in each phase of one pulse."""
    each, high = plan.trains[0], plan.protocol.stimulator == "hv"
    targets_v = (plan.chip.stimulator.boosters.voltages_v[plan.booster_code] * high,) * 2
    model, spans = StimulatorsModel(plan.chip, plan.load_kohm), []
    model.set(0, Drive(targets_v=targets_v))
    model.run(start := model.charged_frame(10**6) if high else 1)
    for start_us, end_us, currents_ua in each.phases(0):
        by_electrode = dict(zip(each.train.electrodes, currents_ua, strict=True))
        outputs = {
            f"{plan.protocol.stimulator}_ua": tuple(by_electrode.get(n, 0.0) for n in range(8))
        }
        spans.append([round(us * FRAME_HZ / 1e6) for us in (start_us, end_us)])
        booster = ANODIC if currents_ua[0] > 0 else CATHODIC
        model.set(start + spans[-1][0], Drive(**outputs, booster=booster, targets_v=targets_v))
        model.set(start + spans[-1][1], Drive(targets_v=targets_v))
    delivered_ua = model.run(spans[-1][1])[0][:, each.train.electrodes[0]]
    return [delivered_ua[first:end].sum() * 1e3 / FRAME_HZ for first, end in spans]


@pytest.mark.parametrize("stim", [LOW, CROWD])
def test_the_charge_that_is_foretold_is_what_the_simulator_delivers(stim):
    plan = check_protocol(stim)
    assert plan.warnings
    assert plan.shortfalls[0].delivered_nc == pytest.approx(simulated_nc(plan), abs=0.5)


@given(
    st.sampled_from([("hv", 10, 31), ("lv", 27.5, 15)]).flatmap(
        lambda chip: st.tuples(st.just(chip[0]), st.integers(1, chip[2]).map(lambda n: n * chip[1]))
    ),
    st.integers(1, 8),
    st.integers(10, 140),
    st.sampled_from([None, 1, 10, 50]),
)
def test_a_pulse_that_loses_a_fiftieth_of_its_charge_is_warned_of(output, count, us, load_kohm):
    stimulator, ua = output
    assume(ua * us <= 45_000)
    train = Train(electrodes=range(count), amplitude_ua=ua, phase_us=us)
    plan = check_protocol(Protocol(stimulator=stimulator, trains=[train]), load_kohm=load_kohm)
    share = np.abs(simulated_nc(plan)).sum() / (2 * ua * us / 1000)
    assert plan.warnings or share > 0.98
    assert not plan.warnings or share < 0.9999 or plan.shortfalls[0].missing_nc < 0.5


@pytest.fixture
def file(tmp_path):
    lines = [f"{key} = {value}" for key, value in UNEVEN.items()]
    (path := tmp_path / "low.toml").write_text(
        "\n".join(['stimulator = "lv"', "[[train]]", *lines])
    )
    return path


def test_every_command_that_stimulates_says_what_charge_is_left(cli, file, new_path):
    said = "gets -14.9 and +39.9 nC in place of -41.2 and +41.2, which leaves 25.1 nC behind"
    assert said in cli("stim", "check", file).out
    assert said in json.loads(cli("stim", "check", file, "--json").out)["warnings"][0]
    assert "nC behind" not in cli("stim", "check", file, "--load-kohm", 1).out
    with virtual_board() as board:
        brief = ("--seconds", 0.02, "--stim", file, "-o")
        for arguments in (
            ("stim", "run", file, "--device", board.address),
            ("record", "--device", board.address, *brief, new_path()),
            ("simulate", "--engine", "model", *brief, new_path()),
        ):
            printed = cli(*arguments)
            assert " ".join((printed.out + printed.err).split()).count(said) >= 1, arguments


@pytest.mark.parametrize("stim", [LOW, CROWD])
def test_a_script_is_warned_before_the_board_is_armed(stim, new_path):
    with rig("model") as board, warnings.catch_warnings():
        warnings.simplefilter("error")
        for call in (
            lambda: board.device.stimulate(stim),
            lambda: board.device.record(new_path(), 0.01, stim=stim),
            lambda: board.device.stimulator.start(stim),
        ):
            with pytest.raises(UserWarning, match="nC behind"):
                call()
            assert not board.device.stimulator.status().armed
        assert board.engine.take_currents() == []
