"""The one place where the bytes of an .aidl, .rc, policy or manifest file become text."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_DOS_END_OF_FILE = "\x1a"


def decode(data: bytes, legacy_encoding: str | None = None) -> str:
    """The text of a file, with "\\n" for every line ending.

    Bytes of an unnamed legacy encoding become lone surrogates. A comment may hold them; a
    literal may not, since its value would be a guess.
    """
    text = _decode(data, legacy_encoding).lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_undecoded(char: str) -> bool:
    return "\udc80" <= char <= "\udcff"


def _decode(data: bytes, legacy_encoding: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    # A file starts with ASCII, so UTF-16 without a mark shows in where its zeros fall.
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return data.decode("utf-16-le", "replace")
    if zeros == [True, False, True, False]:
        return data.decode("utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(legacy_encoding or "utf-8", "surrogateescape")
    except UnicodeDecodeError:
        return data.decode("utf-8", "surrogateescape")
