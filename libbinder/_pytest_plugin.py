"""The `binder_bus` fixture. pytest loads this by itself wherever binder-runtime is installed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from libbinder.testing import Bus


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("binder").addoption
    add("--binder-strict", action="store_true", help="run binder_bus with binderd --strict")
    add("--binder-android", metavar="RELEASE", help="the release that binder_bus speaks")
    add("--binder-vendor", action="store_true", default=None, help="make it a vendor's bus")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "binder_bus(**options): give private_bus's options to the binder_bus fixture"
    )


@pytest.fixture
def binder_bus(request: pytest.FixtureRequest) -> Iterator[Bus]:
    """A private binderd and servicemanager, with the test's own process on their bus."""
    from libbinder.testing import private_bus

    names = "strict", "android", "vendor"
    options = {name: request.config.getoption(f"--binder-{name}") for name in names}
    markers, given = [*request.node.iter_markers("binder_bus")], getattr(request, "param", {})
    if any(marker.args for marker in markers) or not isinstance(given, dict):
        raise TypeError('binder_bus takes options by name: android=16, or {"android": 16}')
    for marker in reversed(markers):
        options |= marker.kwargs
    options |= given
    with private_bus(**options) as bus:
        yield bus
