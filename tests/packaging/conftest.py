"""One clone of the last commit, and one run of scripts/dist in it, serve all these tests.

They need git and the package index, so they run only on request: `scripts/test -m packaging`.
"""

from pathlib import Path

import pytest

from tests.packaging.support import NEWCOMER, finish, run

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a checkout")
    run("git", "clone", "--quiet", CHECKOUT, folder, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def first_demo(clone):
    """Whatever uses the clone's virtualenv asks for this, so that the demo finds none."""
    assert not (clone / ".venv").exists()
    return finish("scripts/demo", "--audio-out", "null", cwd=clone, env=NEWCOMER)


@pytest.fixture(scope="session")
def dist(clone, first_demo):
    run("scripts/dist", cwd=clone, env=NEWCOMER)
    return clone / "dist"


@pytest.fixture
def sdist(dist):
    (path,) = dist.glob("*.tar.gz")
    return path
