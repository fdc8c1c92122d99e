"""What a writer raises for a value that it cannot take."""

from __future__ import annotations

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
}


class TooDeep(ValueError):
    def __init__(self) -> None:
        super().__init__(f"the value contains itself, or nests more than {model.MAX_DEPTH} deep")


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
        case model.File():
            return "an open file"
        case model.Declaration(cls=type() as cls):
            return cls.__qualname__
    return _NAMES.get(kind) or str(kind)
