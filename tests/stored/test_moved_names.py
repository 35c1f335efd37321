"""What a released program imports is still there, under its old name."""

from importlib import import_module

import pytest

MOVED = {
    "nervelink_sim.engine:open_engine": "nervelink_sim.choice",
    "nervelink_sim.engine:simulated_config": "nervelink_sim.choice",
    "nervelink_sim.signals:open_signal": "nervelink.simulation.files",
    "nervelink_sim.signals:array_signal": "nervelink.simulation.files",
    "nervelink_sim.signals.files:open_signal": "nervelink.simulation.files",
    "nervelink_sim.signals.text:read_text": "nervelink.files.text",
    "nervelink_sim.signals.table:UnusableError": "nervelink.files",
}


@pytest.mark.parametrize("old", MOVED)
def test_an_old_name_gives_the_very_same_object(old):
    module, name = old.split(":")
    assert getattr(import_module(module), name) is getattr(import_module(MOVED[old]), name)


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from nervelink_sim.signals import nothing  # noqa: F401
