"""The parent's side of a block: starting the child, getting its object, and ending it."""

from __future__ import annotations

import marshal
import os
import select
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Generic, TypeVar

from libbinder._base.address import SOCKET_VARIABLE
from libbinder._base.errors import CallTimeoutError, DeadObjectError
from libbinder._base.waiting import bounded_wait
from libbinder._core.process_state import ProcessState
from libbinder._launch.group import Group, describe_end
from libbinder._native.syscalls import memfd_create
from libbinder._parcel import IBinder
from libbinder._services.client import default_service_manager
from libbinder._spawn import recipe
from libbinder._spawn.buses import hold_private_bus
from libbinder._spawn.command import child_command
from libbinder._spawn.handover import NAME_PREFIX, IHandover
from libbinder._spawn.loading import Recipe, stop_if_loading
from libbinder._typed.calls.objects import interface_cast

T = TypeVar("T")

_GRACE_SECONDS = 2.0
_CHECK_SECONDS = 0.05
_LONGEST_MESSAGE = 4096


class Block(Generic[T]):
    """Not a generator, which would end the child as soon as it was collected."""

    def __init__(self, factory: Callable[[], object], interface: Callable[..., T]) -> None:
        stop_if_loading()
        interface_cast(interface, None)  # Refuses what is not an interface.
        self._interface = interface
        self._recipe = recipe.write(factory, interface)
        self._entered: list[tuple[int, ExitStack]] = []

    def __enter__(self) -> T:
        with ExitStack() as stack:
            private = hold_private_bus(stack)
            path = private.socket if private else ProcessState.self().get_driver_name()
            child = _Child(stack, path, self._recipe)  # It loads while the bus starts.
            try:
                if private:
                    private.wait_until_ready()
                proxy = interface_cast(self._interface, child.take_object())
            except (CallTimeoutError, KeyboardInterrupt):
                child.group.kill()
                raise
            self._entered.append((os.getpid(), stack.pop_all()))
            return proxy

    def __exit__(self, *_: object) -> None:
        owner, stack = self._entered.pop()
        if owner == os.getpid():  # A forked process may leave the block too.
            stack.close()


class _Child:
    """It lasts until `stack` closes."""

    def __init__(self, stack: ExitStack, bus: str, to_make: Recipe) -> None:
        self._name, self._secret = NAME_PREFIX + os.urandom(16).hex(), os.urandom(16).hex()
        self.group = Group()
        stack.callback(self.group.kill)
        self._channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        stack.enter_context(self._channel)
        with theirs, open(memfd_create("spawn"), "w+b") as job:
            os.set_blocking(theirs.fileno(), True)  # Whatever a default timeout or gevent says.
            path = [str(entry) for entry in sys.path if isinstance(entry, str)]
            marshal.dump((path, [*map(str, sys.argv)], (self._name, self._secret, to_make)), job)
            job.seek(0)
            self._process = self.group.start(
                child_command(job.fileno(), theirs.fileno()),
                stdin=subprocess.DEVNULL,
                pass_fds=(job.fileno(), theirs.fileno()),
                env={**os.environ, SOCKET_VARIABLE: bus},
            )
        stack.callback(self._ask_to_end)

    def take_object(self) -> IBinder:
        manager = default_service_manager()
        manager.check_service(self._name)  # Says so if there is no servicemanager.
        with suppress(ConnectionError):
            self._channel.send(b"!", socket.MSG_NOSIGNAL)
        if refusal := marshal.loads(self._receive()):
            is_denied, reason = refusal
            problem = f"spawn needs a name that starts with {NAME_PREFIX!r} for a moment: {reason}"
            raise PermissionError(problem) if is_denied else RuntimeError(problem)
        try:
            if (handover := manager.check_service(self._name)) is None:
                raise DeadObjectError("the child's name has gone from the bus")
            return interface_cast(IHandover, handover).take(self._secret)
        except DeadObjectError:
            self._raise_if_ended(_GRACE_SECONDS)
            raise

    def _receive(self) -> bytes:
        """Its process is watched too, because a fork may hold the channel open."""
        poller = select.poll()
        poller.register(self._channel, select.POLLIN)
        while True:
            if is_readable := poller.poll(1000 * bounded_wait(_CHECK_SECONDS, None)):
                with suppress(ConnectionError):
                    if message := self._channel.recv(_LONGEST_MESSAGE):
                        return message
            self._raise_if_ended(_CHECK_SECONDS if is_readable else 0)

    def _raise_if_ended(self, patience: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            status = self._process.wait(patience)
            raise RuntimeError(f"the child {describe_end(status)} at its start") from None

    def _ask_to_end(self) -> None:
        # Unlike closing, this is heard even if a fork of ours has the socket too.
        self._channel.shutdown(socket.SHUT_WR)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_SECONDS)
