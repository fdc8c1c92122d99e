"""Lazy services: the process gives up its names and exits when its last client has gone."""

from __future__ import annotations

import atexit
import os
import signal
import sys
import threading
from contextlib import suppress

from libbinder._base.errors import BinderError, DeadObjectError
from libbinder._parcel import IBinder
from libbinder._services.interfaces import IClientCallback
from libbinder._services.ledger import Ledger, Registration, current_ledger


class _Clients(IClientCallback):
    """One for each name, since a report does not say which of an object's names it is about."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.are_gone = False

    def on_clients(self, registered: IBinder, has_clients: bool) -> None:
        self.are_gone = not has_clients
        exit_if_idle(self._ledger)


def make_lazy(registration: Registration) -> None:
    registration.client_callbacks.append(_Clients(current_ledger()))


def exit_if_idle(ledger: Ledger) -> None:
    with ledger.locked():
        registrations = ledger.registrations()
        if ledger.persists or not registrations or not all(map(_is_idle, registrations)):
            return
        for count, registration in enumerate(registrations):
            try:
                ledger.remove(registration.name, registration.binder)
            except BinderError:
                # A client has just come. The manager reports again when it has gone.
                _take_up_again(ledger, registrations[:count])
                return
    _exit()


def _is_idle(registration: Registration) -> bool:
    callbacks = registration.client_callbacks
    return any(isinstance(callback, _Clients) and callback.are_gone for callback in callbacks)


def _take_up_again(ledger: Ledger, registrations: list[Registration]) -> None:
    for given_up in registrations:
        for callback in given_up.client_callbacks:
            if isinstance(callback, _Clients):
                callback.are_gone = False
        renewed = given_up.renewed()
        try:
            ledger.add(renewed)
        except DeadObjectError:
            ledger.keep_for_next_manager(renewed)


def _exit() -> None:
    """Through SIGTERM's handler if there is one, as there is in `serve()`, and else directly."""
    main_thread = threading.main_thread().ident
    if callable(signal.getsignal(signal.SIGTERM)) and main_thread is not None:
        signal.pthread_kill(main_thread, signal.SIGTERM)
        return
    # Unhandled, the signal would look like a crash to a supervisor.
    atexit._run_exitfuncs()
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(0)
