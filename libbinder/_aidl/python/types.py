"""The annotation for an AIDL type."""

from libbinder._aidl.front.syntax import (
    PRIMITIVES,
    Argument,
    Declaration,
    Kind,
    Type,
    TypeParameter,
)
from libbinder._aidl.python.scope import Scope

_PYTHON_BUILTINS = {"boolean": "bool", "String": "str"}
_LIBBINDER_NAMES = {
    "byte": "Int8",
    "char": "Char",
    "int": "Int32",
    "long": "Int64",
    "float": "Float32",
    "double": "Float64",
}


def builtin_annotation(name: str, scope: Scope) -> str:
    if name == "void":
        return "None"
    if name in _PYTHON_BUILTINS:
        return scope.builtin(_PYTHON_BUILTINS[name])
    return scope.name("libbinder", _LIBBINDER_NAMES.get(name, name))


def parameter_annotation(argument: Argument, scope: Scope) -> str:
    if argument.direction in (None, "in"):
        return annotation(argument.type, scope)
    wrapper = scope.name("libbinder", "Out" if argument.direction == "out" else "InOut")
    return f"{wrapper}[{annotation(argument.type, scope, writable=True)}]"


def annotation(type_: Type, scope: Scope, *, writable: bool = False) -> str:
    if not type_.sizes:
        return _element(type_, scope) + " | None" * type_.nullable
    if type_.target == "byte":
        text, levels = scope.builtin("bytearray" if writable else "bytes"), len(type_.sizes) - 1
    else:
        text, levels = _element(type_, scope), len(type_.sizes)
        text += " | None" * (type_.nullable and _has_null(type_))
    for _ in range(levels):
        text = f"{scope.builtin('list')}[{text}]"
    if None not in type_.sizes:
        length = f"{scope.name('libbinder', 'Length')}({', '.join(map(str, type_.sizes))})"
        text = f"{scope.name('typing', 'Annotated')}[{text}, {length}]"
    return text + " | None" * type_.nullable


def _element(type_: Type, scope: Scope) -> str:
    """The type without its dimensions and its @nullable."""
    target = type_.target
    if isinstance(target, TypeParameter):
        return scope.type_variable(target)
    if isinstance(target, Declaration):
        if target.opaque or not target.type_parameters:
            return scope.type(target)
        arguments = [annotation(argument, scope) for argument in type_.arguments]
        arguments = arguments or [scope.name("typing", "Any")] * len(target.type_parameters)
        return f"{scope.type(target)}[{', '.join(arguments)}]"
    if target not in ("List", "Map"):
        return builtin_annotation(target, scope)
    if not type_.arguments:
        any_ = scope.name("typing", "Any")
        if target == "List":
            return f"{scope.name('libbinder', 'AidlList')}[{any_}]"
        return f"{scope.builtin('dict')}[{any_}, {any_}]"
    inner = type_.arguments[-1]
    item = annotation(inner, scope)
    # As in Android's C++ and Rust, @nullable on a container is also about what it holds.
    if type_.nullable and not inner.nullable and (inner.sizes or _has_null(inner)):
        item += " | None"
    if target == "List":
        return f"{scope.name('libbinder', 'AidlList')}[{item}]"
    return f"{scope.builtin('dict')}[{scope.builtin('str')}, {item}]"


def _has_null(type_: Type) -> bool:
    """Whether one element of the type has a null form on the wire."""
    target = type_.target
    if isinstance(target, Declaration):
        return target.kind is not Kind.ENUM
    return isinstance(target, str) and target not in {*PRIMITIVES, "FileDescriptor"}
