import pytest

from nervelink import simulation


@pytest.fixture
def simulate(new_path):
    def run(signal, engine="model", **options):
        return simulation.simulate(signal, new_path(), engine=engine, report=False, **options)

    return run


@pytest.fixture
def decimate(new_path):
    def run(bits, engine="model", **options):
        bits.tofile(path := new_path(".bits"))
        return simulation.decimate(path, new_path(), engine=engine, **options)

    return run
