"""Python literals and docstrings that mean exactly the text they were made from."""

import re
import textwrap

from libbinder._base.text import printable

WIDTH = 88

_STARTS_AN_ITEM = re.compile(r"\s*(?:[-*+@<|#]|\w{1,2}[.)] |$)")
# One before another quote, or beside the docstring's own, could end it.
_RISKY_QUOTE = re.compile(r'"(?="|\Z)|\A"')


def string(text: str) -> str:
    quote = "'" if text.count('"') > text.count("'") else '"'
    body = text.encode("unicode_escape").decode().replace(quote, f"\\{quote}")
    return f"{quote}{body}{quote}"


def byte_string(data: bytes) -> str:
    return 'b"' + "".join(f"\\x{byte:02x}" for byte in data) + '"'


def docstring(text: str, indent: str) -> list[str]:
    if not text:
        return []
    escaped = "\n".join(printable(line.replace("\\", "\\\\")) for line in text.split("\n"))
    escaped = _RISKY_QUOTE.sub(r'\\"', escaped)
    if "\n" not in escaped and len(line := f'{indent}"""{escaped}"""') <= WIDTH:
        return [line]
    lines = _wrap(f'"""{escaped}'.split("\n"), WIDTH - len(indent))
    first, _, rest = "\n".join(lines).partition("\n")
    lines = [first, *textwrap.dedent(rest).split("\n"), '"""'] if rest else [first + '"""']
    return [indent + line if line else "" for line in lines]


def _wrap(lines: list[str], width: int) -> list[str]:
    """Keeps the author's line breaks, except that what overflows joins the next line of prose."""
    wrapped: list[str] = []
    overflow = False
    for line in lines:
        margin = " " * min(len(line) - len(line.lstrip()), 16)
        if overflow and not _STARTS_AN_ITEM.match(line):
            line = f"{wrapped.pop()} {line.lstrip()}"
        overflow = len(line) > width
        if overflow:
            wrapped += textwrap.wrap(
                line,
                max(width, 40),
                subsequent_indent=margin,
                break_long_words=False,
                break_on_hyphens=False,
            )
            # A last piece as long as a line would be wrapped again with every line after it.
            overflow = len(wrapped[-1]) < width
        else:
            wrapped.append(line)
    return wrapped
