"""Enums, which are open: a value that this process does not know survives the trip through it."""

from __future__ import annotations

import weakref
from enum import Enum, Flag
from typing import Any

from libbinder._typed import model
from libbinder._typed.model import registry, typemap
from libbinder._typed.model.scalars import python_scalar
from libbinder._typed.model.scope import Scope

# A plain Enum compares by identity, so one unknown value must give one object while it is in use.
_unknown_members: weakref.WeakValueDictionary[tuple[type, object], Enum]
_unknown_members = weakref.WeakValueDictionary()


def read_enum(
    cls: type[Enum],
    scope: Scope,
    name: str | None,
    backing: object,
    vintf: bool,
    names: registry.Names,
) -> model.Enum:
    values = {attribute: member.value for attribute, member in cls.__members__.items()}
    declaration = model.Enum(registry.type_name(cls, name), cls, vintf)
    if backing is not None:
        declaration.backing = typemap.value_type(backing, scope)
        if declaration.backing not in model.INTEGER_BITS:
            raise TypeError(f"{cls.__qualname__}: the backing type must be Int8, Int32 or Int64")
    elif issubclass(cls, str) or any(isinstance(value, str) for value in values.values()):
        declaration.backing = model.STRING
    bits = model.INTEGER_BITS.get(declaration.backing)
    for attribute, value in values.items():
        place = f"{cls.__qualname__}.{attribute}"
        if not isinstance(value, int if bits else str):
            raise TypeError(f"{place} is {value!r}; an enum's values are all ints or all strings")
        if bits and not -(1 << bits - 1) <= int(value) < 1 << bits - 1:
            raise TypeError(
                f"{place} does not fit {bits} signed bits; set backing= in @libbinder.enum"
            )
    members = [
        model.Constant(registry.aidl_name(attribute, names), declaration.backing, value)
        for attribute, value in values.items()
    ]
    declaration.load_members = lambda: members
    return declaration


def make_open(cls: type[Enum], declaration: model.Enum) -> None:
    """Have `cls(value)` take a value that is none of its members."""
    wanted = str if declaration.backing is model.STRING else int
    if not issubclass(cls, Flag) and "_missing_" not in vars(cls):
        cls._missing_ = classmethod(  # type: ignore[assignment, method-assign]
            lambda _, value: unknown_member(cls, value) if type(value) is wanted else None
        )


def unknown_member(cls: Any, value: Any) -> Enum:
    """An instance of `cls` that is none of its members. Nothing is kept once it is dropped."""
    if issubclass(cls, Flag) and not value & ~cls._flag_mask_:
        return cls(value)  # type: ignore[no-any-return]
    base: Any = int if issubclass(cls, int) else str if issubclass(cls, str) else None
    member: Enum = base.__new__(cls, value) if base else object.__new__(cls)
    member._value_ = value
    member._name_ = None if issubclass(cls, Flag) else str(value)  # type: ignore[assignment]
    return member if base else _unknown_members.setdefault((cls, value), member)


class Members(dict[Any, Any]):
    """What each value on the wire arrives as."""

    def __init__(self, declaration: model.Enum) -> None:
        cls = self._cls = declaration.cls
        for member in reversed(declaration.members):  # The first of several aliases wins.
            self[member.value] = cls(member.value) if cls else member.name

    def __missing__(self, value: object) -> object:
        return unknown_member(self._cls, value) if self._cls else value


def wire_value(declaration: model.Enum, value: Any) -> object:
    """What is sent for `value`. It may be a bare number or string, if the members are such too."""
    cls = declaration.cls
    if cls is None:
        found = (member.value for member in declaration.members if member.name == value)
        if isinstance(value, str) and declaration.backing is not model.STRING:
            if (number := next(found, None)) is None:
                raise ValueError(f"{declaration.name} has no member {value!r}")
            return number
        return next(found, value)
    if isinstance(value, cls):
        return value._value_
    value = python_scalar(value)
    if type(value) in (int, str) and issubclass(cls, type(value)):
        return value
    raise TypeError(f"expected {cls.__qualname__}, got {type(value).__name__}")
