"""Where in an .aidl file something is wrong, and how that is told."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from libbinder._base.text import printable


@dataclass(frozen=True, slots=True)
class Position:
    """Lines and columns count from 1, and a column is one character."""

    path: str
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.path}:{self.line}:{self.column}"


@dataclass(frozen=True, slots=True)
class Diagnostic:
    severity: Literal["error", "warning"]
    position: Position
    message: str
    hint: str

    def __str__(self) -> str:
        """One line, in the form that editors and CI systems turn into a link."""
        return printable(f"{self.position}: {self.severity}: {self.message} (hint: {self.hint})")


class AidlError(ValueError):
    """An .aidl file that cannot be compiled. `others` holds the errors of further files."""

    def __init__(self, position: Position, message: str, hint: str) -> None:
        super().__init__(position, message, hint)
        self.position = position
        self.message = message
        self.hint = hint
        self.others: list[AidlError] = []

    def __str__(self) -> str:
        return str(self.diagnostics()[0])

    def diagnostics(self) -> list[Diagnostic]:
        errors = (self, *self.others)
        return [Diagnostic("error", error.position, error.message, error.hint) for error in errors]


class ExportError(ValueError):
    """A Python type that AIDL has no way to say."""


def suggest(name: str, known: Iterable[str], otherwise: str) -> str:
    """A hint naming the known name that `name` is probably a slip for."""
    # Comparing two names takes time that grows with the square of their length.
    by_lower_case = {candidate.lower(): candidate for candidate in known if len(candidate) < 200}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.8)
    return f"did you mean '{by_lower_case[close[0]]}'?" if close else otherwise


def excerpt(text: str) -> str:
    """`text` in quotes, cut to a length that suits a message."""
    return f"'{text}'" if len(text) <= 40 else f"'{text[:37]}...'"
