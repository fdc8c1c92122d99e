"""Keeps a peer's text from acting on a terminal or forging a log line."""


def printable(text: str) -> str:
    """`text` on one line, with control and formatting characters written as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def printable_lines(text: str) -> str:
    """As `printable`, but line breaks and tabs stay."""
    lines = (line.split("\t") for line in text.split("\n"))
    return "\n".join("\t".join(map(printable, cells)) for cells in lines)
