"""Turns what lark reports into a message about what the author probably did."""

import unicodedata

from lark import Lark, Token

from libbinder._aidl.errors import AidlError, Position, excerpt, suggest
from libbinder._aidl.front.syntax import KEYWORDS
from libbinder._aidl.front.tokens import Word
from libbinder._base.decoding import is_undecoded

_CATEGORIES = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a string",
    "CHARACTER": "a character",
    "ANNOTATION": "an annotation",
    "_FIRST_OF_TWO_CLOSERS": "'>'",
    "$END": "the end of the file",
}
_JAVA_HABITS = {
    **dict.fromkeys(("public", "private", "abstract"), "AIDL has no modifiers: remove it"),
    **dict.fromkeys(("static", "final"), "a constant is written: const int NAME = 1;"),
    **dict.fromkeys(("class", "struct"), "a structure is written: parcelable Name { ... }"),
    **dict.fromkeys(("extends", "implements"), "AIDL has no inheritance: repeat the members"),
    "throws": "AIDL declares no exceptions: remove the clause",
    "unsigned": "AIDL's integers are byte, int and long, all signed",
}


def bad_character(char: str, position: Position) -> AidlError:
    if char in "\"'":
        return AidlError(position, "this quote is never closed", f"add {char} on the same line")
    if is_undecoded(char):
        what = f"byte {ord(char) & 0xFF:#x}"
    elif char.isascii() and char.isprintable():
        what = f"character '{char}'"
    else:
        what = f"character U+{ord(char):04X} {unicodedata.name(char, '')}".rstrip()
    if unicodedata.category(char) in ("Pi", "Pf"):
        hint = 'use plain quotes: "text"'
    elif char == "#":
        hint = "comments start with // and files are brought in by import"
    elif char.isascii() and char.isprintable():
        hint = "remove it"
    else:
        hint = "outside comments and strings, AIDL is plain ASCII text"
    return AidlError(position, f"unexpected {what}", hint)


def bad_token(token: Token, accepted: set[str], seen: list[Word], lark: Lark) -> AidlError:
    """`seen` holds the words before `token`, and `accepted` the terminals that could follow."""
    expected = _expected(accepted, lark)
    if not isinstance(token, Word):
        return _early_end(accepted, expected, seen)
    previous = seen[-1] if seen else None
    if previous and "SEMICOLON" in accepted and _starts_something_new(token, previous):
        return _missing_semicolon(previous)
    for word in [*seen[-2:], token]:
        if word.type == "NAME" and word in _JAVA_HABITS:
            return AidlError(word.position, f"unexpected '{word}'", _JAVA_HABITS[word])
    hint = expected
    if token in ("package", "import") and "$END" in accepted:
        hint = "the package comes first and once, then the imports, then the types"
    elif token in KEYWORDS and "NAME" in accepted and previous not in (";", "{", "}"):
        hint = f"'{token}' is a keyword of AIDL: choose another name"
    elif token == "*" and previous == ".":
        hint = "import each type by its name"
    elif token == ";" and previous == "}":
        hint = "no ';' follows a closing brace"
    elif token == "(" and "SEMICOLON" in accepted:
        hint = "only an interface has methods"
    elif token in (";", "=") and accepted == {"LPAR"}:
        hint = "an interface has methods and constants (const int NAME = 1;), but no fields"
    elif token.type == "NAME" and "NAME" not in accepted:
        hint = suggest(token, (word for word in KEYWORDS if word.upper() in accepted), expected)
    return AidlError(token.position, f"unexpected {excerpt(token)}", hint)


def _starts_something_new(token: Word, previous: Word) -> bool:
    return token == "}" or (token.position.line > previous.position.line and token != "{")


def _after(word: Word) -> Position:
    return Position(word.position.path, word.position.line, word.position.column + len(word))


def _missing_semicolon(previous: Word) -> AidlError:
    return AidlError(_after(previous), f"expected ';' after {excerpt(previous)}", "add the ';'")


def _early_end(accepted: set[str], expected: str, seen: list[Word]) -> AidlError:
    if "SEMICOLON" in accepted and "LBRACE" not in accepted:
        return _missing_semicolon(seen[-1])
    open_braces: list[Word] = []
    for word in seen:
        if word == "{":
            open_braces.append(word)
        elif word == "}":
            open_braces.pop()
    if open_braces and "RBRACE" in accepted:
        expected = f"add the '}}' that closes the '{{' on line {open_braces[-1].position.line}"
    return AidlError(_after(seen[-1]), "unexpected end of the file", expected)


def _expected(accepted: set[str], lark: Lark) -> str:
    if "NUMBER" in accepted and "NAME" in accepted:
        return "expected a value"
    options = {
        _CATEGORIES.get(name) or f"'{lark.get_terminal(name).pattern.value}'" for name in accepted
    }
    if "STAR" in accepted:
        options = options & {"';'", "','", "')'", "']'", "'}'"} | {"an operator"}
    *most, last = sorted(options)
    return f"expected {', '.join(most)} or {last}" if most else f"expected {last}"
