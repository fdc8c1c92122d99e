"""Bundles and Uris, as they are given and shown.

A Bundle is a JSON object. Where JSON cannot say a value's type, its key ends in that: `"id:long"`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from binderctl._calling.python_types import BYTES, Bare, Part
from libbinder import ParcelError, ParcelFileDescriptor
from libbinder._internal.typed import JAVA_TYPES, framework, model
from libbinder.android import Bundle, Opaque, PersistableBundle, Uri, type_of, typed

CLASSES = Bundle, PersistableBundle, Uri, Opaque

# What JSON's own values become. An object becomes a bundle like the one around it.
_IMPLIED = ("null", "boolean", "int", "double", "String", "ArrayList")
_BUNDLES = {"Bundle": Bundle, "PersistableBundle": PersistableBundle}
# Those that are given as an argument of the same type is.
_AS_ARGUMENTS: dict[str, model.Type] = {
    "Uri": model.Custom(framework.URI),
    "byte[]": BYTES,
    "IBinder": model.BINDER,
    "ParcelFileDescriptor": model.File(),
    "float": model.FLOAT32,
    "double": model.FLOAT64,
    "float[]": model.Array(model.FLOAT32),
    "double[]": model.Array(model.FLOAT64),
}


def class_for(kind: model.Type) -> Any:
    """The class of `libbinder.android` that a type carries, if any."""
    cls = framework.carrier(kind).cls if isinstance(kind, model.Custom) else None
    return cls if cls in CLASSES else None


def show(value: Any, part: Part) -> Any:
    if isinstance(value, Uri):
        return str(value)
    if isinstance(value, Opaque):
        return Bare(f"<{value.class_name or value.type}>")
    try:
        keys = list(value)
    except ParcelError as error:
        return Bare(f"<{error}>")
    return dict(_show_entry(value, key, part) for key in keys)


def _show_entry(bundle: Mapping[str, Any], key: str, part: Part) -> tuple[str, object]:
    try:
        value = bundle[key]
    except ParcelError as error:
        return str(key), Bare(f"<{error}>")
    is_named = isinstance(value, Uri | ParcelFileDescriptor)
    name = type(value).__name__ if is_named else type_of(value)
    is_implied = key is not None and (name in _IMPLIED or type(value) is type(bundle))
    label = key if is_implied and not _split(key)[1] else f"{key}:{name}"
    return label, part(_AS_ARGUMENTS.get(name, model.ANY), value)


def take(cls: Any, value: object, part: Part) -> object:
    """Raises ValueError."""
    if cls is Uri and isinstance(value, str):
        return Uri(value)
    if cls is Uri or not isinstance(value, dict):
        raise ValueError(f"expected a {cls.__name__} as {'text' if cls is Uri else 'an object'}")
    bundle = cls()
    for label, given in value.items():
        key, name = _split(label)
        try:
            if given == [] and name is None and cls is PersistableBundle:
                raise TypeError('an empty list needs its type in its key, as in "names:String[]"')
            bundle[key] = _take_value(cls, name, given, part)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{label!r:.60}: {error}") from None
    return bundle


def _split(label: str) -> tuple[str, str | None]:
    key, colon, name = label.rpartition(":")
    return (key, name) if colon and (name in JAVA_TYPES or name in _AS_ARGUMENTS) else (label, None)


def _take_value(cls: type, name: str | None, given: Any, part: Part) -> object:
    if name in _BUNDLES or (name is None and isinstance(given, dict)):
        return take(_BUNDLES.get(name or "", cls), given, part)
    if name in _AS_ARGUMENTS:
        given = part(_AS_ARGUMENTS[name], given)
    elif isinstance(given, list):
        given = [_take_value(cls, None, each, part) for each in given]
    elif isinstance(given, dict):
        as_key = int if name == "SparseArray" else str
        given = {as_key(key): _take_value(cls, None, each, part) for key, each in given.items()}
    return typed(given, name) if name in JAVA_TYPES else given
