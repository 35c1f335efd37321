import re

import pytest

from docs.generate import DOCS
from nervelink_boards.catalogue import all_boards, find_board
from nervelink_boards.project import Project
from tests.boards import constraints


@pytest.fixture(scope="module")
def projects():
    return {}


@pytest.fixture(params=all_boards())
def project(request, projects, hollow_core, tmp_path):
    """A board's project with every pin that it has a default for, and its files."""
    board = find_board(request.param)
    if board.name not in projects:
        wiring = tmp_path / "wiring.toml"
        wiring.write_text(constraints.SPARTAN3E_WIRING)
        options = {"wiring_file": wiring} if board.balls else {"test_board": True}
        made = Project(board=board, **options)
        projects[board.name] = made, made.files()
    return projects[board.name]


def test_constraints_name_only_ports_that_exist_and_give_each_a_pin_and_a_standard(project):
    made, files = project
    pins = constraints.check(files)
    for wire, pin in made.wiring.items():
        assert pins[f"{wire.group}_{wire.line.name}_{wire.bit}__io"] == pin.ball


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.replace("chip_sck_0", "chip_clock_0"),
        lambda text: re.sub(
            r".*(?=.*chip_sck_0)(IOSTANDARD|IOBUF).*|.*chip_sck_0.*IOST.*", "", text
        ),
        lambda text: re.sub(r".*(create_clock|FREQUENCY|PERIOD).*eth_.*", "", text),
    ],
    ids=["unknown port", "no standard", "no period"],
)
def test_the_check_of_constraints_notices_a_fault(project, spoil):
    made, files = project
    name = made.board.family.flow.constraints
    with pytest.raises(AssertionError):
        constraints.check({**files, name: spoil(files[name])})


def test_the_clock_generator_makes_80_mhz_within_its_oscillators_range(project):
    made, files = project
    source = files[made.board.family.flow.source]

    def parameter(name):
        return int(re.search(rf"\b{name}(?:\(32'[sd]+| )(\d+)", source)[1])

    source_mhz = made.part.platform().default_clk_frequency / 1e6
    if "DCM_SP" in source:
        assert source_mhz * parameter("CLKFX_MULTIPLY") / parameter("CLKFX_DIVIDE") == 80
    elif "EHXPLLL" in source:
        assert source_mhz / parameter("CLKI_DIV") * parameter("CLKFB_DIV") == 80
        assert 400 <= 80 * parameter("CLKOP_DIV") <= 800
    else:
        vco_mhz = source_mhz * parameter("CLKFBOUT_MULT")
        assert vco_mhz / parameter("CLKOUT0_DIVIDE") == 80
        assert (800 < vco_mhz < 1600) if "PLLE2" in source else (400 < vco_mhz < 1000)
        if made.board.name == "arty-a7":
            assert vco_mhz / parameter("CLKOUT1_DIVIDE") == 25


def test_the_arm_switch_is_a_slide_switch_or_is_pulled_down(project):
    made, files = project
    (pin,) = (pin for wire, pin in made.wiring.items() if wire.line.name == "arm_switch")
    lines = files[made.board.family.flow.constraints].splitlines()
    pulled_down = any("panel_arm_switch" in line and "DOWN" in line for line in lines)
    assert pin.is_switch != pulled_down


def test_a_project_holds_no_path_of_the_machine_that_made_it(project):
    _, files = project
    assert not [name for name, text in files.items() if re.search(r"\w\.py\b", text)]


def test_the_identity_changes_with_any_option_that_changes_the_design(tmp_path):
    (tmp_path / "moved.toml").write_text('[panel]\nmarker = "JD.1"\n')
    choices = [
        {},
        {"emulator": True},
        {"test_board": True},
        {"part_name": "100T"},
        {"mac": 0x020000000002},
        {"wiring_file": tmp_path / "moved.toml"},
    ]

    def identities():
        return [Project(board=find_board("arty-a7"), **each).config.build_id for each in choices]

    assert len(set(identities())) == len(choices)
    assert identities() == identities()


def test_the_manuals_new_board_and_wiring_file_give_sound_projects(hollow_core, tmp_path):
    page = (DOCS / "boards.md").read_text(encoding="utf-8")
    module = {"__package__": "nervelink_boards.catalogue"}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], module)
    assert constraints.check(Project(board=module["BOARD"]).files())["chip_sck_0__io"] == "N14"

    (tmp_path / "wiring.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    project = Project(board=find_board("arty-a7"), wiring_file=tmp_path / "wiring.toml")
    assert "JC.4 (V11)" in map(str, project.wiring.values())
