import pytest

from tests.faults.catalogue import FAULTS
from tests.support.paths import ROOT


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_still_applies_and_its_test_is_still_there(name):
    fault = FAULTS[name]
    compile(fault.applied(ROOT), fault.file, "exec")
    file, _, test = fault.test.partition("::")
    assert f"def {test.partition('[')[0]}" in (ROOT / file).read_text(encoding="utf-8")
