"""Reading tags that were written before Unicode, in an encoding that the file does not name."""

import codecs
import re
from typing import Any, TypeVar

import chardet

# What taggers used: the Windows code pages, and two from Unix.
_CANDIDATES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "koi8-r"),
    *("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949"),
)
# Western text has a few accented letters and marks among plain ones. Other scripts come in runs.
_WESTERN = re.compile(
    rb"(?:[\x00-\x7f]|[\x80\x85\x8a\x8c\x8e\x91-\x97\x99\x9a\x9c\x9e\xa0-\xa3\xa7\xa9-\xab\xae"
    rb"\xb0\xb2-\xb5\xb7\xba-\xff]{1,3}(?![\x80-\xff]))*+"
)
_WORD_OF_ACCENTS = re.compile(rb"(?<![A-Za-z])[\x80-\xff]{3}(?![A-Za-z])")

#: A codec for text of an unknown encoding. It keeps each byte above ASCII as a lone surrogate.
UNDECLARED = "mediaserver_undeclared"

KeyT = TypeVar("KeyT")


def decode_undeclared(tags: dict[KeyT, str], encoding: str | None) -> dict[KeyT, str]:
    """Decode the texts that have such bytes. Without the user's `encoding` we guess."""
    doubtful, decoded = {}, dict(tags)
    for name, text in tags.items():
        raw = text.encode("utf-8", "surrogateescape")
        try:
            decoded[name] = raw.decode("utf-8")
        except UnicodeDecodeError:
            doubtful[name] = raw
    if doubtful:
        # One tagger wrote them all, and a guess is better for more text.
        encoding = encoding or _guess(b" ".join(doubtful.values()))
        decoded |= {name: raw.decode(encoding, "replace") for name, raw in doubtful.items()}
    return decoded


def _find_codec(name: str) -> codecs.CodecInfo | None:
    def decode(data: Any, errors: str = "") -> tuple[str, int]:
        return codecs.ascii_decode(data, "surrogateescape")

    return codecs.CodecInfo(codecs.ascii_encode, decode) if name == UNDECLARED else None


codecs.register(_find_codec)


def _guess(raw: bytes) -> str:
    if _WESTERN.fullmatch(raw) and not _WORD_OF_ACCENTS.search(raw):
        return "cp1252"
    guess = chardet.detect(raw, include_encodings=_CANDIDATES, compat_names=False)
    return guess["encoding"] or "cp1252"
