"""Finds the lamp as a HAL's client does, on a vendor's bus of Android 16."""

import queue
import sys
from pathlib import Path

import pytest
from lamp import NAME
from vendor.example.lamp.ILamp import ILamp

import libbinder
from libbinder.testing import Bus

HERE = Path(__file__).parent
pytestmark = pytest.mark.binder_bus(android=16, vendor=True, vintf=HERE / "manifest.xml")


@pytest.fixture
def lamp(binder_bus: Bus) -> ILamp | None:
    binder_bus.spawn([sys.executable, HERE / "lamp.py"])
    found = libbinder.default_service_manager().wait_for_declared_service(NAME, timeout=30)
    return libbinder.interface_cast(ILamp, found)


def test_a_watcher_hears_the_new_level(lamp: ILamp) -> None:
    heard: queue.SimpleQueue[int] = queue.SimpleQueue()

    class Watcher(ILamp.IWatcher):
        def onLevel(self, level: int) -> None:
            heard.put(level)

    lamp.watch(Watcher())
    lamp.setLevel(7)
    assert heard.get(timeout=30) == lamp.getLevel() == 7


def test_too_bright(lamp: ILamp) -> None:
    with pytest.raises(libbinder.ServiceSpecificError) as refusal:
        lamp.setLevel(256)
    assert refusal.value.code == ILamp.ERROR_TOO_BRIGHT
