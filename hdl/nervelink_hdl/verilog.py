"""What everything that turns a design into Verilog needs."""

import re

from amaranth import Const, Value
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring

_ZEROED_MEMORY = re.compile(r"  initial begin\n(?: +\S+ ?\[\d+\] = \d+'[dh]0+;\n)+  end\n")


def ports_of(design: wiring.Component) -> dict[str, tuple[Value, PortDirection]]:
    """By Amaranth's name for each: its member's path, joined by ``__``.

    A stream that is always ready has a constant for a member, and that is no port.
    """
    directions = {wiring.In: PortDirection.Input, wiring.Out: PortDirection.Output}
    return {
        "__".join(map(str, path)): (Value.cast(value), directions[member.flow])
        for path, member, value in design.signature.flatten(design)
        if not isinstance(value, Const)
    }


def without_zeroed_memories(source: str) -> str:
    """Memories start at zero anyway, and a statement for each word takes a tool minutes to read."""
    return _ZEROED_MEMORY.sub("", source)
