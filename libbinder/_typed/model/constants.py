"""The constants of an interface, a parcelable or a union."""

from __future__ import annotations

import re
from typing import ClassVar, Final, ForwardRef, get_args, get_origin

from libbinder._typed import model
from libbinder._typed.model import registry, typemap
from libbinder._typed.model.hints import annotations_of
from libbinder._typed.model.scope import Resolution, Scope

_CLASS_VARIABLE = re.compile(r"\s*(\w+\.)?ClassVar\b")


def is_class_variable(annotation: object) -> bool:
    if isinstance(annotation, str):
        return _CLASS_VARIABLE.match(annotation) is not None
    return (get_origin(annotation) or annotation) is ClassVar


def constants_of(cls: type, names: registry.Names, scope: Scope) -> list[model.Constant]:
    """Numbers and strings that are class variables, or are not fields and have capital names."""
    if isinstance(registry.declared.get(cls), model.Enum):
        return []
    hints = annotations_of(cls)
    has_fields = isinstance(registry.declared.get(cls), model.Record)
    constants = []
    resolution = Resolution()
    for attribute, value in vars(cls).items():
        hint = hints.get(attribute)
        if type(value) not in (bool, int, float, str) or registry.is_private(attribute, names):
            continue
        if not (attribute.isupper() if hint is None else is_class_variable(hint) or not has_fields):
            continue
        with resolution.of(f"{cls.__qualname__}.{attribute}"):
            hint = scope.evaluate(hint) if isinstance(hint, str | ForwardRef) else hint
            if (get_origin(hint) or hint) in (ClassVar, Final):
                hint = next(iter(get_args(hint)), None)
            try:
                kind = typemap.value_type(hint or type(value), scope)
            except TypeError:
                continue  # A class variable that is the class's own business.
            if kind in (*model.SCALARS, model.STRING):
                constants.append(model.Constant(registry.aidl_name(attribute, names), kind, value))
    resolution.finish()
    return constants
