"""Says which part of a value a writer refused, and why.

Writers keep no record of where they are, as that would slow every call. After a failure the parts
are written again one by one, down to the one that fails by itself.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.codec import writers
from libbinder._typed.codec.refusals import TooDeep, mismatch

# The step that leads to a part of a value, its type, and the part.
Part = tuple[str, model.Type, object]


def blame(place: str, path: str, kind: model.Type, value: object) -> Exception | None:
    """The error to raise for `value`, which `path` names, or None if nothing is wrong with it."""
    try:
        with Parcel() as scratch:
            writers.write_value(kind, scratch, value)
    except (TooDeep, RecursionError):
        return ValueError(f"{place} {path}: {TooDeep()}")
    except Exception as error:
        for step, part_kind, part in _parts(kind, value):
            if found := blame(place, path + step, part_kind, part):
                return found
        return _placed(_in_plain_words(error, kind, value), f"{place} {path}", kind)
    return None


def _placed(error: Exception, where: str, kind: model.Type) -> Exception:
    for cls in OverflowError, TypeError, ValueError:
        if isinstance(error, cls):
            worded = cls(f"{where}: {error}")
            worded.__cause__ = error if isinstance(kind, model.Custom) else None
            return worded
    error.add_note(f"in {where}")
    return error


def _parts(kind: model.Type, value: Any) -> Iterator[Part]:
    match kind:
        case model.Nullable(inner):
            yield "", inner, value
        case model.Converted(classes=(), name=name) if name not in ("Box", "NotRequired", "Any"):
            yield "", kind.wire, value  # It was rebuilt, and converts nothing.
        case model.Row(fields=fields) if isinstance(value, tuple):
            yield from (
                (f".{name}", of, part) for (name, of), part in zip(fields, value, strict=False)
            )
        case model.Converted("dict", model.Array(entry)) if isinstance(value, Mapping):
            yield from _entries(value, *entry.parts())
        case model.Converted("set" | "frozenset" | "deque") if isinstance(value, kind.accepts):
            yield from ((" (an item)", kind.arguments()[0], part) for part in value)  # type: ignore[attr-defined]
        case model.Converted("tuple" | "Box" | "NotRequired"):
            with suppress(TypeError, ValueError):
                parts = list(zip(kind.arguments(), kind.to_wire(value), strict=True))
                for index, (item, part) in enumerate(parts):
                    yield f"[{index}]" if kind.name == "tuple" else "", item, part
        case model.Array(item, container=container) if container in (list, tuple):
            if writers.is_sequence(value):
                yield from ((f"[{index}]", item, part) for index, part in enumerate(value))
        case model.Map(item) if isinstance(value, Mapping):
            yield from _entries(value, model.ANY if item is model.ANY else model.STRING, item)
        case model.Struct(unpack=unpack) if unpack:
            with suppress(TypeError, ValueError):
                for field, part in zip(kind.members, unpack(value), strict=True):
                    yield f"[{field.attribute!r}]", field.type, part
        case model.Struct(cls=cls) if isinstance(value, cls or Mapping):
            for field in kind.members:
                with suppress(AttributeError, KeyError):
                    part = getattr(value, field.attribute) if cls else value[field.name]
                    yield f".{field.attribute}", field.type, part
        case model.Union():
            with suppress(TypeError, ValueError):
                tag, part = writers.chosen_field(kind, value)
                yield f".{kind.members[tag].attribute}", kind.members[tag].type, part
        case model.Variant(options):
            with suppress(TypeError):
                yield "", options[writers.chosen_option(kind, value)], value


def _entries(mapping: Mapping[Any, Any], *kinds: model.Type) -> Iterator[Part]:
    for key, value in mapping.items():
        yield f" (key {key!r})", kinds[0], key
        yield f"[{key!r}]", kinds[1], value


def _in_plain_words(error: Exception, kind: model.Type, value: object) -> Exception:
    """Reword what `struct`, a codec or `memoryview` said."""
    if isinstance(kind, model.Enum) and isinstance(error, struct.error | OverflowError):
        kind, value = kind.backing, getattr(value, "_value_", value)
    if kind in model.INTEGER_BITS and hasattr(value, "__index__"):
        return OverflowError(f"{_short(value)} is out of range for Int{model.INTEGER_BITS[kind]}")
    if kind in (model.FLOAT32, model.FLOAT64) and isinstance(value, int | float):
        bits = 32 if kind is model.FLOAT32 else 64
        return OverflowError(f"{_short(value)} is out of range for Float{bits}")
    if isinstance(kind, model.Struct) and isinstance(error, AttributeError) and error.obj is value:
        return ValueError(f"its field {error.name} is not set")
    if kind is model.CHAR and isinstance(value, str):
        return ValueError(f"{value[:20]!r} is not one UTF-16 code unit")
    is_bytes = isinstance(kind, model.Array) and kind.is_bytes
    if kind in (*model.SCALARS, model.STRING) or (is_bytes and isinstance(error, TypeError)):
        return mismatch(kind, value)
    return error


def _short(number: object) -> str:
    is_huge = isinstance(number, int) and number.bit_length() > 128
    return "the number" if is_huge else str(number)
