"""The command, with scripts in place of the tools. They write reports in the real tools' layout."""

import json
import shutil
import subprocess

import pytest

from nervelink_boards.project import Project

CELLS = {"LUT4": 100, "RAM32M": 2, "FDRE": 50, "DSP48E1": 8, "RAMB36E1": 3, "CARRY4": 9}

#: Takes any command, and answers the queries of the timing check.
VIVADO = r"""
proc unknown args {}
proc quit {} exit
proc get_clocks args { return {clk100_0__io clocks_0 eth_mii_0__rx_clk__io} }
proc get_timing_paths args { expr {"clk100_0__io" in $args ? "" : [lindex $args end]} }
proc get_property {name of} {
    if {$name eq "PERIOD"} { return [expr {$of eq "clocks_0" ? "12.500" : "40.000"}] }
    dict get {clocks_0 SETUP -setup SETUP -hold HOLD eth_mii_0__rx_clk__io 35.0} $of
}
proc write {name text} { set file [open $name w]; puts $file $text; close $file }
proc report_utilization args {
    write [lindex $args end] "| Slice LUTs   | 5120 | 0 |\n| Slice Registers | 7001 |
| Block RAM Tile    | 14.5 |\n| DSPs      |   8 |"
}
proc write_bitstream args { write top.bit bits }
source top.tcl
"""

ISE_MAP = """\
  Number of Slice Registers:                 7,001 out of  54,576   12%
  Number of Slice LUTs:                      5,120 out of  27,288   18%
  Number of RAMB16BWERs:                        28 out of     116   24%
  Number of RAMB8BWERs:                          1 out of     232    1%
  Number of DSP48A1s:                            8 out of      58   13%
"""
ISE_TIMING = """\
Timing constraint: TSclk100_0__io = PERIOD TIMEGRP "PRDclk100_0__io" 10 ns HIGH 50%;
 Minimum period is   3.334ns.
Timing constraint: TS_eth_mii_0__rx_clk__io = PERIOD TIMEGRP
"domain_eth_mii_0__rx_clk__io" 40 ns HIGH 50%;
 Minimum period is   5.000ns.
Timing constraint: TS_clocks = PERIOD TIMEGRP "clocks" TSclk100_0__io / 0.8 HIGH
50%;
 Minimum period is  PERIOD_NSns.
"""


@pytest.fixture(autouse=True)
def quick(install, monkeypatch):
    """Each board's hollow project is converted once."""
    cells = json.dumps({"design": {"num_cells_by_type": CELLS}})
    yosys = install("yosys", f"""[ $1 = -V ] && echo Yosys 0.1 || echo '{cells}' > cells.json""")
    monkeypatch.setenv("YOSYS", str(yosys))
    convert = Project.files

    def files(project):
        key = project.board.name, project.seed
        _FILES[key] = _FILES.get(key) or convert(project)
        return _FILES[key]

    monkeypatch.setattr(Project, "files", files)


_FILES = {}
pytestmark = pytest.mark.usefixtures("hollow_core")


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def install_vivado(install, folder, setup="2.500", hold="0.050"):
    if not shutil.which("tclsh"):
        pytest.skip("needs tclsh")
    (folder / "vivado.tcl").write_text(VIVADO.replace("SETUP", setup).replace("HOLD", hold))
    install("vivado", f'[ $1 = -version ] && echo vivado v2024.2 || tclsh "{folder}/vivado.tcl"')


def install_ise(install, period_ns="10.000", verdict="All constraints were met."):
    def writes(file, text):
        return f"[ $1 = -help ] && echo Release 14.7 && exit\ncat > {file} <<'END'\n{text}\nEND"

    install("xst", writes("top.ngc", ""))
    install("ngdbuild", writes("top.ngd", ""))
    install("map", writes("top_map.mrp", ISE_MAP))
    install("par", writes("top_par.par", verdict))
    install("trce", writes("top.twr", ISE_TIMING.replace("PERIOD_NS", period_ns)))
    install("bitgen", writes("top.bit", "bits"))


@pytest.mark.parametrize(("board", "tool"), [("arty-a7", "Vivado"), ("atlys", "ISE")])
def test_without_the_vendors_tool_a_build_fails_and_leaves_a_project_that_works_elsewhere(
    cli, install, tmp_path, board, tool
):
    folder = tmp_path / "a project"
    done = cli("build", "--board", board, "-o", folder, status=1)
    assert all(words in done.error for words in ("no bitstream was made", tool, "`sh build.sh`"))
    assert "108 of 2" in done.out
    report = report_in(folder)
    figures = ("luts", "flip_flops", "multipliers", "block_rams", "fmax_mhz", "bitstream")
    assert [report[name] for name in figures] == [108, 50, 8, 6, None, None]
    assert "holds no bitstream" in cli("flash", folder, status=1).error

    install_vivado(install, tmp_path) if tool == "Vivado" else install_ise(install)
    subprocess.run(["sh", folder / "build.sh"], check=True)
    assert "top.bit" in cli("flash", folder, "--dry-run").out


@pytest.mark.parametrize(("board", "tool"), [("arty-a7", "Vivado"), ("atlys", "ISE")])
def test_with_the_vendors_tool_the_report_has_its_figures(cli, install, tmp_path, board, tool):
    install_vivado(install, tmp_path) if tool == "Vivado" else install_ise(install)
    cli("build", "--board", board, "-o", tmp_path / "out")
    report = report_in(tmp_path / "out")
    figures = ("luts", "flip_flops", "multipliers", "block_rams", "fmax_mhz", "bitstream")
    assert [report[name] for name in figures] == [5120, 7001, 8, 29, 100, "top.bit"]
    assert report["counted_by"] == tool
    assert report["clocks"]["eth_mii_0__rx_clk__io"] == {"needed_mhz": 25, "fmax_mhz": 200}
    assert {"Yosys 0.1", "vivado v2024.2" if tool == "Vivado" else "Release 14.7"} <= set(
        report["tools"].values()
    )


@pytest.mark.parametrize(
    ("board", "fault", "words"),
    [
        ("arty-a7", {"setup": "-0.833"}, "reaches 75 MHz of 80"),
        ("arty-a7", {"hold": "-0.010"}, "-0.010 ns for hold"),
        ("atlys", {"period_ns": "13.333", "verdict": "1 constraint not met."}, "75 MHz of 80"),
        ("atlys", {"verdict": "1 constraint not met."}, "top.twr lists"),
    ],
)
def test_missed_timing_fails_the_build_and_its_script(cli, install, tmp_path, board, fault, words):
    install_ise(install, **fault) if board == "atlys" else install_vivado(
        install, tmp_path, **fault
    )
    folder = tmp_path / "out"
    done = cli("build", "--board", board, "-o", folder, status=1)
    assert "timing was missed" in done.error and words in done.error
    assert report_in(folder)["bitstream"] is None
    assert subprocess.run(["sh", folder / "build.sh"], capture_output=True).returncode
    assert not (folder / "top.bit").exists()


@pytest.mark.parametrize(
    ("fmax_mhz", "crossing_ns", "words"),
    [(79, 3, "system clock reaches 79 MHz of 80"), (120, 13, "crossing takes 13.0 ns")],
)
def test_missed_timing_fails_an_ecp5_build(
    cli, install, monkeypatch, tmp_path, fmax_mhz, crossing_ns, words
):
    kinds = ("TRELLIS_COMB", "TRELLIS_RAMW", "TRELLIS_FF", "MULT18X18D", "DP16KD")
    routed = {
        "utilization": {kind: {"used": 1} for kind in kinds},
        "fmax": {"$glbnet$clk": {"achieved": fmax_mhz, "constraint": 80}},
        "critical_paths": [
            {"from": "posedge clk", "to": "posedge rx", "path": [{"delay": crossing_ns}]}
        ],
    }
    router = install("nextpnr-ecp5", f"echo '{json.dumps(routed)}' > routed.json")
    monkeypatch.setenv("NEXTPNR_ECP5", str(router))
    done = cli(
        "build", "--board", "ecpix5", "--part", "45f", "--seed", 7, "-o", tmp_path / "out", status=1
    )
    assert words in done.error
    assert any("--um5g-45k" in call and "--seed 7" in call for call in install.calls())
    assert report_in(tmp_path / "out")["fmax_mhz"] == fmax_mhz
    assert not (tmp_path / "out" / "top.bit").exists()


def test_a_tool_that_fails_is_quoted(cli, install, tmp_path):
    install_ise(install)
    install("map", "echo 'ERROR:Security:11 - No license was found.'; exit 2")
    done = cli("build", "--board", "atlys", "-o", tmp_path / "out", status=1)
    assert "map failed: ERROR:Security:11 - No license was found. See" in done.error


def test_a_design_that_does_not_fit_fails(cli, install, tmp_path):
    cells = json.dumps({"design": {"num_cells_by_type": {"RAMB16BWER": 117}}})
    install("yosys", f"echo '{cells}' > cells.json")
    done = cli("build", "--board", "atlys", "--synth-only", "-o", tmp_path / "out", status=1)
    assert "117 block RAMs, and the XC6SLX45 has 116" in done.error


def test_a_board_without_pins_for_the_chips_is_mapped_but_gets_no_constraints(cli, tmp_path):
    folder = tmp_path / "out"
    assert "--wiring" in cli("build", "--board", "spartan3e-1600", "-o", folder, status=1).error
    assert not folder.exists()
    cli("build", "--board", "spartan3e-1600", "--synth-only", "-o", folder)
    assert "chip_miso_0__io" in (folder / "top.v").read_text()
    assert not list(folder.glob("*.ucf")) and report_in(folder)["command"] is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--board", "arty-a8"], "Did you mean arty-a7?"),
        (["--part", "25F"], "Choose LFE5UM5G-85F or LFE5UM5G-45F"),
        (["--part", "5F"], "has no part '5F'"),
        (["--ip", "192.168.77"], "no IPv4 address"),
        (["--ip", "224.0.0.1"], "cannot have the address"),
        (["--mac", "02:4e:4c"], "no MAC address"),
        (["--mac", "01:00:5e:00:00:01"], "multicast"),
        (["--wiring", "missing.toml"], "cannot read the wiring file"),
        (["--max-phase-us", "nan"], "phase_us cannot be nan"),
        (["--seed", "0"], "--seed"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(cli, tmp_path, options, words):
    status = 2 if "--seed" in options else 1  # the parser itself checks that one
    done = cli("build", "--board", "ecpix5", "-o", tmp_path / "out", *options, status=status)
    assert words in done.error
    assert not (tmp_path / "out").exists()


def test_a_folder_with_something_in_it_is_left_alone(cli, tmp_path):
    (tmp_path / "top.v").write_text("mine")
    assert "not empty" in cli("build", "--board", "atlys", "-o", tmp_path, status=1).error
    assert (tmp_path / "top.v").read_text() == "mine"


def test_the_list_of_boards_says_which_tools_were_found(cli, install):
    install("vivado")
    listed = {board["name"]: board for board in json.loads(cli("boards", "--json").out)}
    assert set(listed) == {"spartan3e-1600", "atlys", "arty-s7", "arty-a7", "ecpix5"}
    assert listed["arty-s7"]["bitstream"] == {"Vivado": True}
    assert listed["atlys"]["bitstream"] == {"ISE": False}
    assert "impact (not found) or xc3sprog (not found)" in cli("boards").out
    assert "chip.sck JB.4 (C15)" in " ".join(cli("boards", "arty-a7").out.split())
