"""The service that a command names, and where its interface comes from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import libbinder
from libbinder._internal.commands import CommandError
from libbinder._internal.typed import declaration_of, description, model

_LOOKUP_SECONDS = 5.0


@contextmanager
def service(name: str, timeout: float | None) -> Iterator[libbinder.IBinder]:
    """The service, started if it starts on demand. `timeout` bounds every call in the block."""
    wait = _LOOKUP_SECONDS if timeout is None else min(_LOOKUP_SECONDS, timeout / 2)
    try:
        with nullcontext() if timeout is None else libbinder.timeout(timeout):
            yield libbinder.get_service(name, wait=wait)
    except libbinder.CallTimeoutError:
        raise CommandError(
            f"{name} did not answer in {timeout:g} s; `binderctl blocked` may say why"
        ) from None


def interface_of(name: str, binder: libbinder.IBinder, folders: Sequence[Path]) -> model.Interface:
    """From `folders` if there are any, and otherwise from the service itself."""
    descriptor = binder.get_interface_descriptor()
    if not descriptor:
        raise CommandError(f"{name} has no interface; call it by code")
    try:
        found = from_aidl(descriptor, folders) if folders else description.fetch(binder)
    except (LookupError, ValueError) as error:
        raise CommandError(f"{name}: {error}") from None
    if found is None:
        raise CommandError(
            f"{name} ({descriptor[:200]}) cannot describe itself; give --aidl DIR, or call by code"
        )
    return found


def from_aidl(descriptor: str, folders: Sequence[Path]) -> model.Interface:
    """Raises LookupError, ValueError or OSError."""
    from libbinder._internal.aidl import load_interface

    return from_class(load_interface(descriptor, folders))


def from_class(cls: type) -> model.Interface:
    """A typed interface, in the form that marshals plain data."""
    interface = declaration_of(cls)
    assert isinstance(interface, model.Interface)
    return description.rebuild(description.describe(interface))
