"""Tables for a terminal, plain text for a pipe, and JSON on request."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Sequence

from libbinder._internal.support import printable


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In a pipe, each row is one line of tab-separated cells, with no headings."""
    table = list(rows)
    if not sys.stdout.isatty():
        for row in table:
            print("\t".join(printable(str(cell)) for cell in row))
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=None, header_style="bold", pad_edge=False)
    for index, heading in enumerate(headings):
        numeric = any(isinstance(row[index], int) for row in table)
        shown.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in table:
        # Text, so that brackets in a peer's words are not read as markup.
        shown.add_row(*(Text(printable(str(cell))) for cell in row))
    Console().print(shown)
