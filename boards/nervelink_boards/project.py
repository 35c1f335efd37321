"""A build's options, and the files that follow from them. No outside tool runs here."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Address
from pathlib import Path

from nervelink_firmware.chips import Chip, load_chip
from nervelink_firmware.config import DEFAULT_IP, DEFAULT_MAC, CoreConfig, checksum_of_sources
from nervelink_firmware.stimulation import Limits
from nervelink_hdl.verilog import without_zeroed_memories

from . import synthesis
from .board import Board, Part
from .flows import Step
from .image import features
from .report import BITSTREAM
from .shell import Shell
from .wiring import GROUPS, Pin, Wire, Wiring, resolve, wires

COMMAND = "sh build.sh"
#: What shapes the design, beside the core.
SHELL_SOURCES = ("image.py", "shell.py", "families.py", "catalogue/*.py")


@dataclass(frozen=True, kw_only=True)
class Project:
    """One design for one board. ``part_name`` is the end of a part's name; by default the first."""

    board: Board
    part_name: str | None = None
    emulator: bool = False
    test_board: bool = False
    wiring_file: Path | None = None
    chip: Chip = field(default_factory=load_chip)
    ip: IPv4Address = DEFAULT_IP
    mac: int = DEFAULT_MAC
    ceilings: Limits = field(default_factory=Limits)
    seed: int = 1

    @cached_property
    def part(self) -> Part:
        return self.board.part(self.part_name)

    @property
    def _groups(self) -> list[str]:
        return [group for group in GROUPS if group != "test_board" or self.test_board]

    @cached_property
    def wiring(self) -> Wiring:
        return resolve(self.board, self.part.platform(), self._groups, self.wiring_file)

    @property
    def unwired(self) -> list[str]:
        """The groups of pins that this design cannot do without, and does not have."""
        needed = {"chip": not self.emulator, "test_board": self.test_board}
        return [group for group in needed if needed[group] and wires(group)[0] not in self.wiring]

    @cached_property
    def config(self) -> CoreConfig:
        pins = sorted((str(wire), pin.ball) for wire, pin in self.wiring.items())
        sources = checksum_of_sources(Path(__file__).parent, *SHELL_SOURCES)
        return CoreConfig(
            chip=self.chip,
            board=self.board.name,
            ip=self.ip,
            mac=self.mac,
            features=features(emulator=self.emulator, test_board=self.test_board),
            ceilings=self.ceilings,
            shell_id=zlib.crc32(repr((self.part.name, pins)).encode(), sources),
        )

    @property
    def steps(self) -> list[Step]:
        return self.board.family.flow.steps(self.part.platform(), self.seed)

    def files(self) -> dict[str, str]:
        """The project, by file name.

        While a group is ``unwired`` there is only what Yosys needs. Every signal then gets a port
        with no pin, so that the logic behind it is counted.
        """
        family, flow, wiring = self.board.family, self.board.family.flow, dict(self.wiring)
        if self.unwired:
            every: list[Wire] = [wire for group in self._groups for wire in wires(group)]
            wiring = {wire: wiring.get(wire, Pin("", f"no_pin_{wire}")) for wire in every}
        shell = Shell(self.board, self.config, wiring)
        plan = self.part.platform().prepare(shell, emit_src=False, **flow.options())
        files = flow.project(plan.files, shell.timing)
        files[flow.source] = without_zeroed_memories(files[flow.source])
        script = synthesis.script(flow.source, family.synthesis, *flow.after_synthesis)
        if self.unwired:
            return {flow.source: files[flow.source], synthesis.SCRIPT: script}
        mapping = [Step("", synthesis.YOSYS, synthesis.SCRIPT)] if flow.after_synthesis else []
        return {**files, synthesis.SCRIPT: script, **_scripts([*mapping, *self.steps])}


def _scripts(steps: list[Step]) -> dict[str, str]:
    """The same steps for a POSIX shell and for Windows. Neither leaves an old bitstream behind."""
    posix = ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"', f"rm -f {BITSTREAM}"]
    windows = ["@echo off", 'cd /d "%~dp0"', f"if exist {BITSTREAM} del {BITSTREAM}"]
    for _, tool, arguments, gate in steps:
        if gate:
            file, text = gate
            complaint = f"echo Timing was missed: see {file}"
            posix.append(f'grep -q "{text}" {file} || {{ {complaint}; exit 1; }}')
            windows.append(f'findstr /c:"{text}" {file} || ({complaint} & exit /b 1)')
        posix.append(f'"${{{tool.variable}:-{tool.name}}}" {arguments}')
        windows.append(f"call {tool.name} {arguments} || exit /b 1")
    return {"build.sh": "\n".join(posix) + "\n", "build.bat": "\r\n".join(windows) + "\r\n"}
