"""Small helpers that cost next to nothing to import."""

from libbinder._base.decoding import decode, is_undecoded
from libbinder._base.errors import BinderError, status_name
from libbinder._base.mapping import freeze, frozen_memfd
from libbinder._base.size_limit import SizeLimit, TooLargeError
from libbinder._base.text import printable, printable_lines
from libbinder._base.waiting import attempts
from libbinder._native.syscalls import memfd_create

__all__ = [
    "SizeLimit",
    "TooLargeError",
    "attempts",
    "decode",
    "freeze",
    "frozen_memfd",
    "is_undecoded",
    "mark_second_hand",
    "memfd_create",
    "printable",
    "printable_lines",
    "status_name",
]


def mark_second_hand(error: BinderError) -> None:
    """`error` tells of a peer. A handler that lets it escape does not answer with its status."""
    error._is_an_answer = False
