"""Makes and decodes the calls of an interface that is only described."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from libbinder._typed import model
from libbinder._typed.calls.exceptions import from_status
from libbinder._typed.calls.marshaller import is_sent, marshaller_for
from libbinder._typed.calls.plain import alternative, invoke
from libbinder._typed.calls.stream_reader import Stream
from libbinder._typed.calls.stream_source import binder_for as stream_binder
from libbinder._typed.codec.readers import read_value, reader_for
from libbinder._typed.model.conversions import untyped_kind

__all__ = [
    "Stream",
    "alternative",
    "from_status",
    "invoke",
    "is_sent",
    "marshaller_for",
    "read_value",
    "stream_binder",
    "untyped_arrays_as",
]


@contextmanager
def untyped_arrays_as(convert: Callable[[Any], object]) -> Iterator[None]:
    """In the block, the ndarrays in this process's untyped values are read as `convert(fields)`."""
    kind: Any = untyped_kind("numpy.ndarray")
    kind.reader = reader_for(model.Converted(kind.name, kind.wire, from_wire=convert))
    try:
        yield
    finally:
        kind.reader = None
