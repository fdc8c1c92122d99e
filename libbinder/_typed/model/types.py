"""What the engine derives from annotations, and what tools walk: the types that have no name.

Each is a small immutable value. named.py has the others.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final, Literal

# How deep values may nest.
MAX_DEPTH: Final = 128


class Type:
    """`str()` gives the AIDL spelling, where there is one."""

    __match_args__: tuple[str, ...] = ()

    # Whether its bytes have a form for None.
    has_null = True
    # Filled in by the engine, on first use.
    writer: Callable[..., None] | None = None
    reader: Callable[..., tuple[Any, int]] | None = None

    def parts(self) -> tuple[Type, ...]:
        """The types written inside this one. A declaration's members are not among them."""
        return ()

    def _key(self) -> tuple[object, ...]:
        return type(self), *(getattr(self, name) for name in self.__match_args__)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Type) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


class Primitive(Type):
    """One of the constants below."""

    __match_args__ = ("name",)

    def __init__(self, name: str, has_null: bool = False) -> None:
        self.name = name
        self.has_null = has_null

    def __str__(self) -> str:
        return self.name


VOID: Final = Primitive("void")
BOOL: Final = Primitive("boolean")
INT8: Final = Primitive("byte")
CHAR: Final = Primitive("char")
INT32: Final = Primitive("int")
INT64: Final = Primitive("long")
FLOAT32: Final = Primitive("float")
FLOAT64: Final = Primitive("double")
STRING: Final = Primitive("String", has_null=True)
CHAR_SEQUENCE: Final = Primitive("CharSequence", has_null=True)
BINDER: Final = Primitive("IBinder", has_null=True)
# A tagged value: an element of an untyped List, or a key or value of an untyped Map.
ANY: Final = Primitive("Object", has_null=True)

INTEGER_BITS: Final[dict[Type, int]] = {INT8: 8, INT32: 32, INT64: 64}
SCALARS: Final = (BOOL, INT8, CHAR, INT32, INT64, FLOAT32, FLOAT64)
PRIMITIVES: Final = (VOID, *SCALARS, STRING, CHAR_SEQUENCE, BINDER, ANY)


class Array(Type):
    """`T[]`, `T[length]`, or with `is_list`, `List<T>`.

    `container` is what it arrives as: list or tuple, or for bytes also bytes or bytearray.
    """

    __match_args__ = ("item", "length", "is_list", "container")

    def __init__(
        self, item: Type, length: int | None = None, is_list: bool = False, container: type = list
    ) -> None:
        self.item = item
        self.length = length
        self.is_list = is_list
        self.container = container
        self.is_bytes = container in (bytes, bytearray)

    def parts(self) -> tuple[Type, ...]:
        return (self.item,)

    def __str__(self) -> str:
        if self.is_list:
            return "List" if self.item is ANY else f"List<{self.item}>"
        item: Type = self
        sizes = ""
        while isinstance(item, Array) and not item.is_list:
            sizes += "[]" if item.length is None else f"[{item.length}]"
            item = item.item
        return f"({item}){sizes}" if isinstance(item, Nullable | Variant) else f"{item}{sizes}"


class Map(Type):
    """`Map<String, value>`. If `value` is ANY it is the untyped Map, whose keys are tagged too."""

    __match_args__ = ("value",)

    def __init__(self, value: Type) -> None:
        self.value = value

    def parts(self) -> tuple[Type, ...]:
        return (self.value,)

    def __str__(self) -> str:
        return "Map" if self.value is ANY else f"Map<String, {self.value}>"


class Nullable(Type):
    """`inner` has a null form on the wire. For a scalar or an enum it is a Variant of one."""

    __match_args__ = ("inner",)

    has_null = False  # It has used it.

    def __init__(self, inner: Type) -> None:
        self.inner = inner

    def parts(self) -> tuple[Type, ...]:
        return (self.inner,)

    def __str__(self) -> str:
        return f"@nullable {self.inner}"


class Variant(Type):
    """`A | B`: the bytes of a union, with no names. Its value is the bare A or B."""

    __match_args__ = ("options",)

    def __init__(self, options: tuple[Type, ...]) -> None:
        self.options = options

    def parts(self) -> tuple[Type, ...]:
        return self.options

    def __str__(self) -> str:
        return " | ".join(map(str, self.options))


class Row(Type):
    """The bytes of a parcelable that has no class. Its value is a tuple.

    `name` says what kind of thing it is, such as Tuple, and is not unique.
    """

    __match_args__ = ("name", "fields")

    def __init__(self, name: str, fields: Iterable[tuple[str, Type]]) -> None:
        self.name = name
        self.fields = tuple(fields)

    def parts(self) -> tuple[Type, ...]:
        return tuple(kind for _, kind in self.fields)

    def __str__(self) -> str:
        return f"{self.name}{{{', '.join(f'{kind} {name}' for name, kind in self.fields)}}}"


class Converted(Type):
    """A type of Python's that travels as `wire`. conversions.py makes them all.

    A value must be one of `accepts`. In `A | B` it picks this type by `classes`; and if that
    `is_picky`, only if it fits. One that is rebuilt from a description converts nothing.
    """

    __match_args__ = ("name", "wire")

    # Takes the place of `to_wire` in a parcel that holds many descriptors already.
    to_wire_without_files: Callable[[Any], Any] | None = None

    def __init__(
        self,
        name: str,
        wire: Type,
        to_wire: Callable[[Any], Any] = lambda value: value,
        from_wire: Callable[[Any], Any] = lambda value: value,
        classes: tuple[type, ...] = (),
        accepts: tuple[type, ...] = (),
        is_picky: bool = False,
    ) -> None:
        self.name, self.wire = name, wire
        self.to_wire, self.from_wire = to_wire, from_wire
        self.classes, self.accepts, self.is_picky = classes, accepts or classes, is_picky
        self.has_null = wire.has_null

    def parts(self) -> tuple[Type, ...]:
        return (self.wire,)

    def over(self, wire: Type) -> Converted:
        conversion = self.to_wire, self.from_wire, self.classes, self.accepts, self.is_picky
        return Converted(self.name, wire, *conversion)

    def arguments(self) -> tuple[Type, ...]:
        """What a container holds."""
        match self.name, self.wire:
            case "dict", Array(Row() as entry):
                return entry.parts()
            case "deque", Row(fields=[(_, Array(item)), *_]):
                return (item,)
            case "NotRequired", Nullable(Row() as box):
                return box.parts()
            case "set" | "frozenset" | "tuple" | "Box", wire:
                return wire.parts()
        return ()

    def __str__(self) -> str:
        arguments = ", ".join(map(str, self.arguments()))
        if self.name == "Box":
            return arguments
        return f"{self.name}<{arguments}>" if arguments else self.name


class File(Type):
    """ParcelFileDescriptor, or if `bare`, FileDescriptor. `form` is what it arrives as."""

    __match_args__ = ("bare", "form")

    def __init__(
        self,
        bare: bool = False,
        form: Literal["descriptor", "binary", "text", "socket"] = "descriptor",
    ) -> None:
        self.bare = bare
        self.form = form
        self.has_null = not bare

    def __str__(self) -> str:
        return "FileDescriptor" if self.bare else "ParcelFileDescriptor"


class Holder(Type):
    """ParcelableHolder, with the stability of the parcelable that it is a field of."""

    __match_args__ = ("vintf",)

    has_null = False

    def __init__(self, vintf: bool = False) -> None:
        self.vintf = vintf

    def __str__(self) -> str:
        return "ParcelableHolder"


class TypeParameter(Type):
    """The T in a field of a generic parcelable or union."""

    __match_args__ = ("name",)

    def __init__(self, name: str) -> None:
        self.name = name

    def __str__(self) -> str:
        return self.name


def nullable(inner: Type) -> Type:
    """`inner | None`, in the one form that the engine expects."""
    is_any = inner is ANY or (isinstance(inner, Converted) and inner.name == "Any")
    if is_any or isinstance(inner, Nullable):
        return inner
    return Nullable(inner if inner.has_null else Variant((inner,)))


def on_wire(kind: Type) -> Type:
    """What a type travels as. Its parts stay as they are."""
    while isinstance(kind, Converted):
        kind = kind.wire
    return kind


def without_null(kind: Type) -> Type:
    return kind.inner if isinstance(kind, Nullable) else kind


def walk(kind: Type) -> Iterator[Type]:
    """`kind` and every type written inside it."""
    yield kind
    for part in kind.parts():
        yield from walk(part)
