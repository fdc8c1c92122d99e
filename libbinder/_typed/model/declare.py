"""From a class to its declaration, and the decorators of data types."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from typing import Any, TypeVar

from libbinder._parcel import IInterface, Parcel
from libbinder._typed import model
from libbinder._typed.model import enums, framework, records
from libbinder._typed.model.constants import constants_of, is_class_variable
from libbinder._typed.model.hints import annotations_of
from libbinder._typed.model.registry import Names, by_name, declared, require_name, type_name
from libbinder._typed.model.scope import Scope, UndefinedName

T = TypeVar("T")
ClassT = TypeVar("ClassT", bound=type)
EnumClassT = TypeVar("EnumClassT", bound=type[Enum])


def declaration_of(cls: type) -> model.Declaration[Any]:
    """The declaration of an interface, parcelable, union or enum, checked through and through."""
    declaration = find_declaration(cls) if isinstance(cls, type) else None
    if declaration is None:
        raise TypeError(f"{cls!r} is not an interface, a parcelable, a union or an enum")
    require_defined(declaration)
    return declaration


def find_declaration(cls: type, referrer: Scope | None = None) -> model.Declaration[Any] | None:
    """As `declaration_of`, but parts of it may still wait for their names."""
    if cls in declared:
        return declared[cls]
    if issubclass(cls, IInterface) and cls.descriptor:
        classic = model.Interface(cls.descriptor, cls)
        classic.classic = True
        return declared.setdefault(cls, classic)
    if issubclass(cls, Enum):
        return _declare_enum(cls)
    return _declare_parcelable(cls, referrer=referrer)


def scope_of(cls: type, referrer: Scope | None = None) -> Scope:
    """A scope in which a plain dataclass or enum is declared when an annotation first names it."""
    return Scope(cls, find_declaration, referrer)


def register(
    declaration: model.Declaration[Any], cls: type, name: str | None, names: Names, scope: Scope
) -> None:
    """Record a new declaration, and check as much of it as is defined by now."""
    declaration.named = name is not None
    declaration.load_constants = lambda: constants_of(cls, names, scope)
    declaration.load_nested = _nested_loader(cls)
    declared[cls] = declaration  # First, so that the class can refer to itself.
    try:
        with suppress(UndefinedName):
            declaration.members  # noqa: B018
        with suppress(UndefinedName):
            declaration.constants  # noqa: B018
    except BaseException:
        del declared[cls]
        raise
    # A program's own class comes before ours, and before one that has no code.
    is_empty = isinstance(declaration, model.Custom) and declaration.read is None
    if name is not None and not (
        name in by_name and (is_empty or issubclass(cls, framework.Value))
    ):
        by_name[name] = declaration


def _nested_loader(cls: type) -> Callable[[], list[model.Declaration[Any]]]:
    return lambda: [
        declared[value]
        for name, value in vars(cls).items()
        if isinstance(value, type)
        and value.__qualname__ == f"{cls.__qualname__}.{name}"
        and value in declared
        and declared[value].named
    ]


def require_defined(root: model.Declaration[Any]) -> None:
    """Finish what was postponed in `root` and in the data that it carries, or raise TypeError."""
    waiting = [root]
    seen = {root}
    for declaration in waiting:
        for kind in declaration.member_types():
            for part in model.walk(kind):
                part = getattr(part, "origin", None) or part
                is_data = isinstance(part, model.Record) or getattr(part, "role", None)
                if is_data and isinstance(part, model.Declaration) and part not in seen:
                    seen.add(part)
                    waiting.append(part)


def enum(
    name: str, *, backing: object = None, vintf: bool = False, names: Names = None
) -> Callable[[EnumClassT], EnumClassT]:
    """Give an enum its AIDL name and its backing type: Int8, Int32 (the default) or Int64."""
    require_name(name, "enum")

    def decorate(cls: EnumClassT) -> EnumClassT:
        if not issubclass(cls, Enum):
            raise TypeError(f"{cls!r} is not an Enum")
        enums.make_open(cls, _declare_enum(cls, name, backing, vintf, names))
        return cls

    return decorate


def _declare_enum(
    cls: type[Enum],
    name: str | None = None,
    backing: object = None,
    vintf: bool = False,
    names: Names = None,
) -> model.Enum:
    scope = scope_of(cls)
    declaration = enums.read_enum(cls, scope, name, backing, vintf, names)
    register(declaration, cls, name, names, scope)
    return declaration


def parcelable(
    name: str, *, vintf: bool = False, names: Names = None
) -> Callable[[ClassT], ClassT]:
    """Give a dataclass, or a class that writes its own bytes, the name that AIDL knows it by."""
    require_name(name, "parcelable")

    def decorate(cls: ClassT) -> ClassT:
        if _declare_parcelable(cls, name, vintf, names) is None:
            if not all(map(is_class_variable, annotations_of(cls).values())):
                raise TypeError(f"{cls.__qualname__} has fields: put @dataclass under @parcelable")
            register(model.Custom(name, cls, vintf), cls, name, names, scope_of(cls))
        return cls

    return decorate


def register_parcelable(
    cls: type[T], write: Callable[[T, Parcel], object], read: Callable[[Parcel], T]
) -> None:
    """Have `write(value, parcel)` and `read(parcel)` marshal a class that you cannot edit."""
    custom = declared.get(cls)
    if custom is None:
        custom = declared[cls] = model.Custom(type_name(cls, None), cls)
        custom.named = False
    if not isinstance(custom, model.Custom):
        raise TypeError(f"{cls.__qualname__} is already marshalled by its annotations")
    custom.write, custom.read = write, read
    if custom.named:
        by_name[custom.name] = custom


def _declare_parcelable(
    cls: Any,
    name: str | None = None,
    vintf: bool = False,
    names: Names = None,
    referrer: Scope | None = None,
) -> model.Declaration[Any] | None:
    hooks = [hasattr(cls, hook) for hook in ("write_to_parcel", "read_from_parcel")]
    if all(hooks):
        custom = model.Custom(type_name(cls, name), cls, vintf)
        custom.write = lambda value, parcel: value.write_to_parcel(parcel)
        custom.read = cls.read_from_parcel
        register(custom, cls, name, names, scope_of(cls, referrer))
        return custom
    if any(hooks):
        raise TypeError(f"{cls.__qualname__} needs both write_to_parcel and read_from_parcel")
    scope = scope_of(cls, referrer)
    struct = records.read_struct(cls, scope, name, vintf, names)
    if struct is not None:
        register(struct, cls, name, names, scope)
    return struct
