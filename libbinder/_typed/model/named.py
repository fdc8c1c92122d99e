"""The types that have a name, and their members.

A `Declaration` is compared by identity; these may form cycles. Its members are worked out on first
access, because an annotation may name something that is not defined yet. Every `name` is the AIDL
name; `attribute` is the Python one.

`cls` is None in a declaration that was rebuilt from a description. Its values are plain data: a
struct is a dict by field name, a union is a dict of one item, an enum is a member's name or a
number, and an interface is an IBinder.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final, Generic, Literal, TypeVar

from libbinder._typed.model.once import once
from libbinder._typed.model.types import (
    INT32,
    Array,
    Converted,
    Map,
    Nullable,
    Row,
    Type,
    TypeParameter,
    Variant,
    nullable,
    walk,
)

MemberT = TypeVar("MemberT")
Direction = Literal["in", "out", "inout"]

NO_DEFAULT: Final[Any] = object()
_MAX_TYPE_PARTS: Final = 256


class EndlessType(TypeError):
    """A generic type refers to itself with ever larger arguments."""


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
    # As a field's.
    encoded_default: bytes | None = None
    # In a hand-written method: its type as `wire_fields` names it. `type` is then only similar.
    wire = ""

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
    # Whether it is a special method or stands for a property; and if the latter, which part.
    is_special = False
    accessor: Literal["fget", "fset", "fdel"] | None = None
    # The fields of a hand-written method's reply, if it has declared them and its `parameters`.
    reply: list[Parameter] | None = None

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
    has_null = False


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
    # For a struct whose fields are not simply attributes to be read and set.
    unpack: Callable[[Any], Sequence[Any]] | None = None
    build: Callable[[list[Any]], Any] | None = None
    frozen = False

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
        instance.unpack, instance.build, instance.frozen = self.unpack, self.build, self.frozen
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

    A `classic` one is a hand-written IInterface, of which only the name is known. One with a `role`
    was made up to carry a function or an iterator.
    """

    classic = False
    role: Literal["Callable", "Iterator"] | None = None
    oneway = False
    sensitive = False
    version: int | None = None
    hash: str | None = None
    # The descriptors of the interfaces that it inherits from.
    bases: tuple[str, ...] = ()
    # Whether its methods have been read once, when some names may not have been defined yet.
    was_read = False
    # For one whose codes depend on the bus: gives the class that proxies and stubs are made of.
    in_force: Callable[[], type] | None = None

    @once
    def uncarried(self) -> dict[str, str]:
        """The special methods that a proxy refuses, each with the reason."""
        return {}

    def member_types(self) -> Iterator[Type]:
        for method in self.members:
            yield from (parameter.type for parameter in method.parameters)
            yield method.result

    def __str__(self) -> str:
        if self.role is None or self.cls is None:  # A peer's may contain itself.
            return self.name
        method = self.members[0]
        if self.role == "Iterator":
            return f"Iterator<{', '.join(map(str, method.result.parts()))}>"
        parameters = ", ".join(str(each.type) for each in method.parameters)
        return f"Callable<({parameters}) -> {method.result}>"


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
        case Row(name, fields):
            return Row(name, zip(dict(fields), parts, strict=True))
        case Converted():
            return kind if parts == kind.parts() else kind.over(parts[0])
        case Record(origin=Record() as origin):
            return origin.instantiate(parts)
    return kind
