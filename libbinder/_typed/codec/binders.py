"""The codec's one hook: how a value becomes a binder, and a binder a value of an interface.

A proxy or a stub is built from readers and writers, and they in turn meet proxies and stubs among
their values. The layer above sets both functions as libbinder is imported.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from libbinder._parcel import IBinder
from libbinder._typed import model

ToBinder = Callable[[object, model.Interface | None], IBinder]
FromBinder = Callable[[Any, IBinder], object]

to_binder: ToBinder
from_binder: FromBinder


def convert_with(to: ToBinder, back: FromBinder) -> None:
    """`to(value, interface or None)` raises TypeError for a wrong value; `back(cls, binder)`."""
    global to_binder, from_binder
    to_binder, from_binder = to, back
