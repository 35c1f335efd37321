"""Reading a chip description."""

import re

import pytest

from nervelink import NervelinkError, load_chip
from nervelink_firmware.chips.description import BUILT_IN


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "Upgrade nervelink"),
        ("version = 1", "", "version is missing"),
        ("noise_uvrms =", "noise_uv =", "Did you mean noise_uvrms?"),
        ("noise_uvrms = 2.12", "noise_uvrms = nan", "noise_uvrms is nan"),
        ("noise_uvrms = 2.12", "noise_uvrms = -1", "noise_uvrms is -1"),
        ("noise_uvrms = 2.12", "noise_uvrms = 2,12", "not valid TOML"),
        ("noise_uvrms = 2.12", "noise_uvrms = true", "noise_uvrms: true is no number"),
        ("mode = 0", "mode = 4", "spi.mode is 4"),
        ("data_bits = 16", "data_bits = 24", "data_bits must be 16"),
        ("lsb = 10, width = 1", "lsb = 7, width = 1", "gain and bypass overlap"),
        ("lsb = 8, width = 2", "lsb = 15, width = 2", "past bit 15"),
        ("bypass = { register = 0", "bypass = { register = 7", "read-only register"),
        ("gain_table_db = []", "gain_table_db = [40, 50]", "needs 256 entries"),
        ('assumed = ["mode"', 'assumed = ["mood"', "names mood"),
    ],
)
def test_a_faulty_description_is_refused_in_one_line(edited_chip, old, new, message):
    path = edited_chip({old: new})
    with pytest.raises(NervelinkError, match=re.escape(message)) as error:
        load_chip(path)
    assert path.name in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_description_pasted_and_saved_on_windows_reads_the_same(new_path, encoding):
    text = "# 2.12 µV\n" + BUILT_IN.read_text(encoding="utf-8").replace(" = ", "\xa0= ")
    (path := new_path(".toml")).write_text(text, encoding, errors="replace", newline="\r\n")
    assert load_chip(path) == load_chip()
