"""What a writer or a reader raises for a value that it cannot take."""

from __future__ import annotations

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.text import printable
from libbinder._typed import model

_NAMES: dict[model.Type, str] = {
    model.BOOL: "bool",
    model.INT8: "int",
    model.INT32: "int",
    model.INT64: "int",
    model.FLOAT32: "float",
    model.FLOAT64: "float",
    model.CHAR: "one character",
    model.STRING: "str",
    model.CHAR_SEQUENCE: "str",
    model.ANY: "Any",
    model.BINDER: "a binder",
}


class TooDeep(ValueError):
    def __init__(self) -> None:
        super().__init__(f"the value contains itself, or nests more than {model.MAX_DEPTH} deep")


class InvalidValue(ParcelError, ValueError):
    """The bytes are well formed, but no value of the type has them."""

    def __init__(self, kind: model.Type, position: int, cause: Exception) -> None:
        reason = printable(str(cause)[:200])
        problem = f"the {python_name(kind)} at position {position} is not valid: {reason}"
        super().__init__(StatusCode.BAD_VALUE, problem)


def mismatch(kind: model.Type, value: object) -> TypeError:
    found = "None" if value is None else type(value).__name__
    return TypeError(f"expected {python_name(kind)}, got {found}")


def python_name(kind: model.Type) -> str:
    match kind:
        case model.Array(item, container=container):
            name = container.__name__
            return name if kind.is_bytes else f"{name}[{python_name(item)}]"
        case model.Map(value):
            return f"dict[str, {python_name(value)}]"
        case model.Nullable(inner):
            return f"{python_name(inner)} | None"
        case model.Variant(options):
            return " | ".join(map(python_name, options))
        case model.Converted(name):
            arguments = ", ".join(map(python_name, kind.arguments()))
            return arguments if name == "Box" else f"{name}[{arguments}]" if arguments else name
        case model.File():
            return "an open file"
        case model.Declaration(cls=type() as cls):
            return cls.__qualname__
    return _NAMES.get(kind) or str(kind)
