"""numpy's arrays. This loads only once an annotation or a value has named one.

A large array travels in a memfd that is sealed against every change, and the receiver maps that
copy-on-write. So it is copied once, no parcel's limit applies, and its sender cannot alter it.
"""

from __future__ import annotations

import json
import math
import re
import sys
from functools import lru_cache, partial
from types import UnionType
from typing import Any, Union, get_args, get_origin

import numpy

from libbinder._base.mapping import frozen_memfd, map_frozen
from libbinder._typed import model

# Several of the largest that go inside a parcel fit the kernel's receive area together.
_LEAST_SHARED = 128 << 10
_MOST_DIMENSIONS, _LONGEST_DTYPE = 64, 1 << 16
# From 3.14 on, Python's JSON parser nests as deep as the C stack allows.
_MOST_BRACKETS = 8192
_SIMPLE_DTYPE = re.compile(r"[<>|][biufcmMSUV][1-9][0-9]{0,8}(\[[0-9]{0,9}[A-Za-z]{1,2}\])?")

_TWINS = numpy.int64, numpy.longlong, numpy.uint64, numpy.ulonglong
_WIRE = model.Row(
    "NdArray",
    {
        "dtype": model.STRING,
        "shape": model.Array(model.INT64),
        "fortranOrder": model.BOOL,
        "data": model.Array(model.INT8, container=bytearray),
        "memory": model.Nullable(model.File()),
    }.items(),
)


def array_of(arguments: tuple[Any, ...]) -> model.Converted:
    """`arguments` are those of `ndarray[shape, dtype[scalar]]`, or none."""
    scalars = _scalars(*get_args(arguments[1])) if len(arguments) == 2 else ()
    if numpy.object_ in scalars:
        raise TypeError("an array of objects cannot be sent; use a list")
    scalars = () if numpy.generic in scalars else scalars
    name = f"ndarray<{' | '.join(each.__name__ for each in scalars)}>" if scalars else "ndarray"
    to_wire, from_wire = partial(_to_wire, scalars, _LEAST_SHARED), partial(_from_wire, scalars)
    kind = model.Converted(name, _WIRE, to_wire, from_wire, (numpy.ndarray,), (), bool(scalars))
    kind.to_wire_without_files = partial(_to_wire, scalars, sys.maxsize)
    return kind


def scalar_of(cls: type) -> model.Converted:
    """As an array of no dimensions, since AIDL has no number for many of them."""

    def from_wire(row: tuple[Any, ...]) -> Any:
        if row[1]:
            raise ValueError("it is an array")
        return _from_wire((cls,), row)[()]

    to_wire = partial(_to_wire, (cls,), sys.maxsize)
    return model.Converted(f"scalar<{cls.__name__}>", _WIRE, to_wire, from_wire, (cls,))


def _scalars(hint: Any = Any) -> tuple[type, ...]:
    origin = get_origin(hint) or hint
    if origin in (Union, UnionType):
        return tuple(scalar for each in get_args(hint) for scalar in _scalars(each))
    is_scalar = isinstance(origin, type) and issubclass(origin, numpy.generic)
    return (origin if is_scalar else numpy.generic,)


def _to_wire(scalars: tuple[type, ...], least_shared: int, array: Any) -> tuple[object, ...]:
    if isinstance(array, getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())):
        raise TypeError("a masked array would lose its mask; send that as a second array")
    array = numpy.asarray(array)
    _check_scalars(scalars, array.dtype)
    dtype = _spell(array.dtype)
    is_fortran = array.flags.f_contiguous and not array.flags.c_contiguous
    data = array.ravel("F" if is_fortran else "C").view(numpy.uint8).data
    if len(data) < least_shared:
        return dtype, array.shape, is_fortran, data, None
    return dtype, array.shape, is_fortran, b"", frozen_memfd("binder-array", data)


def _from_wire(scalars: tuple[type, ...], row: tuple[Any, ...]) -> Any:
    spelled, shape, is_fortran, data, memory = row
    if len(spelled) > _LONGEST_DTYPE or spelled.count("[") > _MOST_BRACKETS:
        raise ValueError("its dtype is too long")
    dtype = _parse(spelled)
    _check_scalars(scalars, dtype)
    if len(shape) > _MOST_DIMENSIONS or min(shape, default=0) < 0:
        raise ValueError("its shape is impossible")
    size = math.prod(shape) * dtype.itemsize
    if memory is not None:
        with memory:
            data = map_frozen(memory.fileno(), size)
    if len(data) != size:
        raise ValueError(f"its shape and dtype need {size:,} bytes, and it has {len(data):,}")
    return numpy.ndarray(shape, dtype, data, order="F" if is_fortran else "C")


def _check_scalars(scalars: tuple[type, ...], dtype: Any) -> None:
    if scalars and not any(_is_of(dtype, each) for each in scalars):
        wanted = " or ".join(each.__name__ for each in scalars)
        raise TypeError(f"expected an array of {wanted}, got one of {dtype}")


def _is_of(dtype: Any, scalar: type) -> bool:
    """`longlong` and `int64` are two classes with the same bytes, and arrive as one."""
    return issubclass(dtype.type, scalar) or (scalar in _TWINS and bool(dtype == scalar))


def _spell(dtype: Any) -> str:
    """As the header of a .npy file has it, but in JSON."""
    if dtype.hasobject:
        raise TypeError("an array of objects cannot be sent; use a list")
    try:
        text: str = dtype.str if dtype.names is None else json.dumps(dtype.descr)
        if _parse(text) == dtype:
            return text
    except (TypeError, ValueError):
        pass
    raise TypeError(f"an array of {dtype} cannot be sent")


def _parse(text: str) -> Any:
    # Whoever holds a structured dtype can rename its fields, so no two arrays may share one.
    return (_new_dtype if text.startswith("[") else _simple_dtype)(text)


def _new_dtype(text: str) -> Any:
    description = _checked(json.loads(text) if text.startswith("[") else text)
    dtype = numpy.lib.format.descr_to_dtype(description)
    if not dtype.itemsize:  # Any number of such items would fit in no bytes.
        raise ValueError("its items have no size")
    return dtype


_simple_dtype = lru_cache(maxsize=64)(_new_dtype)


def _checked(description: Any) -> Any:
    """Nothing but plain data gets as far as numpy's own parser."""
    if isinstance(description, list):
        return [
            (str.__str__(name), _checked(inner), *map(tuple, shape))
            for name, inner, *shape in description
        ]
    if not isinstance(description, str) or not _SIMPLE_DTYPE.fullmatch(description):
        raise ValueError(f"{description!a:.60} is not a plain dtype")
    return description
