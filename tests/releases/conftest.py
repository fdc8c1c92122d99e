import pytest

from libbinder._base import releases


@pytest.fixture
def speak():
    """Sets this process's dialect, with no bus."""
    yield lambda android, vendor=False: releases.speak(releases.choose(android, vendor))
    releases.forget_dialect()
