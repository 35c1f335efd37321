"""The tools from the wheels, at their first use. ecppack is the quickest of them to compile."""

from concurrent.futures import ThreadPoolExecutor

from nervelink_boards.flows.trellis import ECPPACK
from nervelink_boards.tools import run


def test_builds_that_start_together_compile_a_tool_once(tmp_path, monkeypatch):
    monkeypatch.delenv(ECPPACK.variable, raising=False)
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(tmp_path / "cache"))
    said = []

    def start(_):
        return run([*ECPPACK.prepare(tmp_path, said.append), "--version"], tmp_path)

    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(start, range(3)))
    assert [outcome.status for outcome in outcomes] == [0, 0, 0]
    said += [outcome.output for outcome in outcomes]
    assert sum("Preparing to run" in text for text in said) == 1


def test_a_lock_that_cannot_be_made_is_no_error(tmp_path, monkeypatch):
    monkeypatch.delenv(ECPPACK.variable, raising=False)
    (tmp_path / "file").touch()
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert ECPPACK.prepare(tmp_path) == ECPPACK.require()
