"""Readies Verilog that the product made for a cocotb bench."""

import re
from pathlib import Path

CELLS = Path(__file__).with_name("cells.v")
#: What ``tests.benches.ethernet.Link`` drives.
CLOCKING = ("clk", "rst", "eth_rx_clk", "eth_rx_rst", "eth_tx_clk", "eth_tx_rst")
PHY_CLOCKS = {"rx_clk": "eth_rx_clk", "clk": "eth_rx_clk", "tx_clk": "eth_tx_clk"}


def wrap(source, top, rename=lambda way, port: port, inputs=()):
    """``source``, under a module ``under_test`` that has the same ports by other names."""
    body = source.split(f"module {top}(")[1].split("endmodule")[0]
    found = re.findall(r"^ +(input|output|inout) (\[\d+:0\] )?(\w+);", body, re.M)
    names = {port: rename(way, port) for way, _, port in found}
    declared = dict.fromkeys(inputs, "input ")
    for way, bits, port in found:
        declared[names[port]] = f"{'input' if way == 'input' else 'output'} {bits}"
    lines = [
        f"module under_test({', '.join(declared)});",
        *(f"  {kind}{name};" for name, kind in declared.items()),
        f"  {top} dut({', '.join(f'.{port}({name})' for port, name in names.items())});",
        "endmodule",
    ]
    return "\n".join([*lines, source])


def board(source):
    """A board's whole top, with its PHY's pins named as ``Link`` expects."""

    def rename(way, port):
        name = port.removesuffix("__io")
        phy_pin = re.fullmatch(r"eth_\w+_0__(\w+)", name)
        if not phy_pin:
            return name.removesuffix("_0") if name.startswith(("chip", "stim")) else name
        if way == "input" and phy_pin[1] in PHY_CLOCKS:
            return PHY_CLOCKS[phy_pin[1]]
        return f"pins__{phy_pin[1].replace('ctrl', 'ctl')}"

    # Nothing but the FPGA drives an open-drain pin in these benches.
    source = re.sub(r"^( +)inout ", r"\1output ", source, flags=re.M)
    return wrap(source, "top", rename, CLOCKING) + CELLS.read_text()
