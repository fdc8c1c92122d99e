"""What the engine derives from annotations, and what tools walk.

A type is a small immutable value. A `Declaration` is a named type, compared by identity; these may
form cycles. Its members are worked out on first access, because an annotation may name something
that is not defined yet. Every `name` is the AIDL name; `attribute` is the Python one.

`cls` is None in a declaration that was rebuilt from a description. Its values are plain data: a
struct is a dict by field name, a union is a dict of one item, an enum is a member's name or a
number, and an interface is an IBinder.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Final, Generic, Literal, TypeVar

from libbinder._typed.model.once import once

MemberT = TypeVar("MemberT")
Direction = Literal["in", "out", "inout"]

NO_DEFAULT: Final[Any] = object()
# How deep values may nest, and how many parts one type may have.
MAX_DEPTH: Final = 128
_MAX_TYPE_PARTS: Final = 256


class EndlessType(TypeError):
    """A generic type refers to itself with ever larger arguments."""


class Type:
    """`str()` gives the AIDL spelling, where there is one."""

    __match_args__: tuple[str, ...] = ()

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

    def __init__(self, name: str) -> None:
        self.name = name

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
STRING: Final = Primitive("String")
CHAR_SEQUENCE: Final = Primitive("CharSequence")
BINDER: Final = Primitive("IBinder")
# A tagged value: an element of an untyped List, or a key or value of an untyped Map.
ANY: Final = Primitive("Object")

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

    def __str__(self) -> str:
        return "FileDescriptor" if self.bare else "ParcelFileDescriptor"


class Holder(Type):
    """ParcelableHolder, with the stability of the parcelable that it is a field of."""

    __match_args__ = ("vintf",)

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


class Field:
    """`default` makes the field's default value, and is None if it has none."""

    # In a rebuilt declaration, the default as it stands on the wire.
    encoded_default: bytes | None = None

    def __init__(
        self, name: str, attribute: str, type: Type, default: Callable[[], Any] | None = None
    ) -> None:
        self.name = name
        self.attribute = attribute
        self.type = type
        self.default = default

    def with_type(self, kind: Type) -> Field:
        field = Field(self.name, self.attribute, kind, self.default)
        field.encoded_default = self.encoded_default
        return field


class Constant:
    def __init__(self, name: str, type: Type, value: Any) -> None:
        self.name = name
        self.type = type
        self.value = value


class Parameter:
    def __init__(
        self,
        name: str,
        attribute: str,
        type: Type,
        direction: Direction = "in",
        default: Any = NO_DEFAULT,
        keyword_only: bool = False,
    ) -> None:
        self.name = name
        self.attribute = attribute
        self.type = type
        self.direction = direction
        self.default = default
        self.keyword_only = keyword_only


class Method:
    """`code` is the transaction code: AIDL's id plus one. `label` is for messages."""

    # Filled in by the engine, on first use.
    marshaller: Any = None
    # The function in the interface's class, and its annotations.
    function: Any = None
    annotations: Any = None

    def __init__(
        self,
        name: str,
        attribute: str,
        label: str,
        code: int,
        parameters: list[Parameter],
        result: Type,
        oneway: bool = False,
        is_async: bool = False,
    ) -> None:
        self.name = name
        self.attribute = attribute
        self.label = label
        self.code = code
        self.parameters = parameters
        self.result = result
        self.oneway = oneway
        self.is_async = is_async


class Declaration(Type, Generic[MemberT]):
    """A named type. `name` is dotted: an interface's descriptor, or `package.Outer.Inner`.

    A class that was given no name has `module.QualifiedName`, and `named` false.
    """

    def __init__(self, name: str, cls: type[Any] | None = None, vintf: bool = False) -> None:
        self.name = name
        self.cls = cls
        self.vintf = vintf
        self.named = True
        self.load_members: Callable[[], list[MemberT]] = list
        self.load_constants: Callable[[], list[Constant]] = list
        self.load_nested: Callable[[], list[Declaration[Any]]] = list

    # Each loader is replaced once it succeeds, as it may hold the frame that defined the class.

    @once
    def members(self) -> list[MemberT]:
        members = self.load_members()
        self.load_members = lambda: members
        return members

    @once
    def constants(self) -> list[Constant]:
        constants = self.load_constants()
        self.load_constants = lambda: constants
        return constants

    @once
    def nested(self) -> list[Declaration[Any]]:
        """The named types that are declared inside this one."""
        return self.load_nested()

    def member_types(self) -> Iterator[Type]:
        return iter(())

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__

    def __str__(self) -> str:
        return self.name


class Enum(Declaration[Constant]):
    """`backing` is INT8, INT32, INT64 or STRING. `members` includes aliases."""

    backing: Type = INT32


class Custom(Declaration[None]):
    """A hand-written parcelable: the null marker, then bytes that only its own code knows."""

    write: Callable[[Any, Any], object] | None = None
    read: Callable[[Any], Any] | None = None


class Record(Declaration[Field]):
    """A struct or a union; `members` are its fields.

    A generic one has `parameters`. `Page<int>` is a Record too, with `Page` as its `origin`,
    `(INT32,)` as its `arguments`, and those put in place in its fields.
    """

    parameters: tuple[str, ...] = ()
    arguments: tuple[Type, ...] = ()
    origin: Record | None = None

    @once
    def _instances(self) -> dict[tuple[Type, ...], Record]:
        return {}

    def instantiate(self, arguments: tuple[Type, ...]) -> Record:
        if len(arguments) != len(self.parameters):
            raise TypeError(f"{self.name} takes {len(self.parameters)} type arguments")
        if arguments in self._instances:
            return self._instances[arguments]
        instance = type(self)(self.name, self.cls, self.vintf)
        instance.named, instance.origin, instance.arguments = self.named, self, arguments
        if any(count == _MAX_TYPE_PARTS for count, _ in enumerate(walk(instance))):
            raise EndlessType(f"the type arguments of {self.name} grow without end")
        bound = dict(zip(self.parameters, arguments, strict=True))
        instance.load_members = lambda: [
            field.with_type(_substitute(field.type, bound)) for field in self.members
        ]
        return self._instances.setdefault(arguments, instance)

    def parts(self) -> tuple[Type, ...]:
        return self.arguments

    def member_types(self) -> Iterator[Type]:
        return (field.type for field in self.members)

    def __str__(self) -> str:
        arguments = ", ".join(map(str, self.arguments))
        return f"{self.name}<{arguments}>" if arguments else self.name


class Struct(Record):
    """A structured parcelable."""


class Union(Record):
    """A union with named fields. A field's tag is its position."""


class Interface(Declaration[Method]):
    """`members` are its methods, inherited ones first.

    A `classic` one is a hand-written IInterface, of which only the name is known.
    """

    classic = False
    oneway = False
    sensitive = False
    version: int | None = None
    hash: str | None = None
    # The descriptors of the interfaces that it inherits from.
    bases: tuple[str, ...] = ()

    def member_types(self) -> Iterator[Type]:
        for method in self.members:
            yield from (parameter.type for parameter in method.parameters)
            yield method.result


def nullable(inner: Type) -> Type:
    """`inner | None`, in the one form that the engine expects."""
    if inner is ANY or isinstance(inner, Nullable):
        return inner
    has_no_null = (
        inner in SCALARS
        or isinstance(inner, Enum | Holder)
        or (isinstance(inner, File) and inner.bare)
    )
    return Nullable(Variant((inner,)) if has_no_null else inner)


def without_null(kind: Type) -> Type:
    return kind.inner if isinstance(kind, Nullable) else kind


def walk(kind: Type) -> Iterator[Type]:
    """`kind` and every type written inside it."""
    yield kind
    for part in kind.parts():
        yield from walk(part)


def declarations(root: Declaration[Any]) -> list[Declaration[Any]]:
    """`root` and every declaration that it leads to, once each. Generic ones are left generic."""
    found = [root]
    seen = {root}
    for declaration in found:
        for kind in (*declaration.member_types(), *declaration.nested):
            for part in walk(kind):
                if isinstance(part, Record):
                    part = part.origin or part
                if isinstance(part, Declaration) and part not in seen:
                    seen.add(part)
                    found.append(part)
    return found


def _substitute(kind: Type, bound: dict[str, Type]) -> Type:
    parts = tuple(_substitute(part, bound) for part in kind.parts())
    match kind:
        case TypeParameter(name):
            return bound.get(name, kind)
        case Array(_, length, is_list, container):
            return Array(parts[0], length, is_list, container)
        case Map():
            return Map(parts[0])
        case Nullable():
            return nullable(parts[0])
        case Variant():
            return Variant(parts)
        case Record(origin=Record() as origin):
            return origin.instantiate(parts)
    return kind
