"""AIDL's rules for a file whose names are resolved. Fills in sizes, values and backing types."""

import graphlib
from collections.abc import Iterable

from libbinder._aidl.errors import AidlError
from libbinder._aidl.front.annotations import check_annotations
from libbinder._aidl.front.constants import Evaluator, convert
from libbinder._aidl.front.syntax import (
    INTEGER_BITS,
    PRIMITIVES,
    Argument,
    Declaration,
    Document,
    Expression,
    Field,
    Kind,
    Method,
    Named,
    Type,
    TypeParameter,
    Value,
)

# The last hundred user codes are kept for methods such as getInterfaceVersion.
MAX_METHOD_ID = 16777114
# A default has a comprehension for each, and Python 3.12.1 and 3.13.0 crash on over twenty.
MAX_DIMENSIONS = 16

_RESERVED_METHODS = ("asBinder", "getInterfaceHash", "getInterfaceVersion")
_ALL_DIRECTIONS = ("in", "out", "inout")


def check(document: Document, evaluator: Evaluator) -> None:
    for declaration in document.walk():
        for node in declaration.annotated():
            check_annotations(node, evaluator)
        _check_names(declaration)
        for type_ in declaration.types():
            _check_type(type_, evaluator)
        _check_constants(declaration, evaluator)
        if declaration.kind is Kind.ENUM:
            _check_enum(declaration, evaluator)
        elif declaration.kind is Kind.INTERFACE:
            _check_interface(declaration)
        else:
            _check_fields(declaration, evaluator)


def check_finite(declarations: Iterable[Declaration]) -> None:
    """A parcelable that must contain itself has no value at all."""
    contents = {outer: _always_contained(outer) for outer in declarations}
    try:
        graphlib.TopologicalSorter(contents).prepare()
    except graphlib.CycleError as error:
        inner, outer = error.args[1][:2]
        field = contents[outer][inner]
        raise AidlError(
            field.position,
            f"{outer.name} contains itself, by way of '{field.name}'",
            "mark the field @nullable(heap=true)",
        ) from None


def _always_contained(outer: Declaration) -> dict[Declaration, Field]:
    fields = outer.fields[:1] if outer.kind is Kind.UNION else outer.fields
    return {
        field.type.target: field
        for field in fields
        if isinstance(field.type.target, Declaration)
        and not field.type.nullable
        and None not in field.type.sizes
    }


def _is_plain(type_: Type) -> bool:
    """Whether it is, or is an array of, something that has no null."""
    target = type_.target
    return target.kind is Kind.ENUM if isinstance(target, Declaration) else target in PRIMITIVES


def _check_unique(what: str, members: Iterable[Named | TypeParameter]) -> None:
    seen: dict[str, Named | TypeParameter] = {}
    for member in members:
        earlier = seen.setdefault(member.name, member)
        if earlier is member:
            continue
        hint = "AIDL has no overloading: rename one" if what == "method" else "rename one of them"
        if isinstance(earlier, Declaration) and earlier.implicit:
            hint = "every union has an enum named Tag: choose another name"
        raise AidlError(
            member.position,
            f"the {what} '{member.name}' is already declared on line {earlier.position.line}",
            hint,
        )


def _check_names(declaration: Declaration) -> None:
    _check_unique("type", declaration.nested)
    _check_unique("type parameter", declaration.type_parameters)
    _check_unique("constant", declaration.constants)
    _check_unique("enumerator", declaration.enumerators)
    _check_unique("field", declaration.fields)
    _check_unique("method", declaration.methods)
    for inner in declaration.nested:
        if inner.opaque and inner.kind is Kind.PARCELABLE and not declaration.opaque:
            raise AidlError(
                inner.position, f"the nested type {inner.name} has no body", "give it one: { ... }"
            )
        if inner.name == declaration.name and not inner.implicit:
            raise AidlError(
                inner.position, f"{inner.name} has the name of the type around it", "rename it"
            )


def _check_type(type_: Type, evaluator: Evaluator) -> None:
    def fail(message: str, hint: str) -> AidlError:
        return AidlError(type_.position, message, hint)

    type_.sizes = [_size(size, evaluator) if size else None for size in type_.dimensions]
    target = type_.target
    if len(type_.sizes) > MAX_DIMENSIONS:
        raise fail(
            f"an array has at most {MAX_DIMENSIONS} dimensions",
            "put the inner ones in a parcelable",
        )
    if len(type_.sizes) > 1 and None in type_.sizes:
        raise fail(
            "an array of arrays must have fixed sizes",
            "write int[2][3], or put the inner array in a parcelable",
        )
    if type_.sizes and target in ("void", "ParcelableHolder"):
        raise fail(f"there are no arrays of {target}", "remove the []")
    has_no_null = _is_plain(type_) or target in ("void", "ParcelableHolder")
    if type_.nullable and has_no_null and not type_.sizes:
        raise fail(f"{type_.name} cannot be null", "remove @nullable")
    wanted = {"List": 1, "Map": 2}.get(target, 0) if isinstance(target, str) else 0
    if isinstance(target, Declaration):
        wanted = len(target.type_parameters)
    given = len(type_.arguments)
    if given != wanted and (given or _needs_type_arguments(target)):
        raise fail(
            f"{type_.name} takes {wanted} type argument{'' if wanted == 1 else 's'}, not {given}",
            f"write {type_.name}<{', '.join('ABCDEFGH'[:wanted])}>" if wanted else "remove the <>",
        )
    for argument in type_.arguments:
        _check_type_argument(argument, target)
    keys = type_.arguments[:1] if target == "Map" else []
    if any(key.target != "String" or key.dimensions or key.nullable for key in keys):
        raise fail("the keys of a Map must be Strings", "use an array of parcelables instead")


def _needs_type_arguments(target: object) -> bool:
    """As in Java they may be left out, unless the bytes depend on them."""
    inside = target.walk() if isinstance(target, Declaration) else ()
    return any(isinstance(used.target, TypeParameter) for each in inside for used in each.types())


def _check_type_argument(argument: Type, container: object) -> None:
    if argument.target in ("void", "ParcelableHolder"):
        raise AidlError(
            argument.position, f"{argument.name} cannot be a type argument", "use another type"
        )
    if container in ("List", "Map") and argument.target in PRIMITIVES and not argument.dimensions:
        raise AidlError(
            argument.position,
            f"a {container} cannot hold the primitive type {argument.name}",
            f"write {argument.name}[]" if container == "List" else "wrap it in a parcelable",
        )


def _size(expression: Expression, evaluator: Evaluator) -> int:
    size = convert(evaluator.evaluate(expression), "int", [], expression.position).value
    if not isinstance(size, int) or size < 0:
        raise AidlError(
            expression.position, f"an array cannot have the size {size}", "give a positive size"
        )
    return size


def _assign(value: Value, type_: Type, expression: Expression) -> Value:
    target, sizes = type_.target, type_.sizes
    if target == "List" and type_.arguments and not sizes:
        target, sizes = type_.arguments[0].target, [None, *type_.arguments[0].sizes]
    if isinstance(target, TypeParameter):
        target = f"generic {target.name}"  # No value is one, but {} is an array of them.
    return convert(value, target, sizes, expression.position)


def _check_constants(declaration: Declaration, evaluator: Evaluator) -> None:
    for constant in declaration.constants:
        type_ = constant.type
        if type_.sizes or type_.target not in {*PRIMITIVES, "String"}:
            raise AidlError(
                type_.position,
                f"a constant cannot have the type {type_}",
                "a constant is a number, a boolean, a char or a String",
            )
        constant.value = _assign(evaluator.value_of(constant), type_, constant.expression)


def _check_enum(enum: Declaration, evaluator: Evaluator) -> None:
    if enum.implicit and enum.parent:
        enum.backing = "byte" if enum.parent.annotation("FixedSize") else "int"
    elif annotation := enum.annotation("Backing"):
        enum.backing = str(annotation.values["type"].value)
        if enum.backing not in INTEGER_BITS:
            raise AidlError(
                annotation.parameters["type"].position,
                "an enum cannot be backed by this type",
                'write "byte", "int" or "long"',
            )
    for enumerator in enum.enumerators:
        value = evaluator.value_of(enumerator)
        try:
            enumerator.value = convert(value, enum.backing, [], enumerator.position)
        except AidlError as error:
            wider = "long" if value.kind == "long" else "int"
            hint = f'{error.hint}; or put @Backing(type="{wider}") before the enum'
            raise AidlError(error.position, error.message, hint) from None
    enum.zero = next((each for each in enum.enumerators if each.value.value == 0), None)


def _check_fields(declaration: Declaration, evaluator: Evaluator) -> None:
    is_union = declaration.kind is Kind.UNION
    if is_union and not declaration.fields:
        raise AidlError(declaration.position, "a union needs at least one field", "add a field")
    for field in declaration.fields:
        type_ = field.type
        if type_.target == "void":
            raise AidlError(type_.position, "a field cannot be void", "give it a type")
        if is_union and type_.target == "ParcelableHolder":
            raise AidlError(
                type_.position, "a union cannot have a ParcelableHolder", "put it in a parcelable"
            )
        if declaration.annotation("FixedSize") and not _has_fixed_size(type_):
            raise AidlError(
                type_.position,
                f"'{field.name}' has no fixed size, but {declaration.name} is @FixedSize",
                "use primitives, enums, fixed-size arrays and @FixedSize types",
            )
        if field.expression:
            field.default = _assign(evaluator.evaluate(field.expression), type_, field.expression)


def _has_fixed_size(type_: Type) -> bool:
    if type_.nullable or None in type_.sizes:
        return False
    target = type_.target
    return _is_plain(type_) or bool(
        isinstance(target, Declaration) and target.annotation("FixedSize")
    )


def _check_interface(interface: Declaration) -> None:
    for method in interface.methods:
        _check_method(method, oneway=method.oneway or interface.oneway)
    by_id: dict[int, Method] = {}
    for method in interface.methods:
        if (method.id is None) != (interface.methods[0].id is None):
            raise AidlError(
                method.position,
                f"of '{interface.methods[0].name}' and '{method.name}', only one has an id",
                "give every method an id, or none",
            )
        if method.id is None:
            continue
        if not 0 <= method.id <= MAX_METHOD_ID:
            raise AidlError(
                method.position,
                f"the id {method.id} is out of range",
                f"ids run from 0 to {MAX_METHOD_ID}",
            )
        if (earlier := by_id.setdefault(method.id, method)) is not method:
            raise AidlError(
                method.position,
                f"the id {method.id} already belongs to '{earlier.name}'",
                "give each method its own id",
            )


def _check_method(method: Method, *, oneway: bool) -> None:
    if method.name in _RESERVED_METHODS and not method.arguments:
        raise AidlError(
            method.position,
            f"{method.name}() is reserved",
            "choose another name; --version and --hash add the version methods",
        )
    if oneway and method.result.target != "void":
        raise AidlError(
            method.result.position,
            f"the oneway method '{method.name}' returns a value",
            "make it void, or not oneway",
        )
    _check_unique("parameter", method.arguments)
    for type_ in (method.result, *(argument.type for argument in method.arguments)):
        if type_.target == "ParcelableHolder":
            raise AidlError(
                type_.position, "a ParcelableHolder can only be a field", "put it in a parcelable"
            )
    for argument in method.arguments:
        _check_argument(argument, oneway=oneway)


def _check_argument(argument: Argument, *, oneway: bool) -> None:
    type_, direction = argument.type, argument.direction
    if type_.target == "void":
        raise AidlError(type_.position, "a parameter cannot be void", "give it a type")
    allowed = _directions(type_)
    if direction is None and len(allowed) > 1:
        raise AidlError(
            type_.position,
            f"the parameter '{argument.name}' has no direction",
            f"put {' or '.join(allowed)} before {type_}",
        )
    if direction and direction not in allowed:
        raise AidlError(
            type_.position,
            f"a parameter of type {type_} cannot be {direction}",
            f"make '{argument.name}' {' or '.join(allowed)}, or return it",
        )
    if oneway and direction in ("out", "inout"):
        raise AidlError(
            argument.position,
            f"a oneway method cannot have the {direction} parameter '{argument.name}'",
            "make the parameter in, or the method not oneway",
        )


def _directions(type_: Type) -> tuple[str, ...]:
    target = type_.target
    if type_.sizes or target in ("List", "Map"):
        return _ALL_DIRECTIONS
    if isinstance(target, Declaration) and target.kind in (Kind.PARCELABLE, Kind.UNION):
        return ("in",) if target.annotation("JavaOnlyImmutable") else _ALL_DIRECTIONS
    return ("in", "inout") if target == "ParcelFileDescriptor" else ("in",)
