"""One suite for two drivers. Plain pytest runs it on binderd, scripts/kernel-test on the kernel."""

import os
from contextlib import closing
from pathlib import Path

import pytest

from libbinder._core.process import leave_bus
from tests.conformance.drivers import ON_KERNEL, PATIENCE, Binderds, Devices, wait_until
from tests.conformance.library import peers
from tests.conformance.puppets import Factory
from tests.conformance.raw import device
from tests.conformance.raw.client import World


@pytest.fixture(scope="session")
def drivers():
    with closing(Devices() if ON_KERNEL else Binderds()) as pool:
        yield pool


@pytest.fixture
def driver(drivers):
    """A driver with no processes and no context manager. Only our own user may become that."""
    with drivers.lend() as lent:
        yield lent


@pytest.fixture
def unused_driver(drivers):
    """As `driver`, but it has never had a context manager. The kernel has only a few."""
    with drivers.lend(never_used=True) as lent:
        yield lent


@pytest.fixture(scope="session")
def prebuilt():
    """The folder that programs/build.py filled before the guest booted; None outside the guest."""
    folder = os.environ.get("BINDER_TEST_BUILT")
    return Path(folder) if folder else None


@pytest.fixture(scope="session")
def factory():
    with closing(Factory([device.__name__, peers.__name__], PATIENCE)) as made:
        yield made


@pytest.fixture
def world(driver, factory):
    """Makes processes that speak the bare protocol."""
    with closing(World(driver, factory)) as made:
        yield made


@pytest.fixture
def fork(driver, factory):
    """Makes puppets whose libbinder will open `driver`."""
    puppets = []

    def fork():
        puppets.append(factory.fork())
        puppets[-1].run(peers.choose_driver, driver.path)
        return puppets[-1]

    yield fork
    for puppet in puppets:
        puppet.kill()
    for puppet in puppets:
        driver.wait_until_gone(puppet.pid)


@pytest.fixture
def bus(driver, fork, monkeypatch):
    """`driver`, with our servicemanager and the test's own process on it."""
    driver.manager = fork()
    driver.manager.start(peers.run_servicemanager)
    monkeypatch.setenv("BINDER_SOCKET", driver.path)
    leave_bus()
    wait_until(peers.has_manager, "servicemanager")
    yield driver
    leave_bus()
