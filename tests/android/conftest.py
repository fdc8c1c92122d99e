import pytest

from libbinder._base import releases


@pytest.fixture
def speak():
    yield lambda name: releases.speak(releases.Dialect(releases.RELEASES[name]))
    releases.forget_dialect()


@pytest.fixture(params=releases.RELEASES)
def release(request, speak):
    speak(request.param)
    return request.param
