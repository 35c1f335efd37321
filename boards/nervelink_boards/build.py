"""Takes a project as far towards a bitstream as this machine can."""

from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from nervelink_firmware.errors import NervelinkError

from .flows import Results
from .flows.base import SYSTEM
from .project import COMMAND, Project
from .report import BITSTREAM, NAMES, Report, Usage
from .synthesis import YOSYS, synthesise
from .tools import Watcher, run, unwatched

LOG = "build.log"


class NoBitstream(NervelinkError):
    """The design was mapped, and has its ``report``, but the build could not be finished."""

    def __init__(self, report: Report, why: str) -> None:
        super().__init__(f"no bitstream was made: {why}")
        self.report = report


def build(
    project: Project, folder: Path, *, synth_only: bool = False, watch: Watcher = unwatched
) -> Report:
    """Write the project into ``folder``, map it with Yosys, and then place and route it."""
    if project.unwired and not synth_only:
        group = project.unwired[0]
        raise NervelinkError(
            f"no bitstream was made: [{group}] has no pins on {project.board.name}. Name them in "
            f"a file for --wiring{', or build with --emulator' if group == 'chip' else ''}."
        )
    YOSYS.require()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with watch("Writing the project"):
            for name, text in project.files().items():
                (folder / name).write_bytes(text.encode())
        with watch("Synthesising with Yosys") as news:
            report = _first_report(project, synthesise(folder, news), folder)
        report.write(folder)
        for kind, capacity in report.capacity:
            if (used := getattr(report, kind)) > capacity:
                why = f"it takes {used} {NAMES[kind]}, and the {report.part} has {capacity}."
                raise NoBitstream(report, f"{why} Leave out --emulator or --test-board.")
        return report if synth_only else _implement(project, report, folder, watch)
    except OSError as error:
        raise NervelinkError(
            f"cannot write in {folder}: {error.strerror}. Choose another."
        ) from None


def _first_report(project: Project, usage: Usage, folder: Path) -> Report:
    packages = ("nervelink", "amaranth", "amaranth-boards")
    return Report(
        **dict(usage),
        capacity=project.part.capacity,
        counted_by="Yosys",
        command=None if project.unwired else COMMAND,
        board=project.board.name,
        part=project.part.name,
        build_id=f"{project.config.build_id:08x}",
        emulator=project.emulator,
        test_board=project.test_board,
        ip=str(project.ip),
        mac=project.mac.to_bytes(6, "big").hex(":"),
        ceilings=asdict(project.ceilings),
        seed=project.seed,
        wiring={str(wire): str(pin) for wire, pin in project.wiring.items()},
        tools={**{name: version(name) for name in packages}, YOSYS.name: YOSYS.version(folder)},
    )


def _implement(project: Project, report: Report, folder: Path, watch: Watcher) -> Report:
    flow = project.board.family.flow
    for tool in flow.tools:
        if not tool.find():
            raise NoBitstream(
                report,
                f"{tool.absence} Or copy {folder}, which is a complete project, to a machine with "
                f"{flow.name}, and run `{COMMAND}` in it.",
            )

    results, failure = Results(), None
    for step in project.steps:
        with watch(step.label) as news:
            command = [*step.tool.prepare(folder, news), *step.arguments.split()]
            outcome = run(command, folder, news=news, log=folder / LOG)
        results = flow.results(folder)
        if missed := _missed(results):
            failure = f"timing was missed: {missed}. {flow.advice}"
        elif outcome.status:
            failure = f"{step.tool.name} failed: {outcome.complaint}. See {folder / LOG}."
        if failure:
            (folder / BITSTREAM).unlink(missing_ok=True)
            break
    if not failure and not (folder / BITSTREAM).is_file():
        failure = f"{flow.name} ended without writing one. See {folder / LOG}."

    system = results.clocks.get(SYSTEM)
    news_of_routing = {
        **({**dict(results.usage), "counted_by": flow.name} if results.usage else {}),
        "clocks": results.clocks,
        "fmax_mhz": system and system.fmax_mhz,
        "bitstream": None if failure else BITSTREAM,
        "tools": report.tools | {tool.name: tool.version(folder) for tool in flow.tools},
    }
    report = report.model_copy(update=news_of_routing)
    report.write(folder)
    if failure:
        raise NoBitstream(report, failure)
    return report


def _missed(results: Results) -> str | None:
    for name, clock in results.clocks.items():
        if clock.fmax_mhz < clock.needed_mhz:
            return f"the {name} clock reaches {clock.fmax_mhz:g} MHz of {clock.needed_mhz:g}"
    return results.missed
