"""From a peer's description back to an interface of the model.

The text is untrusted. Its shape, sizes and depth are checked here, and every name is printable. No
class is made from it and none of it becomes source code: its values are plain data.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from libbinder._base.errors import ParcelError
from libbinder._base.text import printable
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.codec.readers import read_value

T = TypeVar("T")

FORMAT = 1
KINDS: dict[str, type[model.Declaration[Any]]] = {
    "interface": model.Interface,
    "parcelable": model.Struct,
    "union": model.Union,
    "enum": model.Enum,
    "custom": model.Custom,
}
MAX_DEFAULT_SIZE = 4096

_MAX_TEXT = 8 << 20
_MAX_NAME = 1024
_MAX_TYPE_DEPTH = 32
_MAX_DEFAULT_DEPTH = 4
_MAX_PARAMETERS = 255
_REQUIRED: Any = object()

_BY_NAME: dict[str, model.Type] = {
    str(kind): kind for kind in (*model.PRIMITIVES, model.File(), model.File(bare=True))
}
# For each type of `wire_fields`, the one whose values are typed and shown in the same way.
_SIMILAR: dict[str, model.Type] = {
    "bool": model.BOOL,
    "byte": model.INT8,
    "float": model.FLOAT32,
    "double": model.FLOAT64,
    **dict.fromkeys(("int32", "status"), model.INT32),
    **dict.fromkeys(("uint32", "int64", "uint64"), model.INT64),
    **dict.fromkeys(("string16", "string8"), model.nullable(model.STRING)),
    "cstring": model.STRING,
    "binder": model.nullable(model.BINDER),
    "fd": model.File(bare=True),
}


def rebuild(text: str) -> model.Interface:
    """The interface that `text` describes, or ValueError.

    A hand-written interface comes back `classic`. Its methods have no results, and parameters only
    if they have a `reply` too.
    """
    try:
        if len(text) > _MAX_TEXT:
            raise ValueError(f"it is longer than {_MAX_TEXT:,} characters")
        return _Rebuilder(json.loads(text)).root
    except RecursionError:
        raise ValueError("bad interface description: it nests too deeply") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"bad interface description: {error}") from None


def _get(source: object, key: str, cls: type[T], default: Any = _REQUIRED) -> T:
    if not isinstance(source, dict):
        raise ValueError(f"expected an object with {key!r}")
    if key not in source and default is not _REQUIRED:
        return default  # type: ignore[no-any-return]
    value = source.get(key)
    if value is None or (cls is not object and type(value) is not cls):
        raise ValueError(f"{key!r} is missing, or is not of type {cls.__name__}")
    return value  # type: ignore[no-any-return]


def _number(source: object, key: str, bits: int, default: Any = _REQUIRED) -> int:
    value = _get(source, key, int, default)
    if value is not default and not 0 <= value < 1 << bits:
        raise ValueError(f"{key!r} is out of range")
    return value


def _text(value: object) -> str:
    if not isinstance(value, str) or len(value) > _MAX_NAME or not value.isprintable():
        raise ValueError(f"{value!a:.60} cannot be a name")
    return value


def _identifier(value: object) -> str:
    if not _text(value).isidentifier():
        raise ValueError(f"{value!a:.60} cannot be a name")
    return _text(value)


def _distinct(names: list[str], what: str) -> None:
    if len(set(names)) != len(names):
        raise ValueError(f"two {what} have the same name")


def _constant(name: object, kind: model.Type | None, value: Any) -> model.Constant:
    if kind in (model.FLOAT32, model.FLOAT64) and type(value) in (str, int, float):
        value, fits = float(value), True
    elif kind in (model.STRING, model.CHAR):
        fits = type(value) is str
    elif kind in model.INTEGER_BITS:
        fits = type(value) is int and value.bit_length() <= 64
    else:
        fits = kind is model.BOOL and type(value) is bool
    if kind is None or not fits:
        raise ValueError(f"the value of {_identifier(name)} is not of its type")
    return model.Constant(_identifier(name), kind, value)


def _wire_field(entry: object) -> model.Parameter:
    name, wire = _identifier(_get(entry, "name", str)), _get(entry, "type", str)
    if wire not in _SIMILAR:
        raise ValueError(f"{wire!a:.60} is not the type of a field")
    field = model.Parameter(name, name, _SIMILAR[wire])
    field.wire = wire
    if wire == "int32" and (values := _get(entry, "members", dict, None)) is not None:
        members = [_constant(key, model.INT32, value) for key, value in values.items()]
        field.type = enum = model.Enum(_identifier(_get(entry, "enum", str)), None, False)
        enum.backing, enum.load_members = model.INT32, lambda: members
        enum.load_constants = enum.load_nested = list
    return field


class _Rebuilder:
    def __init__(self, document: Any) -> None:
        version = _get(document, "format", int, None)
        if version not in (None, FORMAT):
            raise ValueError(f"it has format {version}, and this release reads {FORMAT}")
        descriptor = _text(_get(document, "descriptor", str))
        root = {**document, "kind": "interface", "name": descriptor}
        if version is None:
            root["classic"] = True
        entries = {**_get(document, "types", dict, {}), descriptor: root}
        # Declarations refer to each other, and defaults can be read only when all are whole.
        self._declared = {key: self._declare(entry) for key, entry in entries.items()}
        self._defaults: list[Callable[[], None]] = []
        for key, entry in entries.items():
            self._complete(self._declared[key], entry)
        for read_default in self._defaults:
            read_default()
        found = self._declared[descriptor]
        assert isinstance(found, model.Interface)
        self.root = found

    def _declare(self, entry: object) -> model.Declaration[Any]:
        cls = KINDS.get(_get(entry, "kind", str))
        if cls is None:
            raise ValueError("a type is of an unknown kind")
        declaration = cls(_text(_get(entry, "name", str)), None, _get(entry, "vintf", bool, False))
        declaration.named = not _get(entry, "unnamed", bool, False)
        if isinstance(declaration, model.Record):
            declaration.parameters = tuple(map(_identifier, _get(entry, "parameters", list, [])))
        return declaration

    def _complete(self, declaration: model.Declaration[Any], entry: object) -> None:
        members: list[Any] = []
        match declaration:
            case model.Interface():
                for key in "classic", "oneway", "sensitive":
                    setattr(declaration, key, _get(entry, key, bool, False))
                role: Any = _get(entry, "role", str, None)
                declaration.role = role if role in ("Callable", "Iterator") else None
                declaration.version = _number(entry, "version", 31, None)
                declaration.hash = _get(entry, "hash", str, None)
                _text(declaration.hash or "")
                declaration.bases = tuple(map(_text, _get(entry, "bases", list, [])))
                members = [self._method(declaration, each) for each in _get(entry, "methods", list)]
            case model.Enum():
                backing = _BY_NAME.get(_get(entry, "backing", str))
                if backing is None or backing not in (*model.INTEGER_BITS, model.STRING):
                    raise ValueError(f"{declaration.name} has a bad backing type")
                declaration.backing = backing
                values = _get(entry, "members", dict)
                members = [_constant(name, backing, value) for name, value in values.items()]
            case model.Record():
                members = [self._field(declaration, each) for each in _get(entry, "fields", list)]
                _distinct([each.name for each in members], f"fields of {declaration.name}")
                if isinstance(declaration, model.Union) and not members:
                    raise ValueError(f"the union {declaration.name} has no fields")
        constants = [
            _constant(
                _get(each, "name", str), _BY_NAME.get(_get(each, "type", str)), each.get("value")
            )
            for each in _get(entry, "constants", list, [])
        ]
        nested = [self._lookup(key) for key in _get(entry, "nested", list, [])]
        if any(not each.name.startswith(f"{declaration.name}.") for each in nested):
            nested = []  # So that nesting, which tools follow, can have no cycle.
        declaration.load_members = lambda: members
        declaration.load_constants = lambda: constants
        declaration.load_nested = lambda: nested

    def _lookup(self, key: object) -> model.Declaration[Any]:
        if not isinstance(key, str) or key not in self._declared:
            raise ValueError(f"the type {key!a:.60} is not described")
        return self._declared[key]

    def _method(self, interface: model.Interface, entry: object) -> model.Method:
        name = _identifier(_get(entry, "name", str))
        is_declared = interface.classic and _get(entry, "request", list, None) is not None
        entries = _get(entry, "request" if is_declared else "parameters", list, [])
        if len(entries) > _MAX_PARAMETERS:
            raise ValueError(f"{name} has more than {_MAX_PARAMETERS} parameters")
        parameters = list(map(_wire_field if is_declared else self._parameter, entries))
        _distinct([each.name for each in parameters], f"parameters of {name}")
        result = _get(entry, "result", object, "void")
        method = model.Method(
            name,
            name,
            f"{interface.name.rpartition('.')[2]}.{name}()",
            _number(entry, "code", 32),
            parameters,
            model.VOID if result == "void" else self._type(result, ()),
            _get(entry, "oneway", bool, False),
        )
        if is_declared:
            method.reply = list(map(_wire_field, _get(entry, "reply", list)[:_MAX_PARAMETERS]))
        return method

    def _parameter(self, entry: object) -> model.Parameter:
        name = _identifier(_get(entry, "name", str))
        direction: Any = _get(entry, "direction", str, "in")
        if direction not in ("in", "out", "inout"):
            raise ValueError(f"{name} has a bad direction")
        kind = self._type(_get(entry, "type", object), ())
        parameter = model.Parameter(name, name, kind, direction)

        def keep(encoded: bytes, make: Callable[[], Any]) -> None:
            parameter.encoded_default, parameter.default = encoded, make()

        self._with_default(entry, kind, keep)
        return parameter

    def _field(self, record: model.Record, entry: object) -> model.Field:
        name = _identifier(_get(entry, "name", str))
        field = model.Field(name, name, self._type(_get(entry, "type", object), record.parameters))

        def keep(encoded: bytes, make: Callable[[], Any]) -> None:
            field.encoded_default, field.default = encoded, make

        self._with_default(entry, field.type, keep)
        return field

    def _with_default(
        self, entry: object, kind: model.Type, keep: Callable[[bytes, Callable[[], Any]], None]
    ) -> None:
        """Later, call `keep` if there is a default that plain data can express."""
        encoded = bytes.fromhex(_get(entry, "default", str, ""))
        if len(encoded) > MAX_DEFAULT_SIZE:
            raise ValueError(f"a default is larger than {MAX_DEFAULT_SIZE} bytes")

        def read_default() -> None:
            try:
                _decode(kind, encoded)
            except (ParcelError, TypeError):
                return
            keep(encoded, partial(_decode, kind, encoded))

        if encoded:
            self._defaults.append(read_default)

    def _type(
        self, entry: Any, parameters: tuple[str, ...], depth: int = 0, may_be_any: bool = False
    ) -> model.Type:
        if depth > _MAX_TYPE_DEPTH:
            raise ValueError("a type nests too deeply")
        inner = partial(self._type, parameters=parameters, depth=depth + 1)
        match entry:
            case str() if entry in _BY_NAME and entry != "void":
                if _BY_NAME[entry] is not model.ANY or may_be_any:
                    return _BY_NAME[entry]
            case {"array": item}:
                kind = inner(item, may_be_any=True)
                container = bytes if kind is model.INT8 and entry.get("bytes") else list
                length = _number(entry, "length", 31, None)
                return model.Array(kind, length, _get(entry, "list", bool, False), container)
            case {"map": value}:
                return model.Map(inner(value, may_be_any=True))
            case {"nullable": value}:
                return model.nullable(inner(value))
            case {"variant": [_, *_] as options}:
                return model.Variant(tuple(map(inner, options)))
            case {"row": name, "fields": dict(fields)}:
                row = [(_identifier(key), inner(each)) for key, each in fields.items()]
                return model.Row(_identifier(name), row)
            case {"python": str(name), "wire": wire}:
                return model.Converted(printable(name[:_MAX_NAME]), inner(wire))
            case {"holder": "local" | "vintf" as stability}:
                return model.Holder(stability == "vintf")
            case {"parameter": str(name)} if name in parameters:
                return model.TypeParameter(name)
            case {"ref": key}:
                found = self._lookup(key)
                if isinstance(found, model.Record) and found.parameters:
                    return found.instantiate(tuple(map(inner, _get(entry, "arguments", list))))
                return found
        raise ValueError(f"{entry!a:.60} is not a type")


def _decode(kind: model.Type, encoded: bytes) -> Any:
    parcel = Parcel(encoded)
    value = read_value(kind, parcel, model.MAX_DEPTH - _MAX_DEFAULT_DEPTH)
    if parcel.data_avail():
        raise ValueError("a default has bytes left over")
    return value
