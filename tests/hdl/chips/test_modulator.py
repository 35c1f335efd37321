import numpy as np
import pytest

from nervelink_firmware.chips import CHANNELS, load_chip
from nervelink_hdl.chips.modulator import INPUT_BITS, INPUT_FRACTION_BITS, Modulators
from nervelink_sim.models.modulators import ModulatorsModel
from tests.support.vectors import compiled

LOOP = load_chip().recording.modulator.loop
RAIL = 2 ** (INPUT_BITS - 1)


@pytest.fixture(scope="module")
def gateware():
    return compiled(Modulators(loop=LOOP, channels=CHANNELS))


def inputs_of(frames):
    """From silence to both rails, so that the integrators clip and recover."""
    volts = np.sin(np.arange(frames)[:, None] / 90) * [0, 1e-4, 0.1, 0.5, 0.75, 0.9, 2, 9]
    return np.clip(volts * 2**INPUT_FRACTION_BITS, -RAIL, RAIL - 1).astype(np.int32)


def modulate(gateware, inputs, period, clear_at=()):
    clock = np.arange(len(inputs) * period)
    stimulus = {f"inputs.{n}": inputs[:, n].repeat(period) for n in range(CHANNELS)}
    stimulus |= {"step": clock % period == 0, "clear": np.isin(clock, clear_at)}
    return gateware(len(clock), stimulus)["bits"][::period]


@pytest.mark.parametrize("period", [CHANNELS + 5, 40])
def test_the_gateware_equals_its_model_in_range_and_in_overload(gateware, period):
    inputs = inputs_of(3000)
    np.testing.assert_array_equal(
        modulate(gateware, inputs, period), ModulatorsModel(LOOP).run(inputs)
    )


def test_a_clear_in_any_clock_of_a_step_empties_the_integrators(gateware):
    inputs, period = inputs_of(300), CHANNELS + 5
    for clock in range(period):
        bits = modulate(gateware, inputs, period, clear_at=[99 * period + clock])
        np.testing.assert_array_equal(bits[100:], ModulatorsModel(LOOP).run(inputs[100:]))
