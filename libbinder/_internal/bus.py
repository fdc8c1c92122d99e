"""Where the bus is, what it speaks, and how to reach it and leave it."""

from libbinder._base.address import SOCKET_VARIABLE, bus_path, is_device
from libbinder._base.releases import RELEASES, Release, dialect, parse_dialect
from libbinder._core.process import leave_bus
from libbinder._transport.link import connect

__all__ = [
    "RELEASES",
    "SOCKET_VARIABLE",
    "Release",
    "bus_path",
    "connect",
    "dialect",
    "is_device",
    "leave_bus",
    "parse_dialect",
]
