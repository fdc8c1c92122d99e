from contextlib import closing

import pytest

from tests.media.support import Server
from tests.media.web import Web


@pytest.fixture
def start_server(clean_bus, tmp_path):
    """Start a mediaserver with the given options."""
    servers = []

    def start(*options, env=None):
        servers.append(Server(clean_bus, tmp_path, *options, env=env))
        return servers[-1].wait_until_ready()

    yield start
    for server in servers:
        server.stop()


@pytest.fixture
def server(start_server):
    return start_server()


@pytest.fixture(scope="module")
def module_server(module_bus, tmp_path_factory):
    """One server for a whole module, which must then use no other."""
    server = Server(module_bus, tmp_path_factory.mktemp("mediaserver")).wait_until_ready()
    yield server
    server.stop()


@pytest.fixture
def web():
    with closing(Web()) as server:
        yield server
