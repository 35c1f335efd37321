"""Reads a project as the vendor's tools would, without the code that wrote it."""

import re

#: Free balls for the tests' sake. They are not the headers of the real board.
SPARTAN3E_WIRING = '[chip]\ncs_n = "B4"\nmosi = "A4"\nmiso = "D5"\nsck = "C5"\n'


def ports(files):
    """Every bit of the top module's ports."""
    if "top.v" in files:
        body = files["top.v"].split("module top(")[1].split("endmodule")[0]
        found = re.findall(r"^ +(?:input|output|inout) (?:\[(\d+):0\] )?(\w+);", body, re.M)
        widths = {name: int(top or 0) + 1 for top, name in found}
    else:
        body = files["top.il"].split("module \\top\n")[1].split("\nend\n")[0]
        found = re.findall(r"wire width (\d+) (?:input|output|inout) \d+ +\\(\w+)", body)
        widths = {name: int(width) for width, name in found}
    return {
        f"{name}[{bit}]" if width > 1 else name
        for name, width in widths.items()
        for bit in range(width)
    }


def read(files):
    """Each port's pin, each port's I/O standard, every port that is named, and the clocks."""
    (name,) = (name for name in files if name.endswith((".ucf", ".xdc", ".lpf")))
    text = re.sub(r"#.*", "", files[name])
    if name.endswith(".ucf"):
        text = text.replace("<", "[").replace(">", "]")
        pins = re.findall(r'NET "(\S+)" LOC=(\w+);', text)
        standards = re.findall(r'NET "(\S+)" IOSTANDARD=(\w+);', text)
        named = set(re.findall(r'(?:NET|BEFORE|AFTER) "(\S+)"', text))
        groups = {group: net for net, group in re.findall(r'NET "(\S+)" TNM_NET="(\S+)"', text)}
        assert set(re.findall(r'(?:FROM|TO|PERIOD) "(\S+)"', text)) <= set(groups)
        clocks = {groups[group] for group in re.findall(r'PERIOD "(\S+)"', text)}
        # The one net that is no port has to be one that the synthesiser keeps.
        assert re.search(r'keep = "TRUE" \*\)\s+wire system_clk;', files["top.v"])
        named.remove("system_clk")
    elif name.endswith(".xdc"):
        text = re.sub(r'["{}\\]', "", text)
        port = r"\[get_(?:ports|nets) (\w+(?:\[\d+\])?)\]"
        pins = [found[::-1] for found in re.findall(rf"LOC (\w+) {port}", text)]
        standards = [found[::-1] for found in re.findall(rf"IOSTANDARD (\w+) {port}", text)]
        named = set(re.findall(port, text))
        assert len(re.findall(port, text)) == len(re.findall("get_ports|get_nets", text))
        created = dict(re.findall(rf"create_clock -name (\w+) -period \S+ {port}", text))
        used = re.findall(r"(?: -clock|get_clocks(?: -include_generated_clocks)?) (\w+)", text)
        assert set(used) <= set(created)
        clocks = set(created.values())
    else:
        pins = re.findall(r'LOCATE COMP "(\S+)" SITE "(\w+)";', text)
        standards = re.findall(r'IOBUF PORT "(\S+)".* IO_TYPE=(\w+)', text)
        named = set(re.findall(r'(?:COMP|PORT|NET) "(\S+)"', text))
        clocks = set(re.findall(r'FREQUENCY PORT "(\S+)"', text))
    assert len(dict(pins)) == len(pins)
    return dict(pins), dict(standards), named, clocks


def check(files):
    """Returns each port's pin."""
    pins, standards, named, clocks = read(files)
    existing = ports(files)
    assert len(existing) > 10
    assert named <= existing, "a constraint names a port that does not exist"
    assert set(pins) == set(standards) == existing, "a port has no pin or no I/O standard"
    assert len(set(pins.values())) == len(pins), "a pin is used twice"
    incoming = {port for port in existing if re.search(r"(^clk\d+_0|_clk)__io", port)}
    assert clocks == incoming - {"eth_rgmii_0__tx_clk__io"}, "a clock has no period"
    return pins
