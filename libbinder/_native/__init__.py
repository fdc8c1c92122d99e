"""The C core: Parcel's bulk codecs, the client end of the driver protocol, and system calls."""

from libbinder._native._core import ffi, lib

__all__ = ["ffi", "lib"]
