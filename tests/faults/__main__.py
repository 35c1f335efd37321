"""Applies each fault to a copy of the project, and runs the test that must catch it.

``python -m tests.faults [WORDS]`` takes just the faults whose names hold those words.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

from tests.faults.catalogue import FAULTS
from tests.support.paths import ROOT

PACKAGES = ("hdl", "firmware", "boards", "sim", "tools")
#: A fault that keeps the design from being built, or the solver from running, shows nothing.
CAUGHT = re.compile(r"assert|AssertionError|Failed: DID NOT RAISE")
BROKEN = re.compile(r"DONE \(ERROR")


def verdict(fault):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in (*PACKAGES, "tests", "docs", "examples"):
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        (copy / fault.file).write_text(fault.applied(ROOT), encoding="utf-8")
        places = {"PYTHONPATH": os.pathsep.join(str(copy / name) for name in PACKAGES)}
        subprocess.run(
            [
                sys.executable,
                "-m",
                "pytest",
                "-x",
                "--junitxml=out.xml",
                "-k",
                fault.only,
                fault.test,
            ],
            cwd=copy,
            env={**os.environ, **places, "NERVELINK_CACHE": str(copy / "cache")},
            capture_output=True,
            timeout=1200,
        )
        report = ElementTree.parse(copy / "out.xml")
    for case in report.iter("testcase"):
        for failure in (*case.iter("failure"), *case.iter("error")):
            said = failure.get("message")
            if CAUGHT.match(said) and not BROKEN.search(said):
                return True, f"caught by {case.get('classname')}::{case.get('name')}"
            return False, f"NOT TRIED: {said.splitlines()[0]}"
    return False, "SURVIVED"


def main(words):
    chosen = {name: fault for name, fault in FAULTS.items() if " ".join(words) in name}
    caught = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for name, (good, said) in zip(chosen, pool.map(verdict, chosen.values()), strict=True):
            caught += good
            print(f"{name}\n    {said}", flush=True)
    print(f"{caught} of {len(chosen)} faults were caught.")
    return 0 if chosen and caught == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
