"""Runs cocotb tests on an Amaranth design under Verilator.

A bench is a module of ``@cocotb.test()`` coroutines. An ordinary pytest test hands it, with the
design, to :func:`run_bench`.
"""

import functools
import os
import re
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import cocotb_tools.config
from amaranth.back import verilog
from cocotb_tools.runner import get_runner
from filelock import FileLock

from nervelink_hdl.verilog import without_zeroed_memories
from tests.support.toolchain import build_folder, compile_as_one, verilate

COCOTB_LIBRARIES = cocotb_tools.config.libs_dir
COCOTB_MAIN = cocotb_tools.config.share_dir / "lib" / "verilator" / "verilator.cpp"
TOP, INNER = "bench", "under_test"


def run_bench(design, module, folder, *, only=None, env=None):
    """Fails unless at least one cocotb test of ``module`` runs, and all that run pass.

    ``design`` is a ``wiring.Component``. Its members become the ports that the bench sees, with
    ``__`` between the parts of a path, beside ``clk`` and ``rst`` and the ``NAME_clk`` and
    ``NAME_rst`` of any other domain that it uses without defining. Resets act one clock late.
    It may also be Verilog, whose top module ``under_test`` declares its ports one to a line, as
    Amaranth does.

    ``folder`` takes the results, ``only`` is a regular expression that picks tests by name, and
    ``env`` passes settings in. A design may be run again, and is then not converted again.
    With ``WAVES=1`` in the environment, the folder also gets ``dump.vcd``.
    """
    waves = os.environ.get("WAVES") == "1"
    results = Path(folder) / "results.xml"
    get_runner("verilator").test(
        test_module=module,
        hdl_toplevel=TOP,
        hdl_toplevel_lang="verilog",
        build_dir=_simulator(design, waves),
        test_dir=folder,
        results_xml=str(results),
        test_filter=only,
        seed=0,
        waves=waves,
        extra_env={
            "COCOTB_LOG_LEVEL": "WARNING",
            # Otherwise pytest rewrites the assertions of every module that a bench imports.
            "COCOTB_REWRITE_ASSERTION_FILES": "*_bench.py",
            **{name: str(value) for name, value in (env or {}).items()},
        },
    )
    cases = [c for c in ElementTree.parse(results).iter("testcase") if c.find("skipped") is None]
    failed = [c.get("name") for c in cases if {"failure", "error"} & {part.tag for part in c}]
    assert cases, f"no cocotb test of {module} ran"
    assert not failed, f"failed in {module}: {', '.join(failed)}"


@functools.cache
def _simulator(design, waves):
    """The folder that holds a design's compiled simulator."""
    is_text = isinstance(design, str)
    source = design if is_text else verilog.convert(design, name=INNER, emit_src=False)
    source = without_zeroed_memories(source)
    recipe = metadata.version("cocotb"), COCOTB_LIBRARIES, Path(__file__).read_text(), waves
    folder, tracing = build_folder(source, *recipe), f"-DVM_TRACE={waves:d}"

    # Verilator's own library is most of the work, and is the same for every design.
    runtime = folder.with_name("runtime.o")
    with FileLock(runtime.with_suffix(".lock")):
        if not runtime.exists():
            parts = ["", "_dpi", "_threads", "_vpi", *["_vcd_c"] * waves]
            compile_as_one(
                runtime, [f"verilated{part}.cpp" for part in parts], tracing, "-c", "-Og"
            )
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / TOP).exists():
            options = "--vpi", "-O3", "--timescale", "1ns/1ps", *["--trace"] * waves
            model = verilate(folder, _wrapper(source) + source, TOP, *options)
            link = (
                f"-L{COCOTB_LIBRARIES}",
                f"-Wl,-rpath,{COCOTB_LIBRARIES}",
                "-lcocotbvpi_verilator",
            )
            compile_as_one(folder / TOP, [COCOTB_MAIN, *model], tracing, "-O1", runtime, *link)
    return folder


def _wrapper(source):
    """A top module whose ports are all that cocotb sees, so Verilator may optimise the rest.

    Each reset goes through a flip-flop. Verilator evaluates whatever depends on an input at every
    event, and nearly everything depends on a reset.
    """
    body = source.split(f"module {INNER}(", 1)[1].split("endmodule", 1)[0]
    ports = re.findall(r"^ +(input|output) (\[\d+:0\] )?(\w+);", body, flags=re.MULTILINE)
    names = [name for _, _, name in ports]
    resets = [name for name in names if name.endswith("rst") and name[:-3] + "clk" in names]
    access = {"input": "public_flat_rw", "output": "public_flat_rd"}
    declared = (f"{way} {bits}{name} /*verilator {access[way]}*/" for way, bits, name in ports)
    connected = (f".{name}({name}{'_held' if name in resets else ''})" for name in names)
    lines = [
        f"module {TOP}({', '.join(declared)});",
        *(f"reg {r}_held = 0; always @(posedge {r[:-3]}clk) {r}_held <= {r};" for r in resets),
        f"{INNER} inner({', '.join(connected)});",
        "endmodule\n",
    ]
    return "\n".join(lines)
