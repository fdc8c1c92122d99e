"""Where the bus is, and how to reach it and leave it."""

from libbinder._base.address import SOCKET_VARIABLE, bus_path, is_device
from libbinder._core.process import leave_bus
from libbinder._transport.link import connect

__all__ = ["SOCKET_VARIABLE", "bus_path", "connect", "is_device", "leave_bus"]
