"""Runs SymbiYosys, from the wheels."""

import os
import re
import subprocess
import sys
from pathlib import Path

from amaranth import ClockDomain, Module
from amaranth.back import rtlil

from nervelink_boards.synthesis import YOSYS

BIN = Path(sys.executable).parent

#: Frees every product of a level and a length, so that the proof holds for any value of it that
#: the hints allow, the true one among them.
CUT_PRODUCTS = "opt_merge\ncutpoint t:$mul r:A_WIDTH=5 %i r:B_WIDTH=13 %i\n"


def run_sby(proof, folder, mode, depth):
    """Returns PASS, FAIL (a trace from reset) or UNKNOWN (not inductive), and the log."""
    top = Module()
    top.domains.sync = sync = ClockDomain(reset_less=True)
    top.submodules.proof = proof
    ports = [
        sync.clk,
        *(
            port.as_value() if hasattr(port, "as_value") else port
            for _, _, port in proof.signature.flatten(proof)
        ),
    ]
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
