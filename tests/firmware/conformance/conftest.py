"""Every test here runs on both engines, so that gateware and twin cannot drift apart."""

import pytest

from nervelink_firmware.protocol import Status
from nervelink_sim.choice import ENGINES
from tests.support.raw_host import connect


@pytest.fixture(params=ENGINES)
def plug_in(request):
    """Opens a board in a given scene, and returns a host that has not claimed it."""
    hosts = []

    def plug_in(**scene):
        hosts.append(connect(request.param, **scene))
        return hosts[-1]

    yield plug_in
    for host in hosts:
        host.engine.close()


@pytest.fixture
def host(plug_in):
    return plug_in()


@pytest.fixture
def owner(host):
    assert host.claim() == Status.OK
    return host
