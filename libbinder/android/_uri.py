"""Uri. It is sent as its text, the one form that every release reads."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property
from typing import Any, Self
from urllib.parse import parse_qs, quote, unquote

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._parcel import Parcel
from libbinder._typed.model import framework
from libbinder._typed.model.declare import parcelable

_NULL, _TEXT, _OPAQUE, _HIERARCHICAL = range(4)
_ENCODED, _DECODED = 1, 2

# As on Android, and not as in RFC 3986: any first colon ends a scheme, and a backslash a host.
_PARTS = re.compile(
    r"(?:(?P<scheme>[^:]*):)?"
    r"(?P<rest>(?://(?P<authority>[^/\\?#]*))?(?P<path>[^?#]*)(?:\?(?P<query>[^#]*))?)"
    r"(?:#(?P<fragment>.*))?",
    re.DOTALL,
)
_PORT = re.compile(r":([0-9]*)\Z")


@parcelable(framework.URI)
class Uri(framework.Value):
    """`android.net.Uri`. Any text will do, as on Android. Parts are decoded, and None if absent."""

    _aidl_name_ = framework.URI

    def __init__(self, text: str = "") -> None:
        if not isinstance(text, str):
            raise TypeError(f"a Uri is made from a str, not a {type(text).__name__}")
        self._text = text

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(text)

    # Not read-only: code that a user has registered for this class may keep its own parts here.

    @cached_property
    def scheme(self) -> str | None:
        return self._raw("scheme")

    @cached_property
    def scheme_specific_part(self) -> str:
        """All between the scheme and the fragment."""
        return self._decoded("rest") or ""

    @cached_property
    def authority(self) -> str | None:
        return self._decoded("authority")

    @cached_property
    def host(self) -> str | None:
        authority = self._raw("authority")
        return None if authority is None else unquote(_PORT.sub("", authority.rpartition("@")[2]))

    @cached_property
    def port(self) -> int | None:
        found = _PORT.search(self._raw("authority") or "")
        return int(found[1]) if found and 0 < len(found[1]) < 10 else None

    @cached_property
    def path(self) -> str | None:
        """None for a Uri such as `tel:123`."""
        is_opaque = self.scheme is not None and not (self._raw("rest") or "").startswith("/")
        return None if is_opaque else self._decoded("path")

    @property
    def path_segments(self) -> list[str]:
        path = self.path and self._raw("path")
        return [unquote(segment) for segment in (path or "").split("/") if segment]

    @cached_property
    def query(self) -> str | None:
        return self._decoded("query")

    @property
    def query_parameters(self) -> dict[str, list[str]]:
        return parse_qs(self._raw("query") or "", keep_blank_values=True)

    @cached_property
    def fragment(self) -> str | None:
        return self._decoded("fragment")

    def _raw(self, part: str) -> str | None:
        found: Any = _PARTS.fullmatch(self._text)  # Every text matches.
        return found[part]  # type: ignore[no-any-return]

    def _decoded(self, part: str) -> str | None:
        return (raw := self._raw(part)) and unquote(raw)

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._text!r})"

    def __eq__(self, other: object) -> bool:
        return self._text == other._text if isinstance(other, Uri) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._text)

    def write_to_parcel(self, parcel: Parcel) -> None:
        parcel.write_int32(_TEXT)
        parcel.write_string8(self._text)

    @classmethod
    def read_from_parcel(cls, parcel: Parcel) -> Self:
        where = f"the Uri at position {parcel.data_position()}"
        form = parcel.read_int32()
        if form == _NULL:
            raise ParcelError(StatusCode.UNEXPECTED_NULL, f"{where} is null")
        if form not in (_TEXT, _OPAQUE, _HIERARCHICAL):
            raise ParcelError(StatusCode.BAD_VALUE, f"{where} has the unknown form {form}")
        return cls(parcel.read_string8() if form == _TEXT else _read_built(form, parcel))


def _read_built(form: int, parcel: Parcel) -> str:
    """One that Java built comes as its scheme and its parts, or from newer builds as its text.

    The bytes say which, so nothing here rests on a device's patch level.
    """
    first = parcel.read_nullable_string8()
    if first is not None and re.search("[:/?#]", first):
        return first
    if first is None or form == _OPAQUE:
        return _read_parts(form, first, parcel)
    start = parcel.data_position()
    with suppress(ParcelError):
        return _read_parts(form, first, parcel)
    parcel.set_data_position(start)
    return first  # No parts follow, so it was a relative path of one segment.


def _read_parts(form: int, scheme: str | None, parcel: Parcel) -> str:
    text = "" if scheme is None else f"{scheme}:"
    if form == _OPAQUE:
        text += _read_part(parcel) or ""
    else:
        authority, path = _read_part(parcel), _read_part(parcel, keep="/") or ""
        if (scheme or authority) and path and not path.startswith("/"):
            path = f"/{path}"  # Or else it would be taken for the end of the host.
        text += path if authority is None else f"//{authority}{path}"
        if query := _read_part(parcel):
            text += f"?{query}"
    fragment = _read_part(parcel)
    return f"{text}#{fragment}" if fragment else text


def _read_part(parcel: Parcel, keep: str = "") -> str | None:
    how = parcel.read_int32()
    if how not in (_ENCODED, _DECODED):
        problem = f"the Uri's part at position {parcel.data_position() - 4} has the form {how}"
        raise ParcelError(StatusCode.BAD_VALUE, problem)
    text = parcel.read_nullable_string8()
    if text is None or how == _ENCODED:
        return text
    return quote(text, safe=f"!'()*{keep}", errors="surrogateescape")
