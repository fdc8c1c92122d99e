"""How the child's object gets to the parent, and to nobody else.

Only the bus can carry an object, and only a name can introduce two processes on it. So the child
lends a random name to a handover, which answers whoever knows a secret that the parent gave it.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Protocol

from libbinder._base.errors import BinderError
from libbinder._base.waiting import attempts
from libbinder._core.process import ensure_thread_pool
from libbinder._objects.binder import BBinder
from libbinder._parcel import IBinder
from libbinder._services.client import manager
from libbinder._typed.calls.objects import as_binder
from libbinder._typed.model.interfaces import interface

NAME_PREFIX = "spawn."

# No priority, so no list shows the name.
_UNLISTED = 0
_PATIENCE_SECONDS = 1.0


@interface("binder.IHandover")
class IHandover(Protocol):
    def take(self, secret: str) -> IBinder:
        """The object. Raises whatever kept the child from making it."""


class Handover(IHandover):
    def __init__(self, name: str, secret: str, outcome: IBinder | Exception) -> None:
        self._name, self._secret, self._outcome = name, secret, outcome

    def publish(self) -> None:
        # Not through the ledger, which would keep the name for the next servicemanager.
        manager().add_service(self._name, as_binder(self), False, _UNLISTED)
        ensure_thread_pool()

    def take(self, secret: str) -> IBinder:
        # Hashed first, so that the time of a refusal says nothing about the secret.
        if hash(secret) != hash(self._secret) or secret != self._secret:
            raise PermissionError("only the process that spawned this one may have its object")
        self._withdraw()
        if isinstance(self._outcome, Exception):
            import logging

            logging.getLogger("libbinder").disabled = True  # The parent reports it.
            raise self._outcome
        return self._outcome

    def _withdraw(self) -> None:
        """A name cannot be given up while others hold its object, as the parent holds us."""
        for _ in attempts(_PATIENCE_SECONDS):
            unheld = BBinder()
            with suppress(BinderError):
                manager().add_service(self._name, unheld, False, _UNLISTED)
                manager().try_unregister_service(self._name, unheld)
                return
