"""What every kind of TOML file has in common."""

import pytest

from nervelink import NervelinkError, load_chip, load_protocol
from nervelink_firmware.chips.description import BUILT_IN


def test_a_code_page_is_not_guessed_for_a_chips_name(tmp_path):
    text = BUILT_IN.read_text("utf-8").replace('"cagliari"', '"Łódź"')
    (path := tmp_path / "chip.toml").write_text(text, "cp1250", errors="replace")
    with pytest.raises(NervelinkError, match=r"unknown code page\. Save it as UTF-8"):
        load_chip(path)
    path.write_text(text, "utf-8-sig")
    assert load_chip(path).name == "Łódź"


def test_a_line_that_is_no_toml_is_quoted(tmp_path):
    (path := tmp_path / "pasted.toml").write_text('\n```toml\nstimulator = "hv"\n```\n')
    with pytest.raises(NervelinkError, match=r"line 2, column 1\), in '```toml'"):
        load_protocol(path)
