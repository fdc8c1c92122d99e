"""The C core: Parcel's bulk codecs, the client end of the driver protocol, and system calls."""

from libbinder._native import _core

ffi, lib = _core.ffi, _core.lib

__all__ = ["ffi", "lib"]
