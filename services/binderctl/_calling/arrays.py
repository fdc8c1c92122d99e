"""Between an ndarray's fields on the wire and nested lists, with no need of numpy."""

from __future__ import annotations

import math
import re
import struct
from contextlib import suppress
from typing import Any

# Each dtype as it is spelled on the wire, less its byte order, and the code that `struct` has.
_DTYPES = {
    "bool": ("b1", "?"),
    **{f"int{8 << n}": (f"i{1 << n}", code) for n, code in enumerate("bhiq")},
    **{f"uint{8 << n}": (f"u{1 << n}", code) for n, code in enumerate("BHIQ")},
    **{f"float{16 << n}": (f"f{2 << n}", code) for n, code in enumerate("efd")},
    "complex64": ("c8", "ff"),
    "complex128": ("c16", "dd"),
}
# What to try, in order, for a type that names a family of dtypes.
_FAMILIES = {
    "": "int64 float64 bool complex128",
    "number": "int64 float64 complex128",
    "inexact": "float64 complex128",
    **dict.fromkeys(("integer", "signedinteger", "longlong"), "int64"),
    **dict.fromkeys(("unsignedinteger", "ulonglong"), "uint64"),
    "floating": "float64",
    "complexfloating": "complex128",
    "bool_": "bool",
}
_TEXT = re.compile(r"<U([1-9][0-9]{0,3})")
_MOST_DIMENSIONS = 64
_MOST_ITEMS = 1000
MOST_BYTES = 64 << 10


def dtype_name(spelled: str) -> str:
    """`float32` for `<f4`."""
    names = (name for name, (own, _) in _DTYPES.items() if spelled in (f"<{own}", f"|{own}"))
    return next(names, spelled)


def is_small(shape: list[int]) -> bool:
    if len(shape) > _MOST_DIMENSIONS or min(shape, default=0) < 0:
        return False
    return math.prod(size or 1 for size in shape) <= _MOST_ITEMS


def unpack(dtype: str, shape: list[int], is_fortran: bool, data: bytes) -> Any:
    """The nested lists of a small array. None if its dtype is not known, or its data is amiss."""
    text = _TEXT.fullmatch(dtype)
    if not text and dtype not in _DTYPES:
        return None
    item = struct.Struct(f"{4 * int(text[1])}s" if text else f"<{_DTYPES[dtype][1]}")
    if len(data) != math.prod(shape) * item.size:
        return None
    items: list[Any] = [complex(*z) if len(z) == 2 else z[0] for z in item.iter_unpack(data)]
    if text:
        items = [each.decode("utf-32-le", "replace").rstrip("\0") for each in items]

    def nest(flat: list[Any], sizes: list[int]) -> Any:
        if not sizes:
            return flat[0]
        count, step = sizes[0], math.prod(sizes[1:])
        rows = (flat[n::count] if is_fortran else flat[n * step :][:step] for n in range(count))
        return [nest(row, sizes[1:]) for row in rows]

    return nest(items, shape)


def spelled(dtype: str) -> str:
    """`<f4` for `float32`."""
    if dtype not in _DTYPES:
        return dtype
    own = _DTYPES[dtype][0]
    return f"|{own}" if own[1:] == "1" else f"<{own}"


def pack(dtypes: str, values: Any) -> tuple[str, list[int], bytes]:
    """The dtype, shape and data of nested lists, as the first of `a | b` that holds them."""
    shape, items = [], [values]
    while items and all(isinstance(each, list) for each in items):
        shape.append(len(items[0]))
        if any(len(each) != shape[-1] for each in items):
            raise ValueError("its rows differ in length")
        items = [item for each in items for item in each]
    names = [name for each in dtypes.split(" | ") for name in _FAMILIES.get(each, each).split()]
    if not (known := [name for name in names if name in _DTYPES]):
        raise ValueError(f'give an array of {dtypes} as {{"dtype", "shape", "data"}}')
    for name in known:
        code = _DTYPES[name][1]
        if any(isinstance(each, bool) != (name == "bool") for each in items):
            continue
        with suppress(struct.error, TypeError, ValueError, OverflowError):
            numbers = list(map(float, items)) if name.startswith("float") else items
            if name.startswith("complex"):
                numbers = [part for z in map(complex, items) for part in (z.real, z.imag)]
            return spelled(name), shape, struct.pack(f"<{len(numbers)}{code[0]}", *numbers)
    raise ValueError(f"its items are not all {' or all '.join(known)}")
