"""The values of numbers, strings and characters, typed as Android's compiler types them."""

import math
import re

from libbinder._aidl.errors import AidlError, Position, excerpt
from libbinder._aidl.front.syntax import INTEGER_BITS, Value
from libbinder._base.decoding import is_undecoded

_INTEGER = re.compile(r"(?:0[xX](?P<hex>[0-9a-fA-F]+)|(?P<decimal>[0-9]+))([lL]|u8|u32|u64)?")
_FLOAT = re.compile(r"((?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)([fFdD]?)")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_ESCAPED = dict(zip("0btnfr\"'\\", "\0\b\t\n\f\r\"'\\", strict=True))
_UNSIGNED = {"u8": "byte", "u32": "int", "u64": "long"}


def fits(number: int, kind: str) -> bool:
    limit = 1 << INTEGER_BITS[kind] - 1
    return -limit <= number < limit


def as_signed(number: int, kind: str) -> int:
    """The value that the bits of a non-negative `number` have in a signed `kind`."""
    return number if fits(number, kind) else number - (1 << INTEGER_BITS[kind])


def number(text: str, position: Position) -> Value:
    plain = text.replace("_", "")
    if match := _INTEGER.fullmatch(plain):
        if value := _integer(*match.groups()):
            return value
        raise AidlError(
            position,
            f"{excerpt(text)} is too large for its type",
            "u8 holds 8 bits, u32 holds 32, and nothing holds more than a long's 64",
        )
    if (match := _FLOAT.fullmatch(plain)) and math.isfinite(float(match[1])):
        return Value("float" if match[2] in ("f", "F") else "double", float(match[1]))
    raise AidlError(
        position,
        f"{excerpt(text)} is not a valid number",
        "numbers look like 12, 12L, 0xff, 0xffu8, 1.5 or 1.5f, and names start with a letter",
    )


def _integer(hexadecimal: str | None, decimal: str, suffix: str | None) -> Value | None:
    digits = (hexadecimal or decimal).lstrip("0") or "0"
    if len(digits) > 20:
        return None
    magnitude = int(digits, 16 if hexadecimal else 10)
    if suffix:
        kinds = [_UNSIGNED.get(suffix, "long")]
    else:
        kinds = ["int", "long"] if hexadecimal else ["byte", "int", "long"]
    # Hexadecimal and unsigned literals give a bit pattern: 0xffffffff is the int -1.
    is_pattern = hexadecimal or suffix in _UNSIGNED
    for kind in kinds:
        if fits(magnitude >> 1 if is_pattern else magnitude, kind):
            return Value(kind, as_signed(magnitude, kind))
    return None


def string(text: str, position: Position) -> Value:
    return Value("String", _unquote(text, position))


def character(text: str, position: Position) -> Value:
    char = _unquote(text, position)
    if len(char) != 1 or ord(char) > 0xFFFF:
        raise AidlError(
            position,
            "a char holds exactly one UTF-16 code unit",
            'a String goes in double quotes: "text"',
        )
    return Value("char", char)


def _unquote(text: str, position: Position) -> str:
    def at(offset: int) -> Position:
        return Position(position.path, position.line, position.column + offset)

    def unescape(match: re.Match[str]) -> str:
        if len(match[1]) > 1:
            return chr(int(match[1][1:], 16))
        if match[1] not in _ESCAPED:
            raise AidlError(
                at(match.start() + 1), f"unknown escape {match[0]}", r"write a backslash as \\"
            )
        return _ESCAPED[match[1]]

    for offset, char in enumerate(text):
        if is_undecoded(char):
            raise AidlError(
                at(offset),
                f"the byte {ord(char) & 0xFF:#x} in this literal is not UTF-8",
                "save the file as UTF-8, or name its encoding with --encoding",
            )
    units = _ESCAPE.sub(unescape, text[1:-1])
    # Two \u escapes may be the halves of one character.
    return units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass")
