"""Makes and decodes the calls of an interface that is only described."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from libbinder._typed import model
from libbinder._typed.calls.exceptions import from_status
from libbinder._typed.calls.marshaller import is_sent, marshaller_for
from libbinder._typed.calls.plain import invoke
from libbinder._typed.calls.stream_reader import Stream
from libbinder._typed.calls.stream_source import binder_for as stream_binder
from libbinder._typed.codec.readers import read_value, reader_for
from libbinder._typed.model.conversions import untyped_kind

__all__ = [
    "Stream",
    "from_status",
    "invoke",
    "is_sent",
    "marshaller_for",
    "pinned",
    "read_value",
    "stream_binder",
    "untyped_arrays_as",
]


def pinned(option: model.Converted, value: Any) -> object:
    """`value`, as a subclass that picks this alternative of a rebuilt `A | B`.

    Its own class would not: a date and a UUID are both a str there.
    """
    base = type(value)
    if base not in (str, bytes, int, float, list, tuple, dict):
        return value
    if not any(issubclass(cls, base) for cls in option.classes):
        option.classes += (type(base.__name__, (base,), {}),)
    return next(cls for cls in option.classes if issubclass(cls, base))(value)


@contextmanager
def untyped_arrays_as(convert: Callable[[Any], object]) -> Iterator[None]:
    """In the block, the ndarrays in this process's untyped values are read as `convert(fields)`."""
    kind: Any = untyped_kind("numpy.ndarray")
    kind.reader = reader_for(model.Converted(kind.name, kind.wire, from_wire=convert))
    try:
        yield
    finally:
        kind.reader = None
