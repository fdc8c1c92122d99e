"""Classes with fields as structured parcelables, and what they share with unions."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, get_args, get_origin

from libbinder._typed import model
from libbinder._typed.model import conversions, libraries, registry, typemap
from libbinder._typed.model.conversions import ABSENT
from libbinder._typed.model.hints import annotations_of
from libbinder._typed.model.libraries import FieldSpec, always
from libbinder._typed.model.scope import Resolution, Scope


def read_struct(
    cls: Any, scope: Scope, name: str | None, vintf: bool, names: registry.Names
) -> model.Struct | None:
    """None if it is no kind of class whose fields we know."""
    struct = model.Struct(registry.type_name(cls, name), cls, vintf)
    if hasattr(cls, "__dataclass_fields__"):
        specs = _dataclass_fields(cls)
        struct.frozen = cls.__dataclass_params__.frozen
        libraries.read_pydantic_dataclass(struct, specs)
    elif hasattr(cls, "_field_defaults"):
        defaults = {field: always(value) for field, value in cls._field_defaults.items()}
        specs = [FieldSpec(field, defaults.get(field)) for field in cls._fields]
        struct.frozen = True
    elif hasattr(cls, "__required_keys__"):
        specs = [FieldSpec(key) for key in annotations_of(cls)]
        as_dict(struct, specs)
    elif (found := libraries.read(struct, scope)) is not None:
        specs = found
    else:
        return None
    add_fields(struct, scope, specs, names)
    return struct


def _dataclass_fields(cls: Any) -> list[FieldSpec]:
    import dataclasses

    for field in cls.__dataclass_fields__.values():
        if repr(field._field_type) == "_FIELD_INITVAR":
            raise TypeError(f"{cls.__qualname__}.{field.name}: an InitVar cannot be sent")
    return [FieldSpec(field.name, _field_default(field)) for field in dataclasses.fields(cls)]


def as_dict(struct: model.Struct, specs: list[FieldSpec]) -> None:
    """Make its values dicts, as a TypedDict's are."""
    keys = [spec.attribute for spec in specs]
    name = struct.name.rpartition(".")[2]

    def unpack(value: Any) -> list[object]:
        if type(value) is not dict and not isinstance(value, Mapping):
            raise TypeError(f"expected a dict as {name}, got {type(value).__name__}")
        if unknown := value.keys() - keys:
            raise ValueError(f"{name} has no key {unknown.pop()!r}")
        row = [value.get(key, ABSENT) for key in keys]
        for field, item in zip(struct.members, row, strict=True) if len(value) < len(keys) else ():
            if item is ABSENT and not conversions.is_optional(field.type):
                raise ValueError(f"{name} needs its key {field.attribute!r}")
        return row

    struct.unpack, struct.frozen = unpack, True
    struct.build = lambda row: {k: v for k, v in zip(keys, row, strict=True) if v is not ABSENT}


def class_default(cls: type, attribute: str) -> Callable[[], Any] | None:
    """What makes the default that is written in the body of a class that is no dataclass."""
    value = vars(cls).get(attribute, model.NO_DEFAULT)
    if type(value).__module__ == "dataclasses":
        return _field_default(value)
    return None if value is model.NO_DEFAULT else always(value)


def _field_default(field: Any) -> Callable[[], Any] | None:
    from dataclasses import MISSING

    if field.default_factory is not MISSING:
        return field.default_factory  # type: ignore[no-any-return]
    return None if field.default is MISSING else always(field.default)


def add_fields(
    record: model.Record, scope: Scope, specs: list[FieldSpec], names: registry.Names
) -> None:
    """Their annotations are read when the record's members are first asked for."""
    cls = scope.cls
    variables = getattr(cls, "__parameters__", ())
    record.parameters = tuple(variable.__name__ for variable in variables)
    scope.variables = {variable: model.TypeParameter(variable.__name__) for variable in variables}

    def load() -> list[model.Field]:
        fields = []
        hints = {owner: annotations_of(owner) for owner in cls.__mro__[:-1]}
        resolution = Resolution()
        for attribute, default, hint in specs:
            with resolution.of(f"field {cls.__qualname__}.{attribute}"):
                hint, home = (hint, scope) if hint else _annotation(attribute, hints, scope)
                kind = typemap.value_type(hint, home)
                if isinstance(kind, model.Holder):
                    kind = model.Holder(record.vintf)
                if record.unpack and _may_be_absent(attribute, hint, home):
                    kind = conversions.optional(kind)
                name = registry.aidl_name(attribute, names)
                if not name.isidentifier():  # A key of a TypedDict may be any text.
                    name = re.sub(r"[^A-Za-z0-9]|^(?![A-Za-z])", "_", name)
                fields.append(model.Field(name, attribute, kind, default))
        resolution.finish()
        return fields

    record.load_members = load


def _may_be_absent(key: str, hint: object, scope: Scope) -> bool:
    # TypedDict itself does not see Required or NotRequired in an annotation that is a string.
    said = typemap.qualifiers(hint, scope)
    by_class = key not in getattr(scope.cls, "__required_keys__", ())
    return "NotRequired" in said or (by_class and "Required" not in said)


def _annotation(
    attribute: str, hints: dict[type, dict[str, Any]], scope: Scope
) -> tuple[object, Scope]:
    """With the scope where it was written, which has a generic base's arguments put in place."""
    owner = next((cls for cls in hints if attribute in hints[cls]), None)
    if owner is None:
        raise TypeError("it has no annotation")
    while scope.cls is not owner:
        base = next(base for base in scope.cls.__bases__ if owner in base.__mro__)
        written = vars(scope.cls).get("__orig_bases__", ())
        arguments = next((get_args(alias) for alias in written if get_origin(alias) is base), ())
        kinds = [typemap.value_type(argument, scope) for argument in arguments]
        scope = scope.of_base(base)
        scope.variables = dict(zip(getattr(base, "__parameters__", ()), kinds, strict=False))
    return hints[owner][attribute], scope
