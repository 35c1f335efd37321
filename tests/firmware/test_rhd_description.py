"""The RHD2000's registers, against what Intan's own program, RHX 3.4.0, works out."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.frontends.rhd.description import PARTS, Headstages, Settings
from nervelink_firmware.userfiles import validate

RHX = {
    (30_000, 1, 7500, 1): "DE 42 04 02 9C 40 80 00 16 80 17 80 2C 86",
    (20_000, 300, 5000, 300): "DE 42 04 02 93 40 80 00 21 80 25 80 0F 80",
    (2000, 10, 500, 5): "DE 60 28 02 96 40 80 00 1E 85 2B 86 05 81",
}
ONE = Headstages(PARTS["rhd2132"])


@pytest.mark.parametrize(("part", "power_registers"), [("rhd2132", 4), ("rhd2164", 8)])
@pytest.mark.parametrize("values", RHX)
def test_the_registers_are_those_of_intan_s_program(values, part, power_registers):
    settings = Settings(**dict(zip(Settings.model_fields, values, strict=True)))
    expected = bytes.fromhex(RHX[values] + "FF" * power_registers)
    assert bytes(Headstages(PARTS[part]).registers(settings)) == expected


@given(st.floats(100, 19_000), st.floats(1.02, 1.05))
def test_a_higher_upper_corner_never_takes_more_ohms(high_hz, ratio):
    def ohms(corner_hz):
        fine, coarse = ONE.registers(Settings(high_hz=corner_hz))[8:10]
        assert fine < 64 and 0x80 <= coarse < 0xA0
        return 600 * fine + 29_400 * (coarse & 31)

    assert ohms(high_hz * ratio) <= ohms(high_hz)


def test_the_lowest_corner_takes_the_extra_resistor_and_the_dsp_can_be_off():
    registers = ONE.registers(Settings(low_hz=0.1, dsp_hz=0))
    assert registers[13] & 0x40 and registers[4] == 0x80


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"rate_hz": 30_001}, "30000"),
        ({"low_hz": 400, "high_hz": 300}, "below high_hz"),
        ({"dsp_hz": 9000}, "from 0.097 to 2206"),
    ],
)
def test_a_setting_that_the_chip_lacks_is_refused(values, words):
    with pytest.raises(NervelinkError, match=words):
        validate(Settings, values, "--set")


def test_too_many_wrong_missing_and_mixed_chips_are_named():
    with pytest.raises(NervelinkError, match="1 to 2"):
        Headstages(PARTS["rhd2164"], 3)
    two = Headstages(PARTS["rhd2132"], 2)
    assert two.complaint([1, 1]) is None
    assert "chip 1 does not answer" in two.complaint([1, 0])
    assert "chip 0 is an RHD2164" in two.complaint([4, 4])
    assert "of one kind" in two.complaint([1, 2])


def test_the_description_needs_no_amaranth():
    script = f"import sys, {Settings.__module__}; sys.exit('amaranth' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
