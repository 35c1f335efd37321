"""Runs SymbiYosys, from the wheels; and the simulator, on the same harnesses."""

import os
import re
import subprocess
import sys
from pathlib import Path

from amaranth import Cat, ClockDomain, Module, Signal, Value
from amaranth.back import rtlil
from amaranth.hdl import Assert

from nervelink_boards.synthesis import YOSYS

BIN = Path(sys.executable).parent

#: Frees every product of a level and a length, so that the proof holds for any value of it that
#: the hints allow, the true one among them.
CUT_PRODUCTS = "opt_merge\ncutpoint t:$mul r:A_WIDTH=5 %i r:B_WIDTH=13 %i\n"


def implies(premise, conclusion):
    implication = ~premise.bool() | conclusion.bool()
    implication.src_loc = conclusion.src_loc  # so that a failure names the line of the fact
    return implication


def given(premise, facts):
    return (implies(premise, fact) for fact in facts)


def asserted(fact):
    statement = Assert(fact)
    statement.src_loc = fact.src_loc
    return statement


class Witness:
    """Notes which covers a simulation reaches. A search from reset would not get as far."""

    def watch(self, m, assumptions, properties, covers):
        assert properties.keys() == covers.keys()
        self._names = [f"{name} ({n})" for name in covers for n in range(len(covers[name]))]
        self._reached = Signal(len(self._names))
        now = Cat(cover.bool() for each in covers.values() for cover in each)
        m.d.sync += self._reached.eq(self._reached | now)
        m.d.sync += map(asserted, [*assumptions, *properties.values()])

    def missed(self, sim):
        return [name for n, name in enumerate(self._names) if not sim.get(self._reached[n])]


def run_sby(proof, folder, mode, depth):
    """Returns PASS, FAIL (a trace from reset) or UNKNOWN (not inductive), and the log."""
    top = Module()
    top.domains.sync = sync = ClockDomain(reset_less=True)
    top.submodules.proof = proof
    ports = [sync.clk, *(Value.cast(port) for _, _, port in proof.signature.flatten(proof))]
    (folder / "top.il").write_text(rtlil.convert(top, ports=ports))
    (folder / "job.sby").write_text(
        f"[options]\nmode {mode}\ndepth {depth}\nvcd {'on' if os.environ.get('WAVES') else 'off'}\n"
        "[engines]\nsmtbmc yices\n[script]\nread_rtlil top.il\nprep -flatten -top top\n"
        + (CUT_PRODUCTS if mode == "prove" else "")
        + "[files]\ntop.il\n"
    )
    YOSYS.prepare(folder)
    tools = {"yosys": "yosys", "smtbmc": "yosys-smtbmc", "witness": "yosys-witness"}
    done = subprocess.run(
        [BIN / "yowasp-sby", "-f", "job.sby"]
        + [part for flag, name in tools.items() for part in (f"--{flag}", f"yowasp-{name}")],
        cwd=folder,
        env={**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    log = done.stdout + done.stderr
    verdict = re.search(r"DONE \((\w+)", log)
    return verdict[1] if verdict else "ERROR", log
