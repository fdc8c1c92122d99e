import os
import signal
import subprocess

import pytest

import libbinder
from libbinder._core.process import leave_bus
from libbinder.testing import Bus, private_bus

pytest.register_assert_rewrite("tests.driver", "tests.support")

from tests.support.processes import PROJECT, Peers  # noqa: E402
from tests.support.waiting import eventually  # noqa: E402


def pytest_configure():
    # A script's `&` and nohup ignore these, and the processes that tests signal would inherit it.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGHUP, signal.SIGQUIT):
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda *_: None)  # Unlike SIG_IGN, a handler ends at exec.


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """Two to a core, since most tests wait for other processes; and none for a single file."""
    named = {argument.partition("::")[0] for argument in config.args}
    if len(named) == 1 and named.pop().endswith(".py"):
        return 0
    return min(2 * len(os.sched_getaffinity(0)), 12)


@pytest.fixture(scope="module")
def module_bus(request):
    """One bus for a whole module. Such a module must not use `binder_bus` as well."""
    with private_bus(strict=request.config.getoption("--binder-strict")) as bus:
        yield bus


@pytest.fixture
def clean_bus(module_bus):
    """The module's bus, as good as new for each test. Cheaper than `binder_bus`."""

    bus = Bus(module_bus.socket)
    bus.binderd, bus.servicemanager = module_bus.binderd, module_bus.servicemanager
    yield bus
    leave_bus()
    bus._stop()
    eventually(libbinder.default_service_manager().list_services, ["manager"])
    leave_bus()
    eventually(lambda: bus.stats()["totals"]["processes"], 1)


@pytest.fixture(scope="module")
def module_peers(module_bus, tmp_path_factory):
    with Peers(module_bus, tmp_path_factory.mktemp("peers")) as started:
        yield started


@pytest.fixture
def peers(module_bus, tmp_path):
    """Starts processes on the module's bus, and kills them when the test ends."""
    with Peers(module_bus, tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def probe(module_peers):
    """A probe service that the module's tests share. Do not stop or kill it."""
    return module_peers.probe()


@pytest.fixture(scope="session")
def odd_system(tmp_path_factory):
    """For LD_PRELOAD. support/odd_system.c says what it does."""
    library = tmp_path_factory.mktemp("odd") / "odd_system.so"
    source = PROJECT / "tests/support/odd_system.c"
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", source, "-o", library], check=True)
    return str(library)
