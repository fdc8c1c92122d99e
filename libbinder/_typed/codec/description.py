"""The reply to DESCRIBE_TRANSACTION, in the JSON of docs/internals/description.md."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from libbinder._base.codes import DESCRIBE_TRANSACTION
from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.releases import Dialect, dialect
from libbinder._parcel import IBinder, Parcel
from libbinder._typed import model
from libbinder._typed.codec.rebuilding import FORMAT, KINDS, MAX_DEFAULT_SIZE, rebuild
from libbinder._typed.codec.writers import write_value

__all__ = ["describe", "fetch", "rebuild"]

Json = dict[str, Any]


def fetch(binder: IBinder) -> model.Interface | None:
    """Ask an object for its interface; None if it cannot say, ValueError if it says nonsense."""
    try:
        text = binder.transact(DESCRIBE_TRANSACTION, Parcel()).read_string16()
    except BinderError as error:
        if error.status in (StatusCode.DEAD_OBJECT, StatusCode.TIMED_OUT, StatusCode.NO_INIT):
            raise
        return None
    return rebuild(text)


def describe(interface: model.Interface) -> str:
    return _describe(interface, dialect())


@lru_cache(maxsize=64)
def _describe(interface: model.Interface, spoken: Dialect) -> str:
    """Defaults are given as bytes, which differ by release."""
    return json.dumps(_Describer(interface).document(), separators=(",", ":"), allow_nan=False)


class _Describer:
    def __init__(self, root: model.Interface) -> None:
        self._root = root
        self._keys: dict[model.Declaration[Any], str] = {}
        taken: set[str] = set()
        for declaration in model.declarations(root):
            key = declaration.name
            if key in taken:  # Two classes may claim one name.
                key = f"{key}#{len(taken)}"
            taken.add(key)
            self._keys[declaration] = key

    def document(self) -> Json:
        types = {key: self._declaration(each) for each, key in self._keys.items()}
        root = types.pop(self._root.name)
        del root["kind"]
        return {"format": FORMAT, "descriptor": root.pop("name"), **root, "types": types}

    def _declaration(self, declaration: model.Declaration[Any]) -> Json:
        found: Json = {
            "kind": next(kind for kind, cls in KINDS.items() if type(declaration) is cls),
            "name": declaration.name,
        }
        optional: Json = {
            "vintf": declaration.vintf,
            "unnamed": not declaration.named,
            "constants": [self._constant(each) for each in declaration.constants],
            "nested": [self._keys[each] for each in declaration.nested],
        }
        match declaration:
            case model.Interface():
                found["methods"] = [self._method(each) for each in declaration.members]
                for key in "classic", "oneway", "sensitive", "bases", "role":
                    optional[key] = getattr(declaration, key)
                for key in "version", "hash":
                    if getattr(declaration, key) is not None:
                        found[key] = getattr(declaration, key)
            case model.Enum():
                found["backing"] = str(declaration.backing)
                found["members"] = {each.name: each.value for each in declaration.members}
            case model.Record():
                found["fields"] = [
                    {"name": each.name, "type": self._type(each.type)}
                    | _default(each.type, each.default)
                    for each in declaration.members
                ]
                optional["parameters"] = declaration.parameters
        return found | {key: value for key, value in optional.items() if value}

    def _constant(self, constant: model.Constant) -> Json:
        value = constant.value
        if isinstance(value, float) and not math.isfinite(value):
            value = repr(value)
        return {"name": constant.name, "type": str(constant.type), "value": value}

    def _method(self, method: model.Method) -> Json:
        found: Json = {"name": method.name, "code": method.code, "oneway": method.oneway}
        if method.reply is None:
            found["parameters"] = [self._parameter(each) for each in method.parameters]
        else:
            found["parameters"], found["request"] = [], list(map(_wire_field, method.parameters))
            found["reply"] = list(map(_wire_field, method.reply))
        return found | {"result": self._type(method.result)}

    def _parameter(self, parameter: model.Parameter) -> Json:
        kind, default = parameter.type, parameter.default
        found = {"name": parameter.name, "type": self._type(kind), "direction": parameter.direction}
        return found | _default(kind, None if default is model.NO_DEFAULT else lambda: default)

    def _type(self, kind: model.Type) -> object:
        match kind:
            case model.Array(item, length, is_list):
                array: Json = {"array": self._type(item)}
                if length is not None:
                    array["length"] = length
                flags = {"list": is_list, "bytes": kind.is_bytes}
                return array | {key: True for key, is_set in flags.items() if is_set}
            case model.Map(value):
                return {"map": self._type(value)}
            case model.Nullable(inner):
                return {"nullable": self._type(inner)}
            case model.Variant(options):
                return {"variant": [self._type(each) for each in options]}
            case model.Row(name, fields):
                return {"row": name, "fields": {key: self._type(each) for key, each in fields}}
            case model.Converted(name, wire):
                return {"python": name, "wire": self._type(wire)}
            case model.Holder(vintf):
                return {"holder": "vintf" if vintf else "local"}
            case model.TypeParameter(name):
                return {"parameter": name}
            case model.Record(origin=model.Record() as origin, arguments=arguments):
                return {"ref": self._keys[origin], "arguments": list(map(self._type, arguments))}
            case model.Declaration():
                return {"ref": self._keys[kind]}
        return str(kind)


def _wire_field(field: model.Parameter) -> Json:
    found: Json = {"name": field.name, "type": field.wire}
    if isinstance(enum := field.type, model.Enum):
        found |= {"enum": enum.name, "members": {each.name: each.value for each in enum.members}}
    return found


def _default(kind: model.Type, make: Callable[[], object] | None) -> Json:
    """A default as its bytes on the wire, if it has any that stand by themselves."""
    if make is None:
        return {}
    parcel = Parcel()
    try:
        write_value(kind, parcel, make())
    except Exception:  # UNSET, a type parameter, or a factory that fails.
        return {}
    if parcel.object_offsets() or parcel.data_size() > MAX_DEFAULT_SIZE:
        return {}
    return {"default": bytes(parcel).hex()}
