"""A whole design as one Verilog module."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from amaranth import Fragment
from amaranth.hdl import _ir as ir
from amaranth.hdl import _nir as nir
from amaranth.lib import wiring

from nervelink_hdl.verilog import ports_of

from .domain import Domain
from .process import wire


def convert(
    design: wiring.Component, *, name: str, restless: Collection[str] = (), toggled: bool = False
) -> str:
    """SystemVerilog with the same ports as ``amaranth.back.verilog.convert`` gives.

    ``restless`` names the submodules that change in nearly every clock, and so are not worth
    watching for a chance to skip them. It affects speed alone. With ``toggled``, every change of
    a clock input stands for a whole cycle, which halves the calls to the simulator.
    """
    netlist = ir.build_netlist(Fragment.get(design, None), ports_of(design), name=name)
    paths = (re.sub(r"\$\d+", "", f".{'.'.join(module.name)}.") for module in netlist.modules)
    numbers = {n for n, path in enumerate(paths) if any(f".{each}." in path for each in restless)}
    return "\n".join(_module(netlist.cells, name, numbers, toggled)) + "\n"


def _module(cells: list[Any], name: str, restless: set[int], toggled: bool) -> Iterator[str]:
    top = cells[0]
    ports = [f"input [{width - 1}:0] {port}" for port, (_, width) in top.ports_i.items() if width]
    ports += [f"output [{len(nets) - 1}:0] {port}" for port, nets in top.ports_o.items() if nets]
    yield f"module {name}({', '.join(ports)});"

    clocked: dict[tuple[str, int, int], list[int]] = {}
    for index, cell in enumerate(cells):
        yield from _storage(cell, index)
        if isinstance(cell, nir.FlipFlop | nir.SyncReadPort | nir.SyncWritePort):
            if toggled and (cell.clk_edge != "pos" or cell.clk.is_const or cell.clk.cell):
                raise ValueError("to be toggled, every clock must be an input, and act as it rises")
            edge = "edge" if toggled else f"{cell.clk_edge}edge"
            clocked.setdefault((edge, cell.clk, getattr(cell, "arst", 0)), []).append(index)
    domains = [Domain(cells, members, *key) for key, members in clocked.items()]
    shared = {register for domain in domains for register in domain.foreign_reads}
    for number, domain in enumerate(domains):
        yield from domain.lines(f"d{number}", shared, restless)

    for port, nets in top.ports_o.items():
        if nets:
            yield from wire(cells, f"{port}_value", tuple(nets))
            yield f"assign {port} = {port}_value;"
    yield "endmodule"


def _storage(cell: Any, index: int) -> Iterator[str]:
    if isinstance(cell, nir.FlipFlop) and cell.data:
        yield f"reg [{len(cell.data) - 1}:0] r{index} = {len(cell.data)}'h{cell.init:x};"
    elif isinstance(cell, nir.SyncReadPort):
        yield f"reg [{cell.width - 1}:0] r{index} = 0;"
    elif isinstance(cell, nir.Memory):
        yield f"bit [{cell.width - 1}:0] m{index} [{cell.depth}];"
        for address, word in enumerate(cell.init):
            if word := word % 2**cell.width:
                yield f"initial m{index}[{address}] = {cell.width}'h{word:x};"
