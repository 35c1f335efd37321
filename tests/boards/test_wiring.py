import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from docs.generate import DOCS
from docs.generate.boards import pin_table
from nervelink_boards.catalogue import find_board
from nervelink_boards.project import Project
from nervelink_boards.wiring import board_pins
from nervelink_firmware.errors import NervelinkError


def wiring(folder, text, board="arty-a7", **options):
    path = folder / "wiring.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    project = Project(board=find_board(board), wiring_file=path, **options)
    return {str(wire): pin.ball for wire, pin in project.wiring.items()}


def test_a_file_moves_the_pins_that_it_names_and_no_others(tmp_path):
    pins = wiring(tmp_path, '[chip]\nsck = "JB.1"\ncs_n = "JB.4"\n[panel]\ninputs = "none"\n')
    assert (pins["chip.sck"], pins["chip.cs_n"], pins["chip.mosi"]) == ("E15", "C15", "E16")
    assert not [name for name in pins if "inputs" in name]


@pytest.mark.parametrize("name", ["JD.1", "jd1", "JD-1", " JD 1 ", "D4", "d4"])
def test_a_pin_goes_by_its_label_however_spelt_or_by_its_ball(tmp_path, name):
    assert wiring(tmp_path, f'[panel]\nmarker = "{name}"')["panel.marker"] == "D4"


def test_a_file_saved_on_windows_reads_like_any_other(tmp_path):
    text = codecs.BOM_UTF16_LE + '[Panel]\r\nMarker = "JD.1"\r\n'.encode("utf-16-le")
    assert wiring(tmp_path, text)["panel.marker"] == "D4"


@pytest.mark.parametrize(
    ("board", "text", "words"),
    [
        ("arty-a7", '[chip]\nsck = "JE.1"', "chip.sck: arty-a7 has no signal pin 'JE.1'"),
        ("arty-a7", '[chip]\nsck = "JA.5"', "has no signal pin 'JA.5'"),
        ("arty-a7", '[chip]\nsck = "JC.1"\nmosi = "U12"', "JC.1 (U12), which is already that of"),
        ("arty-a7", '[chip]\nsck = "JA.7"', "the default for panel.marker. Move that too"),
        ("arty-s7", '[chip]\nsck = "CK.IO41"', "the default for panel.inputs[0]"),
        ("arty-s7", '[chip]\nsck = "JB.9"', "JB.9 (N15), which is already the Ethernet PHY's"),
        ("arty-a7", '[panel]\nmarker = "SW1"', "cannot drive the switch SW1"),
        ("arty-a7", '[chip]\nsclk = "JC.1"', "unknown key chip.sclk. Did you mean sck?"),
        ("arty-a7", '[chips]\nsck = "JC.1"', "Did you mean chip?"),
        ("arty-a7", '[panel]\ninputs = ["JC.1"]', "panel.inputs takes a list of 4 pins"),
        ("arty-a7", "[chip]\nsck = 4", "chip.sck takes one pin, in quotes"),
        ("arty-a7", 'chip = "JC"', "chip is 'JC'"),
        ("arty-a7", '[stimulator]\nsck = "none"', "stimulator.sck has no pin"),
        ("arty-a7", '[panel]\narm_switch = ""', "has no signal pin ''"),
        ("arty-a7", "", "names no pins"),
        ("spartan3e-1600", '[panel]\nmarker = "W1"', "no signal pin 'W1'"),
        ("spartan3e-1600", '[panel]\nmarker = "R14"', "R14, which is already an LED's"),
        ("spartan3e-1600", '[panel]\nmarker = "C9"', "already the clock's"),
    ],
)
def test_a_fault_is_refused_by_name(tmp_path, board, text, words):
    with pytest.raises(NervelinkError) as refusal:
        wiring(tmp_path, text, board)
    assert words in str(refusal.value)


def test_the_test_boards_pins_are_free_until_it_is_built_in(tmp_path):
    text = '[panel]\nmarker = "CK.IO0"'
    assert wiring(tmp_path, text)["panel.marker"] == "V15"
    with pytest.raises(NervelinkError, match="default for test_board"):
        wiring(tmp_path, text, test_board=True)


_ARTY = find_board("arty-s7")
_LABELS = [pin.label for pin in board_pins(_ARTY, _ARTY.part().platform())]


@given(st.lists(st.sampled_from(_LABELS), min_size=4, max_size=4))
def test_no_wiring_that_is_accepted_uses_a_ball_twice(tmp_path_factory, labels):
    try:
        pins = wiring(tmp_path_factory.getbasetemp(), f"[panel]\ninputs = {labels}", "arty-s7")
    except NervelinkError as refusal:
        assert any(label in str(refusal) for label in labels)
    else:
        ethernet = {"P17", "P18", "R18", "P14", "P15", "N15", "P16"}
        assert len(set(pins.values()) - ethernet) == len(pins)


def test_the_manual_has_todays_pin_table():
    page = (DOCS / "boards.md").read_text(encoding="utf-8")
    assert pin_table() in page, "run `python -m docs.generate.boards --pins`"


def test_a_file_from_before_the_enable_pin_may_keep_its_use_of_that_pin(tmp_path):
    ball = wiring(tmp_path, '[panel]\nmarker = "none"')["panel.stim_enable"]
    pins = wiring(tmp_path, f'[panel]\nmarker = "{ball}"')
    assert pins["panel.marker"] == ball
    assert "panel.stim_enable" not in pins and "panel.heartbeat" in pins
