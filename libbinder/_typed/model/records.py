"""Dataclasses and named tuples as structured parcelables, and what they share with unions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, get_args, get_origin

from libbinder._typed import model
from libbinder._typed.model import registry, typemap
from libbinder._typed.model.hints import annotations_of
from libbinder._typed.model.scope import Resolution, Scope

# A field's attribute, and what makes its default.
FieldSpec = tuple[str, Callable[[], Any] | None]


def is_struct(cls: type) -> bool:
    return hasattr(cls, "__dataclass_fields__") or (
        issubclass(cls, tuple) and hasattr(cls, "_fields")
    )


def is_frozen(cls: Any) -> bool:
    return issubclass(cls, tuple) or cls.__dataclass_params__.frozen


def read_struct(
    cls: Any, scope: Scope, name: str | None, vintf: bool, names: registry.Names
) -> model.Struct:
    if issubclass(cls, tuple):
        named: Any = cls
        defaults = named._field_defaults
        specs = [
            (field, _always(defaults[field]) if field in defaults else None)
            for field in named._fields
        ]
    else:
        import dataclasses

        for field in cls.__dataclass_fields__.values():
            if repr(field._field_type) == "_FIELD_INITVAR":
                raise TypeError(f"{cls.__qualname__}.{field.name}: an InitVar cannot be sent")
        specs = [(field.name, _field_default(field)) for field in dataclasses.fields(cls)]
    struct = model.Struct(registry.type_name(cls, name), cls, vintf)
    add_fields(struct, scope, specs, names)
    return struct


def class_default(cls: type, attribute: str) -> Callable[[], Any] | None:
    """What makes the default that is written in the body of a class that is no dataclass."""
    value = vars(cls).get(attribute, model.NO_DEFAULT)
    if type(value).__module__ == "dataclasses":
        return _field_default(value)
    return None if value is model.NO_DEFAULT else _always(value)


def _field_default(field: Any) -> Callable[[], Any] | None:
    from dataclasses import MISSING

    if field.default_factory is not MISSING:
        return field.default_factory  # type: ignore[no-any-return]
    return None if field.default is MISSING else _always(field.default)


def _always(value: object) -> Callable[[], Any]:
    return lambda: value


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
        for attribute, default in specs:
            with resolution.of(f"field {cls.__qualname__}.{attribute}"):
                kind = _field_type(attribute, hints, scope)
                if isinstance(kind, model.Holder):
                    kind = model.Holder(record.vintf)
                fields.append(
                    model.Field(registry.aidl_name(attribute, names), attribute, kind, default)
                )
        resolution.finish()
        return fields

    record.load_members = load


def _field_type(attribute: str, hints: dict[type, dict[str, Any]], scope: Scope) -> model.Type:
    """Read the annotation where it was written, with a generic base's arguments put in place."""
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
    return typemap.value_type(hints[owner][attribute], scope)
