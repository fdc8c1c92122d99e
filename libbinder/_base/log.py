"""libbinder's logger. The logging module is loaded only when there is something to say."""

from __future__ import annotations

import sys
from functools import lru_cache

from libbinder._base.text import printable, printable_lines

_WARNING, _ERROR = 30, 40


def log_warning(message: str) -> None:
    _log(_WARNING, printable(message))


@lru_cache(maxsize=256)
def log_warning_once(message: str) -> None:
    log_warning(message)


def log_exception(message: str) -> None:
    """Log the exception being handled. Its text may quote a peer, so it is escaped and indented."""
    error = sys.exception()
    try:
        from traceback import format_exception

        trace = "".join(format_exception(error)).rstrip()
    except (ImportError, OSError):
        trace = repr(error)
    _log(_ERROR, printable(message) + printable_lines(f"\n{trace}").replace("\n", "\n  "))


def _log(level: int, text: str) -> None:
    try:
        import logging
    except (ImportError, OSError):  # The process is out of descriptors, or is exiting.
        print(text, file=sys.stderr)
    else:
        logging.getLogger("libbinder").log(level, "%s", text)
