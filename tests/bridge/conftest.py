"""Here the usual fixtures start their processes on the far bus, beyond a bridge."""

import pytest

import libbinder
from libbinder._core.process import leave_bus
from libbinder.testing import Bus
from tests.bridge.support import two_buses
from tests.support.waiting import eventually


@pytest.fixture
def world(request, tmp_path):
    """Two buses of the test's own, with no bridge yet."""
    with two_buses(tmp_path, strict=request.config.getoption("--binder-strict")) as world:
        yield world


@pytest.fixture(scope="module")
def module_world(request, tmp_path_factory):
    """Two buses for a whole module, which must not use `world`. The far one exports everything."""
    strict = request.config.getoption("--binder-strict")
    with two_buses(tmp_path_factory.mktemp("world"), strict=strict) as world:
        world.server = world.serve()
        world.client = world.connect(world.server)
        yield world
        assert world.client.log().count("connected to") == 1


@pytest.fixture(scope="module")
def module_bus(module_world):
    return module_world.far


@pytest.fixture
def clean_bus(module_bus):
    names = libbinder.default_service_manager().list_services()
    yield (bus := Bus(module_bus.socket))
    bus._stop()
    eventually(lambda: set(libbinder.default_service_manager().list_services()) <= set(names))
    leave_bus()


class BridgedView:
    """Each side sees only its own end of the bridge."""

    def __init__(self, world):
        self.our_pid, self._their_pid = world.server.pid, world.client.pid

    def pid_of(self, pid):
        return self._their_pid

    def check_traceback(self, error, text):
        assert error.remote_traceback is None


@pytest.fixture
def view(module_world):
    return BridgedView(module_world)
