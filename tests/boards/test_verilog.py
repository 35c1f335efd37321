import re
import subprocess

import pytest

from tests.support.toolchain import VERILATOR_ROOT


def lint(path, top):
    """Verilator refuses a file that needs a module from elsewhere."""
    command = [VERILATOR_ROOT / "bin" / "verilator_bin", "--lint-only", "--top-module", top]
    quiet = ["-Wno-fatal", "-Wno-lint", "-Wno-style", "--default-language", "1364-2001"]
    subprocess.run([*command, *quiet, path], env={"VERILATOR_ROOT": VERILATOR_ROOT}, check=True)


def test_the_decimator_is_plain_verilog_with_its_ports_explained(cli, tmp_path):
    path = tmp_path / "new" / "filter.v"
    cli("verilog", "decimator", "-o", path)
    lint(path, "nervelink_decimator")
    assert "// o__payload:\n//     [5:0] flags\n//     [31:6] value\n" in path.read_text()


@pytest.mark.slow
def test_the_core_is_plain_verilog_with_its_phys_pins(cli, tmp_path):
    (tmp_path / "core.v").write_text(text := cli("verilog", "--phy", "rmii").out)
    lint(tmp_path / "core.v", "nervelink_core")
    ports = re.search(r"module nervelink_core\((.*?)\);", text, re.S)[1]
    assert {"clk", "eth_rx_clk", "ethernet__crs_dv", "chip__miso"} <= set(re.findall(r"\w+", ports))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["filter"], "Choose core or decimator"),
        (["--phy", "gmii"], "Choose mii, rmii, rgmii"),
        (["decimator", "--emulator"], "takes no option"),
        (["-o", __file__], "exists"),
    ],
)
def test_a_bad_request_is_refused(cli, arguments, words):
    assert words in cli("verilog", *arguments, status=1).error
