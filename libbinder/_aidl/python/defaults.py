"""The values of constants, and the default of every field."""

from typing import NamedTuple

from libbinder._aidl.front.syntax import (
    Chain,
    Declaration,
    Enumerator,
    Expression,
    Field,
    Kind,
    Literal,
    Type,
    TypeParameter,
    Value,
)
from libbinder._aidl.python.layout import Brackets, Code, prefixed
from libbinder._aidl.python.names import Names
from libbinder._aidl.python.scope import Scope
from libbinder._aidl.python.text import byte_string, string

# A longer run of zeros is made when it is needed, not when the module is imported.
_PAGE = 4096
_ZEROS = {
    "boolean": "False",
    "char": string("\0"),
    **dict.fromkeys(("byte", "int", "long"), "0"),
    **dict.fromkeys(("float", "double"), "0.0"),
    **dict.fromkeys(("String", "CharSequence"), '""'),
}


def scalar(value: Value, expression: Expression | None = None) -> str:
    """A number stays hexadecimal if its author thought of it as bits."""
    if isinstance(value.value, str):
        return string(value.value)
    if type(value.value) is int and value.value > 9 and _is_about_bits(expression):
        return f"0x{value.value:X}"
    return repr(value.value).replace("e+", "e")


def _is_about_bits(expression: Expression | None) -> bool:
    if isinstance(expression, Chain):
        return expression.rest[0][0].symbol in ("<<", "|", "&", "^")
    return isinstance(expression, Literal) and expression.text[:2] in ("0x", "0X")


class _Default(NamedTuple):
    code: Code
    # Whether it is immutable, and can be evaluated in the body of the class.
    plain: bool


class Defaults:
    """Writes the defaults of the fields of `owner`."""

    def __init__(self, owner: Declaration, scope: Scope, names: Names) -> None:
        self._owner = owner
        self._scope = scope
        self._names = names

    def of(self, field: Field) -> Code:
        type_, target = field.type, field.type.target
        if self._owner.kind is Kind.UNION and field is not self._owner.fields[0]:
            return self._scope.binder("UNSET")
        if field.default and field.default.value == () and not _is_bytes(type_):
            return self._field(self._scope.builtin("list"))
        if field.default:
            default = self._value(field.default, type_, field.expression)
        elif type_.nullable:
            return "None"
        elif factory := self._factory(type_):
            return self._field(factory)
        elif type_.sizes:
            default = self._zeros(type_, type_.sizes)
        else:
            default = self._zero(target, in_class_body=True)
        return default.code if default.plain else self._field(prefixed("lambda: ", default.code))

    def _field(self, factory: Code) -> Code:
        field = self._scope.name("dataclasses", "field")
        return Brackets(f"{field}(", [prefixed("default_factory=", factory)], ")")

    def _factory(self, type_: Type) -> str | None:
        """The class that makes the default when it is called, if there is one at hand."""
        target = type_.target
        if type_.sizes:
            is_list = type_.sizes == [None] and not _is_bytes(type_)
            return self._scope.builtin("list") if is_list else None
        if target in ("List", "Map"):
            return self._scope.builtin("list" if target == "List" else "dict")
        if target == "ParcelableHolder":
            return self._scope.name("libbinder", "ParcelableHolder")
        if isinstance(target, Declaration) and _is_record(target):
            return self._at_hand(target)
        return None

    def _at_hand(self, declaration: Declaration) -> str | None:
        """A name for the type that works in the body of the class."""
        if declaration is not self._owner and self._owner in declaration.scopes():
            return ".".join(self._names.path(declaration, self._owner))
        return self._scope.type(declaration) if self._scope.is_ready(declaration) else None

    def _value(self, value: Value, type_: Type, expression: Expression | None) -> _Default:
        if value.enumerator:
            return self._enumerator(value.enumerator, in_class_body=expression is not None)
        if not isinstance(value.value, tuple):
            return _Default(scalar(value, expression), True)
        items = value.value
        if type_.target == "byte" and all(item.kind == "byte" for item in items):
            numbers = (item.value for item in items if isinstance(item.value, int))
            return _Default(byte_string(bytes(number & 0xFF for number in numbers)), True)
        inner = type_.arguments[0] if type_.target == "List" and not type_.sizes else type_
        code = Brackets("[", [self._value(item, inner, None).code for item in items], "]")
        if type_.nullable and any(item.kind == "String" for item in items):
            # mypy would take it for a list[str], which is not a list[str | None].
            builtin = self._scope.builtin
            code = Brackets(f"{builtin('list')}[{builtin('str')} | None](", [code], ")")
        return _Default(code, False)

    def _enumerator(self, enumerator: Enumerator, *, in_class_body: bool) -> _Default:
        enum = enumerator.owner
        at_hand = self._at_hand(enum) if in_class_body else None
        member = self._names.members(enum)[enumerator]
        return _Default(f"{at_hand or self._scope.type(enum)}.{member}", bool(at_hand))

    def _zero(self, target: str | Declaration | TypeParameter, *, in_class_body: bool) -> _Default:
        if isinstance(target, str) and target in _ZEROS:
            return _Default(_ZEROS[target], True)
        if isinstance(target, Declaration) and target.kind is Kind.ENUM:
            if target.zero:
                return self._enumerator(target.zero, in_class_body=in_class_body)
            return _Default(f"{self._scope.type(target)}(0)", False)
        if isinstance(target, Declaration) and _is_record(target):
            return _Default(f"{self._scope.type(target)}()", False)
        return _Default(self._scope.binder("UNSET"), True)

    def _zeros(self, type_: Type, sizes: list[int | None]) -> _Default:
        size, *inner = sizes
        if type_.target == "byte" and not inner:
            return _Default(f'b"\\x00" * {size}' if size else 'b""', (size or 0) <= _PAGE)
        item = self._zeros(type_, inner) if inner else self._zero(type_.target, in_class_body=False)
        is_record = isinstance(type_.target, Declaration) and _is_record(type_.target)
        if inner or is_record:
            return _Default(f"[{item.code} for _ in {self._scope.builtin('range')}({size})]", False)
        return _Default(f"[{item.code}] * {size}", False)


def _is_bytes(type_: Type) -> bool:
    return type_.target == "byte" and len(type_.sizes) == 1


def _is_record(declaration: Declaration) -> bool:
    return declaration.kind in (Kind.PARCELABLE, Kind.UNION) and not declaration.opaque
