"""Plain Verilog, with no vendor cells, for use in a flow of one's own."""

import inspect
from importlib.metadata import version

from amaranth.back import verilog
from amaranth.lib import data, wiring

from nervelink_firmware.config import CoreConfig
from nervelink_hdl.dsp.decimator import Decimator
from nervelink_hdl.verilog import ports_of

from .image import ADAPTERS, Image, Phy


def core_verilog(config: CoreConfig, phy: Phy) -> str:
    """The module ``nervelink_core``: all that a board runs, but its clocks and I/O cells."""
    return _convert(Image(config, phy), "nervelink_core", ADAPTERS[phy.kind])


def decimator(config: CoreConfig) -> Decimator:
    return Decimator(initial=config.coefficients, words=config.words, lanes=config.lanes)


def decimator_verilog(config: CoreConfig) -> str:
    """The module ``nervelink_decimator``. It starts with the default band and ratio."""
    return _convert(decimator(config), "nervelink_decimator")


def _convert(design: wiring.Component, name: str, *related: type) -> str:
    """The header is the design's own documentation, and the fields of each packed port."""
    notes = [
        f"Made by nervelink {version('nervelink')}, under the BSD 2-clause licence. Do not edit.",
        "A port's name is its member's path, joined by `__`. Resets are synchronous and high.",
    ]
    for described in (type(design), *related):
        notes += ["", f"{described.__name__}: {inspect.getdoc(described)}"]
    for path, member, _ in design.signature.flatten(design):
        if isinstance(member.shape, data.Layout):
            notes += ["", f"{'__'.join(map(str, path))}:"]
            notes += [f"    [{f.offset + f.width - 1}:{f.offset}] {key}" for key, f in member.shape]
    text = "\n".join(notes).replace("``", "`").replace("×", "x")
    header = "".join(f"// {line}".rstrip() + "\n" for line in text.splitlines())
    source: str = verilog.convert(
        design, name=name, ports=ports_of(design), emit_src=False, strip_internal_attrs=True
    )
    return header + "\n" + source
