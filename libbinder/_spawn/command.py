"""This interpreter's command line, and one for a child like it."""

from __future__ import annotations

import sys
import textwrap
from getopt import GetoptError, getopt

_SHORT, _LONG = "bBc:dEhiIm:OPqRsStuvVW:xX:", ["check-hash-based-pycs="]
# They say what to run, not how.
_NOT_INHERITED = {"-c", "-m", "-i", "-x"}

# Until it has the parent's path, it imports only what is built in.
_BOOTSTRAP = """\
import marshal, sys
with open({job}, "rb") as file: sys.path[:], sys.argv[:], job = marshal.load(file)
from libbinder._spawn.child import main
main({channel}, *job)"""


def child_command(job: int, channel: int) -> list[str]:
    """For a child that inherits these two descriptors."""
    flags: list[str] = []
    for option, value in _options():
        if option not in _NOT_INHERITED:
            flags += [option, value] if value or option in ("-W", "-X") else [option]
    return [sys.executable, *flags, "-c", _BOOTSTRAP.format(job=job, channel=channel)]


def inline_program() -> str:
    """What followed `python -c`, if anything."""
    program = dict(_options()).get("-c", "")
    return textwrap.dedent(program) if sys.version_info >= (3, 14) else program


def _options() -> list[tuple[str, str]]:
    """A word at a time, because what follows -c or -m is the program's, even if it has a dash."""
    options: list[tuple[str, str]] = []
    for end in range(2, len(sys.orig_argv) + 1):
        try:
            options, rest = getopt(sys.orig_argv[1:end], _SHORT, _LONG)
        except GetoptError:
            continue  # The option's value comes next.
        if rest or {"-c", "-m"} & dict(options).keys():
            break
    return options
