import pytest

from nervelink_firmware.frontends.rhd.description import PARTS, Headstages
from tests.benches.rhd.design import DriverAtPins
from tests.benches.runner import run_bench


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "chips", "only"),
    [("rhd2164", 2, None), ("rhd2132", 4, "every_sample|wrong"), ("rhd2216", 1, "every_sample")],
)
def test_the_driver_runs_its_chips_at_their_pins(tmp_path, kind, chips, only):
    design, env = DriverAtPins(Headstages(PARTS[kind], chips)), {"KIND": kind, "CHIPS": chips}
    run_bench(design, "tests.benches.rhd.driver_bench", tmp_path, only=only, env=env)
