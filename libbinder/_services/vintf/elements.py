"""XML as elements that know their lines, which ElementTree's do not."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from libbinder._base.decoding import decode
from libbinder._base.text import printable

# Android's parser takes "--" in a comment and blank lines before the declaration. expat does not.
_REMARK = re.compile(r"<!--.*?(-->|\Z)|<\?xml\s.*?(\?>|\Z)", re.DOTALL)


class ManifestError(ValueError):
    """Its text is one printable line that starts with the file, and the line if there is one."""

    def __init__(self, place: str, problem: str) -> None:
        super().__init__(printable(f"{place}: {problem}"))


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    place: str
    children: list[Element] = field(default_factory=list)
    chunks: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.chunks).strip()

    def error(self, problem: str) -> ManifestError:
        return ManifestError(self.place, problem)

    def all(self, tag: str) -> list[Element]:
        return [child for child in self.children if child.tag == tag]

    def optional(self, tag: str) -> Element | None:
        found = self.all(tag)
        if len(found) > 1:
            raise found[1].error(f"<{self.tag}> may have only one <{tag}>")
        return found[0] if found else None

    def one(self, tag: str) -> Element:
        if found := self.optional(tag):
            return found
        raise self.error(f"<{self.tag}> has no <{tag}>")

    def match(self, pattern: str, expected: str) -> re.Match[str]:
        if found := re.fullmatch(pattern, self.text, re.ASCII):
            return found
        raise self.error(f"<{self.tag}> has {shown(self.text)}; expected {expected}")

    def attribute(self, name: str, pattern: str, expected: str) -> str:
        """Empty if it is absent."""
        value = self.attributes.get(name, "").strip()
        if value and not re.fullmatch(pattern, value, re.ASCII):
            raise self.error(f"{name} is {shown(value)}; expected {expected}")
        return value


def shown(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:80] + "...")


def parse(data: bytes, file: str) -> Element:
    """The root element."""
    text = _REMARK.sub(_line_breaks, decode(data))
    parser = expat.ParserCreate("utf-8")
    unclosed = [Element("", {}, file)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, f"{file}:{parser.CurrentLineNumber}")
        unclosed[-1].children.append(element)
        unclosed.append(element)

    def refuse_doctype(*_: object) -> None:
        # Only there can entities be declared, which may expand without end or name other files.
        raise ManifestError(f"{file}:{parser.CurrentLineNumber}", "a manifest may have no DOCTYPE")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: unclosed.pop()
    parser.CharacterDataHandler = lambda chunk: unclosed[-1].chunks.append(chunk)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        problem = f"this is not XML: {expat.ErrorString(error.code)}"
        if line := "".join(text.split("\n")[error.lineno - 1 : error.lineno]).strip(" \t"):
            problem += f" in {shown(line)}"
        if len(unclosed) > 1:
            last = unclosed[-1]
            problem += f"; <{last.tag[:80]}> of line {last.place.rpartition(':')[2]} is open"
        raise ManifestError(f"{file}:{error.lineno}", problem) from None
    return unclosed[0].children[0]


def _line_breaks(remark: re.Match[str]) -> str:
    is_closed = remark[1] or remark[2]
    return "\n" * remark[0].count("\n") if is_closed else remark[0]
