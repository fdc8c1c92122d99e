"""The syntax tree. The parser builds it; resolving and checking fill in the marked fields."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from libbinder._aidl.errors import Position

INTEGER_BITS = {"byte": 8, "int": 32, "long": 64}
PRIMITIVES = frozenset({"boolean", "char", "float", "double", *INTEGER_BITS})
BUILTINS = PRIMITIVES | {
    "void",
    "String",
    "CharSequence",
    "List",
    "Map",
    "IBinder",
    "FileDescriptor",
    "ParcelFileDescriptor",
    "ParcelableHolder",
}
KEYWORDS = frozenset(
    {"const", "enum", "false", "import", "in", "inout", "interface"}
    | {"oneway", "out", "package", "parcelable", "true", "union"}
)


@dataclass(frozen=True, slots=True)
class Value:
    """What a constant expression comes to. `kind` is a primitive's name, "String" or "array"."""

    kind: str
    value: int | float | str | tuple[Value, ...]
    enumerator: Enumerator | None = None


@dataclass(eq=False, slots=True)
class Node:
    position: Position


@dataclass(eq=False, slots=True)
class Literal(Node):
    text: str
    value: Value


@dataclass(eq=False, slots=True)
class Reference(Node):
    name: str
    target: Constant | Enumerator = field(init=False, repr=False)  # filled in


@dataclass(eq=False, slots=True)
class Import(Node):
    name: str


@dataclass(eq=False, slots=True)
class Operator(Node):
    symbol: str


@dataclass(eq=False, slots=True)
class Unary(Node):
    operators: list[Operator]
    operand: Expression


@dataclass(eq=False, slots=True)
class Chain(Node):
    """Operators of one precedence, applied from left to right."""

    first: Expression
    rest: list[tuple[Operator, Expression]]


@dataclass(eq=False, slots=True)
class Array(Node):
    items: list[Expression]


Expression: TypeAlias = Literal | Reference | Unary | Chain | Array


def references(expression: Expression | None) -> Iterator[Reference]:
    pending = [expression]
    while pending:
        match pending.pop():
            case Reference() as reference:
                yield reference
            case Unary(operand=operand):
                pending.append(operand)
            case Chain(first=first, rest=rest):
                pending += reversed([first, *(operand for _, operand in rest)])
            case Array(items=items):
                pending += reversed(items)


@dataclass(eq=False, slots=True)
class Annotation(Node):
    name: str
    parameters: dict[str, Expression]
    values: dict[str, Value] = field(default_factory=dict)  # filled in


@dataclass(eq=False, slots=True)
class TypeParameter(Node):
    name: str


@dataclass(eq=False, slots=True)
class Type(Node):
    name: str
    arguments: list[Type]
    dimensions: list[Expression | None]
    depth: int
    annotations: list[Annotation] = field(default_factory=list)
    # Filled in: a builtin's name or what was declared; each dimension's size, None for [].
    target: str | Declaration | TypeParameter = ""
    sizes: list[int | None] = field(default_factory=list)

    @property
    def nullable(self) -> bool:
        if self.target == "FileDescriptor" and not self.dimensions:
            return False  # It may carry the annotation, but has no null form on the wire.
        return any(annotation.name == "nullable" for annotation in self.annotations)

    def walk(self) -> Iterator[Type]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def __str__(self) -> str:
        arguments = f"<{', '.join(map(str, self.arguments))}>" if self.arguments else ""
        dimensions = "".join("[]" if size is None else f"[{size}]" for size in self.sizes)
        return self.name + arguments + dimensions


@dataclass(eq=False, slots=True)
class Named(Node):
    name: str
    doc: str
    annotations: list[Annotation]

    def annotation(self, name: str) -> Annotation | None:
        return next((found for found in self.annotations if found.name == name), None)


@dataclass(eq=False, slots=True)
class Constant(Named):
    type: Type
    expression: Expression
    owner: Declaration = field(init=False, repr=False)
    value: Value = field(init=False, repr=False)  # filled in


@dataclass(eq=False, slots=True)
class Enumerator(Named):
    expression: Expression | None
    previous: Enumerator | None = field(default=None, repr=False)
    owner: Declaration = field(init=False, repr=False)
    value: Value = field(init=False, repr=False)  # filled in


@dataclass(eq=False, slots=True)
class Field(Named):
    type: Type
    expression: Expression | None
    default: Value | None = None  # filled in


@dataclass(eq=False, slots=True)
class Argument(Named):
    type: Type
    direction: str | None


@dataclass(eq=False, slots=True)
class Method(Named):
    result: Type
    arguments: list[Argument]
    oneway: bool
    id: int | None


class Kind(enum.StrEnum):
    INTERFACE = "interface"
    PARCELABLE = "parcelable"
    UNION = "union"
    ENUM = "enum"


@dataclass(eq=False, slots=True, repr=False)
class Declaration(Named):
    kind: Kind
    # Declared without a body: its bytes are defined in some other language.
    opaque: bool = False
    implicit: bool = False  # a union's Tag
    oneway: bool = False
    type_parameters: list[TypeParameter] = field(default_factory=list)
    constants: list[Constant] = field(default_factory=list)
    enumerators: list[Enumerator] = field(default_factory=list)
    fields: list[Field] = field(default_factory=list)
    methods: list[Method] = field(default_factory=list)
    nested: list[Declaration] = field(default_factory=list)
    nested_by_name: dict[str, Declaration] = field(default_factory=dict)
    parent: Declaration | None = None
    package: str = ""
    document: Document = field(init=False)
    backing: str = "byte"  # filled in, for an enum
    zero: Enumerator | None = None  # filled in: an enum's first member with the value 0

    @property
    def qualified_name(self) -> str:
        prefix = self.parent.qualified_name if self.parent else self.package
        return f"{prefix}.{self.name}" if prefix else self.name

    @property
    def descriptor(self) -> str:
        stated = self.annotation("Descriptor")
        return str((stated and stated.values["value"].value) or self.qualified_name)

    @property
    def outermost(self) -> Declaration:
        return self.parent.outermost if self.parent else self

    def scopes(self) -> Iterator[Declaration]:
        """This declaration, then each one around it."""
        scope: Declaration | None = self
        while scope:
            yield scope
            scope = scope.parent

    def walk(self) -> Iterator[Declaration]:
        yield self
        for inner in self.nested:
            yield from inner.walk()

    def members(self) -> list[Named]:
        return [*self.nested, *self.constants, *self.enumerators, *self.fields, *self.methods]

    def annotated(self) -> Iterator[Named | Type]:
        """Whatever may carry annotations in it, itself included, but not its nested types."""
        yield from (self, *self.constants, *self.enumerators, *self.fields, *self.methods)
        for method in self.methods:
            yield from method.arguments
        yield from self.types()

    def expressions(self) -> Iterator[Expression | None]:
        for node in self.annotated():
            for annotation in node.annotations:
                yield from annotation.parameters.values()
            if isinstance(node, Type):
                yield from node.dimensions
            elif isinstance(node, Constant | Enumerator | Field):
                yield node.expression

    def types(self) -> Iterator[Type]:
        """Every type that its own members name, type arguments included."""
        typed: list[Constant | Field] = [*self.constants, *self.fields]
        for member in typed:
            yield from member.type.walk()
        for method in self.methods:
            yield from method.result.walk()
            for argument in method.arguments:
                yield from argument.type.walk()

    def __repr__(self) -> str:
        return f"<{self.kind} {self.qualified_name}>"


@dataclass(eq=False, slots=True, repr=False)
class Document:
    path: str
    package: str
    imports: list[Import]
    declarations: list[Declaration]

    def walk(self) -> Iterator[Declaration]:
        for declaration in self.declarations:
            yield from declaration.walk()
