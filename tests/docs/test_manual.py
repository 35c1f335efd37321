"""The manual's commands and code, as a new user would run them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from docs.generate import DOCS
from nervelink.cli import build_app
from tests.support.isolated import isolating
from tests.support.paths import EXAMPLES, ROOT

BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^ *(?:\$ )?nervelink ([a-z][^#&\n]*)", re.MULTILINE)


def run_page(page, folder, *, skipping=(), prefix=()):
    script = ["trap 'kill $(jobs -p) 2>/dev/null || true' EXIT"]
    for number, (language, text) in enumerate(BLOCK.findall(page.read_text(encoding="utf-8"))):
        if language == "python":
            (folder / f"block{number}.py").write_text(text, encoding="utf-8")
            text = f"python block{number}.py"
        for line in text.splitlines():
            if line.endswith("&"):
                script += [f"{line[:-1]} >served &", "for n in {1..600}; do"]
                script += ["grep -q 'listening on' served && break; sleep 0.2; done"]
            elif not any(part in line for part in skipping):
                script.append(line)
    (folder / "examples").symlink_to(EXAMPLES)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*prefix, "bash", "-ec", "\n".join(script)],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_readme_leads_to_a_live_recording(tmp_path):
    """The default port needs a network of its own. `tests/boards` builds and flashes."""
    skipping = ("make ", "pip ", "ecpix5", "192.168.")
    assert "16000.0 (32000, 8)" in run_page(
        ROOT / "README.md", tmp_path, skipping=skipping, prefix=isolating()
    )


@pytest.mark.slow
def test_the_first_experiment_runs_from_simulation_to_export(tmp_path):
    assert re.search(
        r"[1-9]\d* pulses; the first at", run_page(DOCS / "first-experiment.md", tmp_path)
    )
    assert (tmp_path / "loop.nwb").stat().st_size > 100_000


def test_every_command_in_the_manual_has_only_options_that_exist():
    pages = [ROOT / "README.md", *(p for p in DOCS.glob("*.md") if p.name != "commands.md")]
    lines = [line for page in pages for line in COMMAND.findall(page.read_text(encoding="utf-8"))]
    assert len(lines) > 30
    program = typer.main.get_command(build_app())
    for line in lines:
        command, words = program, line.split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {name for each in command.params for name in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= known, line
