"""The warning of a load that saturates, against what the chips' model delivers."""

import numpy as np
import pytest

from nervelink import Protocol, check_protocol
from nervelink.simulation.loads import saturating_trains
from nervelink_sim.models.stimulators import Drive, StimulatorsModel


def falls_short(plan, load_kohm):
    (each,), rest = plan.trains, Drive(targets_v=(17, 17))
    model, set_ua = StimulatorsModel(plan.chip, load_kohm), np.zeros((1000, 8))
    model.set(0, rest)
    model.run(25_000)
    for phase, (start_us, end_us, currents_ua) in enumerate(each.phases(each.pulses - 1)):
        start, end = round(2 * start_us), round(2 * end_us)
        set_ua[start:end, each.train.electrodes] = currents_ua
        currents = {f"{plan.protocol.stimulator}_ua": tuple(set_ua[start])}
        bipolar = each.train.mode == "bipolar"
        model.set(25_000 + start, rest._replace(booster=phase % 2, bipolar=bipolar, **currents))
        model.set(25_000 + end, rest)
    return not np.allclose(model.run(1000)[0], set_ua)


@pytest.mark.parametrize(
    ("stimulator", "keys"),
    [
        ("hv", {"amplitude_ua": 200}),
        ("hv", {"amplitude_ua": 200, "mode": "bipolar"}),
        ("hv", {"amplitude_ua": 300, "electrodes": list(range(8))}),
        ("hv", {"amplitude_ua": 10, "ramp": {"step_ua": 100}, "pulses": 4, "rate_hz": 10}),
        ("lv", {"amplitude_ua": 110}),
        ("lv", {"amplitude_ua": 137.5}),
    ],
)
def test_the_warning_comes_when_the_model_delivers_less(stimulator, keys):
    train = {"electrodes": [0, 3], "phase_us": 100} | keys
    plan = check_protocol(Protocol(stimulator=stimulator, trains=[train]))
    loads_kohm = [None, 5, 25, 60, 100]
    warned = [bool(saturating_trains(plan, kohm)) for kohm in loads_kohm]
    assert warned == [falls_short(plan, kohm) for kohm in loads_kohm]
    assert any(warned) and not all(warned)
