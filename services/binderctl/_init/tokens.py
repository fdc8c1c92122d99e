"""Splits the text of an .rc file into statements, by the rules of Android's init."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from libbinder._internal.support import is_undecoded, printable

_PIECE = re.compile(
    r"""(?P<end>\n)
      | (?P<space>[ \t]+)
      | (?P<fold>\\(?:\n[ \t]*|\Z))
      | (?P<broken_fold>\\[ \t]+(?:\n|\Z))
      | \\(?P<escaped>.)
      | "(?P<quoted>[^"]*)"
      | (?P<open_quote>")
      | (?P<plain>[^ \t\n\\"]+)""",
    re.VERBOSE,
)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
# Word processors and web pages put these in the place of a space or a quote.
_LOOKALIKE = re.compile(r"[^\S \t\n]|[\u200b\ufeff\u201c-\u201e]")
_LONGEST_QUOTATION = 60


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class RcError(ValueError):
    """A fault in an .rc file. Its text is one printable line that starts with the place."""

    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(printable(f"{place}: {problem}"))
        self.place = place


class Statement(NamedTuple):
    place: Place
    words: list[str]
    # A pair of quotes has a line break between them, so one of them may be a stray.
    quote_spans_lines: bool


def quoted(word: str) -> str:
    """A word of the file, for a message."""
    return repr(word if len(word) <= _LONGEST_QUOTATION else word[:_LONGEST_QUOTATION] + "...")


def statements(text: str, file: str) -> Iterator[Statement]:
    text = re.sub(r"\r+\n|\r", "\n", text.removeprefix("\ufeff")) + "\n"
    words: list[list[str]] = []
    in_word = spans_lines = False
    line = first_line = 1
    at = 0
    while at < len(text):
        if text[at] == "#" and not in_word:
            at = text.index("\n", at)
        piece = _PIECE.match(text, at)
        assert piece is not None
        assert piece.lastgroup is not None
        kind, content = piece.lastgroup, piece[piece.lastgroup]
        _check(kind, content, Place(file, line))
        if kind in ("end", "space"):
            in_word = False
        elif kind != "fold":
            if not words:
                first_line = line
            if not in_word:
                words.append([])
                in_word = True
            words[-1].append(_ESCAPES.get(content, content) if kind == "escaped" else content)
            spans_lines |= kind == "quoted" and "\n" in content.replace("\\\n", "")
        at = piece.end()
        line += piece[0].count("\n")
        if words and (kind == "end" or at == len(text)):
            yield Statement(Place(file, first_line), [*map("".join, words)], spans_lines)
            words, spans_lines = [], False


def _check(kind: str, content: str, place: Place) -> None:
    if kind == "open_quote":
        raise RcError(place, "this quote is never closed")
    if kind == "broken_fold":
        raise RcError(place, "a backslash continues a line only if no space follows it")
    if "\0" in content:
        raise RcError(place, "there is a NUL byte here, so this is not a text file")
    if not content.isascii() and any(map(is_undecoded, content)):
        raise RcError(place, "this line is not UTF-8: save the file as UTF-8")
    if kind == "plain" and (found := _LOOKALIKE.search(content)):
        raise RcError(
            place,
            f'U+{ord(found[0]):04X} only looks like a space or a quote: type a plain space or ",'
            " or put the word in quotes",
        )
