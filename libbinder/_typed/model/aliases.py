"""Annotations for what AIDL can say and Python's own types cannot."""

from __future__ import annotations

from typing import Annotated, Any, TypeAlias, TypeVar

from libbinder._typed import model
from libbinder._typed.model.files import ParcelFileDescriptor

T = TypeVar("T")


class Marker:
    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name


OUT, INOUT, AS_LIST = Marker("out"), Marker("inout"), Marker("List")


class Length:
    """Fixes an array's size in each dimension: `Annotated[list[list[Int32]], Length(2, 3)]`."""

    def __init__(self, *sizes: int) -> None:
        if not sizes or not all(type(size) is int and 0 <= size < 2**31 for size in sizes):
            raise ValueError(f"Length takes one or more sizes, not {sizes!r}")
        self.sizes = sizes

    def __repr__(self) -> str:
        return f"Length({', '.join(map(str, self.sizes))})"


Int8: TypeAlias = Annotated[int, model.INT8]
Int32: TypeAlias = Annotated[int, model.INT32]
Int64: TypeAlias = Annotated[int, model.INT64]
Float32: TypeAlias = Annotated[float, model.FLOAT32]
Float64: TypeAlias = Annotated[float, model.FLOAT64]
Char: TypeAlias = Annotated[str, model.CHAR]
CharSequence: TypeAlias = Annotated[str, model.CHAR_SEQUENCE]
FileDescriptor: TypeAlias = Annotated[ParcelFileDescriptor, model.File(bare=True)]

Out: TypeAlias = Annotated[T, OUT]
InOut: TypeAlias = Annotated[T, INOUT]
AidlList: TypeAlias = Annotated[list[T], AS_LIST]

# The default of a field that has to be set before its value is sent.
UNSET: Any = None
