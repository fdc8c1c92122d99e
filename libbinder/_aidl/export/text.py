"""Names, literals and comments that Android's compiler takes, and so do Java's and C++'s."""

import enum
import inspect
import math
import re
from collections.abc import Collection
from typing import Any

from libbinder._aidl.errors import ExportError
from libbinder._aidl.front.syntax import KEYWORDS
from libbinder._base.text import printable
from libbinder._typed import model

_JAVA_AND_CPP_WORDS = """
abstract alignas alignof and and_eq asm assert auto bitand bitor bool boolean break byte case catch
char class compl concept constexpr continue decltype default delete do double else explicit export
extends extern final finally float for friend goto if implements inline instanceof int long mutable
namespace native new noexcept not not_eq null nullptr operator or or_eq private protected public
register requires return short signed sizeof static strictfp struct super switch synchronized
template this throw throws transient try typedef typeid typename unsigned using virtual void
volatile while xor xor_eq
"""
_RESERVED = KEYWORDS | set(_JAVA_AND_CPP_WORDS.split())
_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# Android's literals have no escapes, and nothing outside printable ASCII.
_PLAIN_TEXT = re.compile(r"[ !#-\[\]-~]*")
_QUOTED_OR_QUALIFIER = re.compile(r"""('(?:\\.|[^'])*'|"(?:\\.|[^"])*")|(?:\w+\.|<locals>\.)+""")


def is_type_name(name: str) -> bool:
    return all(_IDENTIFIER.fullmatch(part) and part not in KEYWORDS for part in name.split("."))


def member_name(name: str, siblings: Collection[str]) -> str:
    """Names are not on the wire, so one that is a keyword over there can take an underscore."""
    if not _IDENTIFIER.fullmatch(name):
        raise ExportError(f"{name!r} is not an ASCII name; give it one with names=")
    if name in _RESERVED:
        name += "_"
        while name in siblings:
            name += "_"
    return name


def string(text: str) -> str | None:
    return f'"{text}"' if _PLAIN_TEXT.fullmatch(text) else None


def scalar(value: Any, kind: model.Type) -> str | None:
    """None if AIDL has no literal for it."""
    value = value.value if isinstance(value, enum.Enum) else value
    if kind is model.BOOL and isinstance(value, int):
        return "true" if value else "false"
    if kind in model.INTEGER_BITS and isinstance(value, int):
        limit = 1 << model.INTEGER_BITS[kind] - 1
        if value == -(2**63) and kind is model.INT64:
            return "0x8000000000000000L"
        return f"{value:d}" if -limit <= value < limit else None
    if kind in (model.FLOAT32, model.FLOAT64) and isinstance(value, int | float):
        return f"{float(value)!r}{'f' * (kind is model.FLOAT32)}" if math.isfinite(value) else None
    if kind is model.STRING and isinstance(value, str):
        return string(value)
    if kind is model.CHAR and isinstance(value, str) and len(value) == 1:
        return f"'{value}'" if " " <= value <= "~" and value not in "'\\" else None
    return None


def comment(doc: str | None, indent: str) -> list[str]:
    text = inspect.cleandoc(doc or "").strip()
    lines = [_inert(line) for line in text.split("\n")] if text else []
    if len(lines) > 1:
        return [f"{indent}/**", *(f"{indent} * {line}".rstrip() for line in lines), f"{indent} */"]
    return [f"{indent}/** {line} */" for line in lines]


def with_remark(spelled: str, meant: str) -> str:
    """A type, and in a comment what Python means by it."""
    meant = _QUOTED_OR_QUALIFIER.sub(r"\1", meant)
    return spelled if meant == spelled else f"{spelled} /* {_inert(meant)} */"


def _inert(line: str) -> str:
    # The comment is copied into Java, which reads Unicode escapes even there.
    return printable(line).replace("*/", "*&#47;").replace("\\", "&#92;").replace("/*", "/&#42;")
