import os

import pytest

from libbinder._core.process import leave_bus
from tests.spawn.support import Home


@pytest.fixture
def home(tmp_path):
    """A user's folder and environment, with no bus. Nothing may be left in it afterwards."""
    with Home(tmp_path) as home:
        yield home


@pytest.fixture
def no_bus(home, monkeypatch):
    """This process lives there too."""
    monkeypatch.delenv("BINDER_SOCKET", raising=False)
    monkeypatch.setattr("tempfile.tempdir", None)
    for name in "XDG_RUNTIME_DIR", "TMPDIR":
        monkeypatch.setenv(name, home.env[name])
    leave_bus()
    before = {**os.environ, "PYTEST_CURRENT_TEST": ""}
    yield home
    assert {**os.environ, "PYTEST_CURRENT_TEST": ""} == before
    assert os.listdir(home.temporary) == []
