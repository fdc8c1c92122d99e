"""Writes the .aidl file for one outermost type."""

from collections.abc import Iterator
from contextlib import contextmanager

from libbinder._aidl.errors import ExportError
from libbinder._aidl.export import text
from libbinder._aidl.export.catalog import Catalog, Declaration
from libbinder._aidl.export.types import Speller, is_plain
from libbinder._base.text import printable
from libbinder._typed import model
from libbinder._typed.model import values

MARK = "// Exported by binderctl aidl"

_INDENT = "    "
_WIDTH = 100
_ROLE_DOCS = {
    "Callable": "A function.",
    "Iterator": """A stream of items.

    Give read() the number of items that you have had so far, and a random number that
    you keep to as its reader. An empty result is the end. Call close() to stop before that.
    """,
}


def file_text(declaration: Declaration, catalog: Catalog) -> str:
    speller = Speller(declaration, catalog)
    body = _Writer(catalog, speller).write(declaration, "")
    package = catalog.name(declaration).rpartition(".")[0]
    header = [f"{MARK}. Edit the Python class, not this file."]
    if isinstance(declaration, model.Interface):
        stamp = {"version": declaration.version, "hash": declaration.hash}
        if options := " ".join(f"--{name}={value}" for name, value in stamp.items() if value):
            header.append(f"// Compile it with {printable(options)}".replace("\\", "?"))
    blocks = [
        header,
        [f"package {package};"] if package else [],
        [f"import {name};" for name in speller.imports()],
        body,
    ]
    return "\n".join(_joined(blocks)) + "\n"


def _joined(blocks: list[list[str]]) -> list[str]:
    return [line for block in blocks if block for line in ("", *block)][1:]


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except ExportError as error:
        raise ExportError(f"{place}: {error}") from None


class _Writer:
    def __init__(self, catalog: Catalog, speller: Speller) -> None:
        self._catalog = catalog
        self._speller = speller

    def write(self, declaration: Declaration, indent: str) -> list[str]:
        name = self._catalog.name(declaration).rpartition(".")[2]
        inner = indent + _INDENT
        annotations = ["@VintfStability"] if declaration.vintf else []
        constants = declaration.constants
        members: list[list[str]] = []
        if isinstance(declaration, model.Interface):
            methods = declaration.members
            oneway = declaration.oneway and all(method.oneway for method in methods)
            annotations += self._interface_annotations(declaration)
            head = f"{'oneway ' * oneway}interface {name}"
            members = [self._method(method, methods, oneway, inner) for method in methods]
        elif isinstance(declaration, model.Record):
            head = f"{'union' if isinstance(declaration, model.Union) else 'parcelable'} {name}"
            head += f"<{', '.join(declaration.parameters)}>" if declaration.parameters else ""
            members = [[self._field(field, declaration, inner) for field in declaration.members]]
        elif isinstance(declaration, model.Enum) and is_plain(declaration):
            annotations.append(f'@Backing(type="{declaration.backing}")')
            head = f"enum {name}"
            members = [self._enumerators(declaration, inner)]
        elif isinstance(declaration, model.Enum):
            # An enum of strings travels as a String. Its values are given as constants.
            head, constants = f"parcelable {name}", declaration.members
        else:
            return [*text.comment(_doc(declaration), indent), f"{indent}parcelable {name};"]
        nested = (
            self.write(each, inner)
            for each in self._catalog.nested(declaration)
            if not self._catalog.is_tag(each)
        )
        with _blaming(declaration.name):
            constant_lines = [self._constant(constant, constants, inner) for constant in constants]
        return [
            *text.comment(_doc(declaration), indent),
            *(indent + annotation for annotation in annotations),
            f"{indent}{head} {{",
            *_joined([*nested, constant_lines, *members]),
            f"{indent}}}",
        ]

    def _interface_annotations(self, interface: model.Interface) -> Iterator[str]:
        if interface.sensitive:
            yield "@SensitiveData"
        if interface.name != self._catalog.name(interface):
            if not (descriptor := text.string(interface.name)):
                raise ExportError(f"AIDL cannot spell the descriptor {interface.name!r}")
            yield f"@Descriptor(value={descriptor})"

    def _constant(self, constant: model.Constant, among: list[model.Constant], indent: str) -> str:
        name = text.member_name(constant.name, [other.name for other in among])
        if value := text.scalar(constant.value, constant.type):
            return f"{indent}const {constant.type} {name} = {value};"
        return f"{indent}// AIDL cannot spell the value of {name}."

    def _enumerators(self, declaration: model.Enum, indent: str) -> list[str]:
        names = [member.name for member in declaration.members]
        with _blaming(declaration.name):
            if not names:
                raise ExportError("an AIDL enum needs at least one member")
            return [
                f"{indent}{text.member_name(member.name, names)}"
                f" = {text.scalar(member.value, declaration.backing)},"
                for member in declaration.members
            ]

    def _field(self, field: model.Field, owner: model.Record, indent: str) -> str:
        with _blaming(f"field {owner.name}.{field.name}"):
            name = text.member_name(field.name, [other.name for other in owner.members])
            wire = self._catalog.wire(field.type)
            heap = self._leads_back(wire, owner)
            line = f"{indent}{self._speller.spell(field.type, heap=heap)} {name}"
        is_union = isinstance(owner, model.Union)
        if is_union and field is not owner.members[0]:
            return f"{line};"
        value = field.default() if field.default else None
        # A clock or a random number is no constant.
        varies = field.default is not None and _differ(value, field.default())
        # Android wants a default for an enum or an array that comes first in a union.
        needed = is_union and isinstance(wire, model.Enum | model.Array)
        kind = field.type
        if value is None or varies:
            kind, value = wire, values.zero(wire) if needed else None
        if value is None or not (needed or _says_something(value, kind)):
            return f"{line};"
        literal = self._speller.value(value, kind)
        if literal is None and needed and isinstance(wire, model.Enum):
            literal = self._speller.value(wire.members[0].value, wire)
        return f"{line} = {literal};" if literal else f"{line}; // AIDL cannot spell its default."

    def _method(
        self, method: model.Method, among: list[model.Method], all_oneway: bool, indent: str
    ) -> list[str]:
        parameters = [self._parameter(parameter, method) for parameter in method.parameters]
        with _blaming(method.label):
            name = text.member_name(method.name, [other.name for other in among])
            head = f"{self._speller.spell(_not_a_holder(method.result))} {name}("
        if method.oneway and not all_oneway:
            head = f"oneway {head}"
        in_order = all(other.code == code for code, other in enumerate(among, 1))
        tail = ");" if in_order else f") = {method.code - 1};"
        lines = [f"{indent}{head}{', '.join(parameters)}{tail}"]
        if len(lines[0]) > _WIDTH and parameters:
            spread = ",\n".join(f"{indent}{_INDENT * 2}{each}" for each in parameters)
            lines = f"{indent}{head}\n{spread}{tail}".split("\n")
        return text.comment(method.function.__doc__, indent) + lines

    def _parameter(self, parameter: model.Parameter, method: model.Method) -> str:
        with _blaming(f"{method.label}, parameter {parameter.attribute}"):
            name = text.member_name(parameter.name, [other.name for other in method.parameters])
            kind, direction = _not_a_holder(parameter.type), parameter.direction
            inner = model.without_null(self._catalog.wire(kind))
            if isinstance(inner, model.File) and direction not in _file_directions(inner):
                raise ExportError(f"AIDL has no {direction} {inner}; return it instead")
            spelled = self._speller.spell(kind, sends_nothing=direction == "out")
        is_always_in = isinstance(inner, model.Primitive | model.Enum | model.Interface)
        needs_none = is_always_in and inner is not model.CHAR_SEQUENCE
        return f"{spelled} {name}" if needs_none else f"{direction} {spelled} {name}"

    def _leads_back(self, kind: model.Type, owner: model.Record) -> bool:
        """Whether C++ and Rust would find `owner` inside itself, unless this is on the heap."""
        waiting = [model.without_null(kind)]
        for inner in waiting:
            if isinstance(inner, model.Record):
                if (record := inner.origin or inner) is owner:
                    return True
                fields = map(model.without_null, map(self._catalog.wire, record.member_types()))
                waiting += {field for field in fields if field not in waiting}
        return False


def _not_a_holder(kind: model.Type) -> model.Type:
    if isinstance(kind, model.Holder):
        raise ExportError("AIDL has ParcelableHolder only as a field")
    return kind


def _file_directions(kind: model.File) -> tuple[str, ...]:
    return ("in",) if kind.bare else ("in", "inout")


def _says_something(value: object, kind: model.Type) -> bool:
    """Whether a default differs from what the field would start as without one."""
    if isinstance(kind, model.Nullable):
        return True
    return not isinstance(kind, model.Holder) and _differ(value, values.zero(kind))


def _differ(one: object, other: object) -> bool:
    try:
        return bool(one != other)
    except (TypeError, ValueError, ArithmeticError):  # An ndarray compares item by item.
        return repr(one) != repr(other)


def _doc(declaration: Declaration) -> str | None:
    if isinstance(declaration, model.Interface) and declaration.role:
        return _ROLE_DOCS[declaration.role]
    cls = declaration.cls
    doc: str | None = vars(cls).get("__doc__") if cls else None
    # Dataclasses and named tuples make up a docstring from their fields.
    return None if cls and doc and doc.startswith(f"{cls.__name__}(") else doc
