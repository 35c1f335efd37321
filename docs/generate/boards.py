"""``python -m docs.generate.boards`` renews the two tables of ``boards.md``.

The table of resources takes a build of every board, so ``make docs`` leaves it alone.
"""

import argparse
import re
import tempfile
from pathlib import Path

from nervelink_boards.board import Board
from nervelink_boards.build import build
from nervelink_boards.catalogue import all_boards
from nervelink_boards.flows import Trellis
from nervelink_boards.project import Project
from nervelink_boards.report import NAMES, Report
from nervelink_boards.wiring import GROUPS, resolve, wires

from . import DOCS
from .markdown import paragraphs, table

#: Beyond synthesis and constraints, which the tests check for every board.
SIMULATED = {
    "arty-a7": "ping and recording simulated at its pins",
    "arty-s7": "ping and recording simulated at its pins",
    "ecpix5": "ping and recording simulated at its pins",
    "spartan3e-1600": "chip probe and pulses simulated at its pins",
}


def pin_table() -> str:
    boards = [board for board in all_boards().values() if not board.balls]
    wirings = [resolve(board, board.part().platform(), list(GROUPS), None) for board in boards]
    rows = (
        (f"`{wire}`", {"i": "in", "o": "out", "io": "open drain"}[wire.line.direction], *pins)
        for group in GROUPS
        for wire in wires(group)
        for pins in [[wiring.get(wire, "none") for wiring in wirings]]
    )
    notes = (f"- `{board.name}`: {board.note}" for board in all_boards().values() if board.note)
    head = ("Signal", "Direction", *(f"`{board.name}`" for board in boards))
    return paragraphs("\n".join(notes), table(head, rows))


def resource_table(reports: list[Report]) -> str:
    head = ("`--board`", "FPGA", "PHY", "Built with", *map(_capital, NAMES.values()), "Verified")
    rows = [
        (
            f"`{report.board}`",
            report.part,
            all_boards()[report.board].phy.kind.upper(),
            ", ".join(["emulator"] * report.emulator + ["test board"] * report.test_board),
            *(f"{getattr(report, kind):,} of {capacity:,}" for kind, capacity in report.capacity),
            "; ".join(filter(None, [_how_far(report), SIMULATED.get(report.board)])),
        )
        for report in reports
    ]
    tools = {tool: version for report in reports for tool, version in report.tools.items()}
    wanted = ("amaranth", "yosys", "nextpnr-ecp5")
    versions = ", ".join(f"{tool} {tools[tool]}" for tool in wanted if tool in tools)
    return paragraphs(table(head, rows), f"Measured with {versions}.")


def _capital(name: str) -> str:
    return name[0].upper() + name[1:]


def _measure(name: str) -> Report:
    print("building", name, flush=True)
    board: Board = all_boards()[name]
    with tempfile.TemporaryDirectory() as folder:
        project = Project(board=board, emulator=True, test_board=True)
        return build(project, Path(folder), synth_only=not isinstance(board.family.flow, Trellis))


def _how_far(report: Report) -> str:
    if report.fmax_mhz:
        return f"bitstream, whose 80 MHz clock closes at {report.fmax_mhz:.0f} MHz"
    return "mapped by Yosys"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m docs.generate.boards")
    parser.add_argument("--pins", action="store_true", help="only the pins, which takes no build")
    parser.add_argument(
        "--builds", type=Path, help="reuse those that `pytest -m slow --basetemp BUILDS` left"
    )
    arguments = parser.parse_args()
    tables = {"pins": pin_table()}
    if arguments.builds:
        reports = [Report.read(arguments.builds / f"build-{name}") for name in all_boards()]
        tables["resources"] = resource_table(reports)
    elif not arguments.pins:
        tables["resources"] = resource_table([_measure(name) for name in all_boards()])
    path = DOCS / "boards.md"
    page = path.read_text(encoding="utf-8")
    for name, text in tables.items():
        marked = re.search(rf"<!-- boards: {name} -->\n(.*?)<!-- end -->", page, re.DOTALL)
        assert marked, f"boards.md has lost its marks for {name}"
        page = f"{page[: marked.start(1)]}\n{text}\n\n{page[marked.end(1) :]}"
    path.write_text(page, encoding="utf-8")
