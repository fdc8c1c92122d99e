"""The library that `binderctl run` preloads, which serves /dev/binder from binderd.

hooks/ holds the C library functions that it stands in front of. Begin with guard.h.
features/ is what a program sees as /dev/binderfs/features; feature_files.c names its files too.
"""

from pathlib import Path

LIBRARY = Path(__file__).with_name("libbinder-shim.abi3.so")
DEVICES = ("binder", "vndbinder", "hwbinder")


def bus_variable(device: str) -> str:
    """The environment variable from which the library takes the path of a device's bus."""
    return f"BINDER_SHIM_{device.upper()}"
