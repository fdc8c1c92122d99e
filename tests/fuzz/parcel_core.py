"""Builds parcel_core.c, with the C core, under ASan and UBSan."""

import struct
import subprocess
from pathlib import Path

from libbinder._base import protocol as p
from tests.parcel import model

_HERE = Path(__file__).parent
_CORE = _HERE.parents[1] / "libbinder" / "_native"


def build(program, compiler="cc", libfuzzer=False):
    """Raises CalledProcessError."""
    options = ["-g", "-O1", "-Wall", "-Wextra", "-D_GNU_SOURCE", "-fno-sanitize-recover=all"]
    options += ["-fsanitize=address,undefined", f"-I{_CORE}", "-o", program]
    options += ["-fsanitize=fuzzer", "-DWITH_LIBFUZZER"] * libfuzzer
    sources = [_HERE / "parcel_core.c", *(_CORE / f"{n}.c" for n in ("parcel", "payload", "wire"))]
    subprocess.run([compiler, *options, *sources], check=True)


def seeds():
    strings = b"".join(model.encode("string16", text) for text in ("", "a", "abc", "😀"))
    objects = (
        p.FLAT_OBJECT.pack(p.BINDER_TYPE_FD, 0, 1, 0)
        + p.BUFFER_OBJECT.pack(p.BINDER_TYPE_PTR, 0, 1, 16, 0, 0)
        + p.FD_ARRAY_OBJECT.pack(p.BINDER_TYPE_FDA, 0, 2, 1, 8)
    )
    listed = struct.pack("<3Q", 0, 24, 64) + objects
    return [
        b"\0\4\0" + strings,
        b"\1\3\0" + "a\0\0bc".encode("utf-16-le"),
        b"\2\1\0" + strings,
        b"\3\3\0" + listed,
        b"\4\3\x20" + listed,
    ]
