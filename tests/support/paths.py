"""Where things are."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
VERSION_1 = ROOT / "tests" / "stored" / "version1"
