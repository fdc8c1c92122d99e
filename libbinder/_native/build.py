"""Tells cffi how to build the C core. `setup.py` runs it; nothing imports it."""

import re
from pathlib import Path

from cffi import FFI

_FOLDER = "libbinder/_native"
_HEADERS = [
    *("parcel", "frames", "connection", "channel", "talker", "spin", "lane", "intake"),
    *("outbox", "mapping", "syscalls"),
]


def _declarations(module: str) -> str:
    """The part of a header that Python uses, so that no declaration is written twice."""
    header = Path(_FOLDER, f"{module}.h").read_text()
    return "".join(re.findall(r"/\* cffi: begin \*/(.*?)/\* cffi: end \*/", header, re.DOTALL))


builder = FFI()
builder.cdef("".join(map(_declarations, _HEADERS)))
builder.set_source(
    "libbinder._native._core",
    "".join(f'#include "{module}.h"\n' for module in _HEADERS),
    sources=sorted(map(str, Path(_FOLDER).glob("*.c"))),
    depends=[str(header) for header in Path(_FOLDER).glob("*.h")],
    include_dirs=[_FOLDER],
    libraries=["pthread"],
    extra_compile_args=["-O2", "-Wall", "-Wextra", "-D_GNU_SOURCE", "-fvisibility=hidden"],
)
