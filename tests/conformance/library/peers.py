"""What puppets run to take part in the tests of libbinder."""

from __future__ import annotations

import asyncio
import os
import select
import sys
import threading
import weakref
from typing import Protocol

import libbinder
import servicemanager.__main__
from libbinder import (
    BBinder,
    BinderError,
    DeadObjectError,
    IBinder,
    IMemory,
    IPCThreadState,
    ParcelFileDescriptor,
    ProcessState,
    default_service_manager,
)


def choose_driver(path):
    os.environ["BINDER_SOCKET"] = path


def run_servicemanager():
    sys.argv = ["servicemanager"]
    servicemanager.__main__.main()


def has_manager():
    try:
        ProcessState.self().get_context_object().ping_binder()
    except DeadObjectError:
        return False
    return True


@libbinder.interface("conformance.IPeer")
class IPeer(Protocol):
    def pid(self) -> int: ...
    def caller(self) -> list[int]: ...
    def work_source(self) -> int: ...
    def echo(self, data: bytes) -> bytes: ...
    def zeros(self, size: int) -> bytes: ...
    def echo_binder(self, binder: IBinder) -> IBinder: ...
    def refuse(self, code: int) -> None: ...
    def abort(self) -> None: ...

    def relay(self, peers: list[IPeer]) -> list[int]:
        """Each peer calls the next. Gives the threads that served, and checks who called."""

    @libbinder.oneway
    def call_back(self, peer: IPeer) -> None: ...
    @libbinder.oneway
    def note(self, data: bytes) -> None: ...
    def notes(self, count: int) -> list[bytes]: ...

    def new_objects(self, count: int) -> list[IPeer]: ...
    def live_objects(self) -> int: ...
    def watch(self, binder: IBinder, witness: IPeer) -> None: ...

    def write_to(self, file: ParcelFileDescriptor, data: bytes) -> bool:
        """Whether the file blocks."""

    def count_files(self, files: list[ParcelFileDescriptor]) -> int: ...
    def shout(self, memory: IMemory) -> None: ...

    def block(self, file: ParcelFileDescriptor | None) -> IPeer:
        """Waits for `unblock`, then answers with a new object."""

    @libbinder.oneway
    def block_later(self, data: bytes) -> None: ...
    def time_out_on(self, peer: IPeer) -> bool: ...


class Peer(IPeer):
    def __init__(self):
        self.noted, self.changed = [], threading.Condition()
        self.made = weakref.WeakSet()
        self.watched = []
        self.blocked, self.unblocked = [], threading.Event()

    def pid(self):
        return os.getpid()

    def caller(self):
        return list(libbinder.caller())

    def work_source(self):
        return IPCThreadState.self().get_calling_work_source_uid()

    def echo(self, value):
        return value

    echo_binder = echo

    def zeros(self, size):
        return bytes(size)

    def refuse(self, code):
        raise libbinder.ServiceSpecificError(code, "refused")

    def abort(self):
        os._exit(1)

    def relay(self, peers):
        before = libbinder.caller()
        rest = peers[0].relay(peers[1:]) if peers else []
        assert libbinder.caller() == before
        return [threading.get_native_id(), *rest]

    def call_back(self, peer):
        peer.note(b"%d %d" % (libbinder.caller().pid, peer.pid()))

    def note(self, data):
        with self.changed:
            self.noted.append(data)
            self.changed.notify_all()

    def notes(self, count):
        with self.changed:
            self.changed.wait_for(lambda: len(self.noted) >= count)
            return self.noted

    def new_objects(self, count):
        objects = [Peer() for _ in range(count)]
        self.made.update(objects)
        return objects

    def live_objects(self):
        return len(self.made)

    def watch(self, binder, witness):
        self.watched.append(binder)
        binder.link_to_death(lambda _: witness.note(b"%d" % os.getpid()))

    def write_to(self, file, data):
        os.write(file.fileno(), data)
        return os.get_blocking(file.fileno())

    def count_files(self, files):
        return len({file.fileno() for file in files})

    def shout(self, memory):
        view = memory.view()
        view[:] = bytes(view).upper()

    def block(self, file):
        self.blocked.append(threading.get_ident())
        self.unblocked.wait()
        return self.new_objects(1)[0]

    block_later = block

    def time_out_on(self, peer):
        try:
            with libbinder.timeout(0.2):
                peer.block(None)
        except TimeoutError:
            return True
        return False


# The puppet's own service, which the test can reach without going through the driver.
_served = []


def serve(name, max_threads=15, joined=0):
    """Returns whether the pool has been started."""
    process = ProcessState.self()
    process.set_thread_pool_max_thread_count(max_threads)
    _served.append(Peer())
    libbinder.add_service(name, _served[0])
    for _ in range(joined):
        threading.Thread(
            target=lambda: IPCThreadState.self().join_thread_pool(), daemon=True
        ).start()
    return process.is_thread_pool_started()


def pool_size():
    return ProcessState.self().get_thread_pool_max_total_thread_count()


def blocked_threads():
    return list(_served[0].blocked)


def unblock():
    _served[0].unblocked.set()


STATUS, READ_BINDER = 1, 2


class Classic(BBinder):
    descriptor = "conformance.IClassic"

    def on_transact(self, code, data, reply, flags):
        if code == STATUS:
            if status := data.read_int32():
                raise BinderError(status)
        elif code == READ_BINDER:
            data.read_strong_binder()
            reply.write_int32(1)
        else:
            super().on_transact(code, data, reply, flags)


def serve_classic(name):
    service = Classic()
    service.set_extension(Classic())
    libbinder.add_service(name, service)


def manage_with_classic():
    ProcessState.self().become_context_manager(Classic())
    ProcessState.self().start_thread_pool()


def serve_step_by_step(name, count):
    """With no pool. Returns the codes of the calls that each read brought."""

    class Recorder(BBinder):
        def on_transact(self, code, data, reply, flags):
            reads[-1].append(code)

    reads, state = [], IPCThreadState.self()
    ProcessState.self().set_thread_pool_max_thread_count(0)
    default_service_manager().add_service(name, Recorder())
    while sum(map(len, reads)) < count:
        reads.append([])
        state.talk_with_driver()
        while state.execute_command():
            pass
    assert not ProcessState.self().is_thread_pool_started()
    return [codes for codes in reads if codes]


def use_after_fork(name):
    """In a forked child: whether the parent's proxy is dead, and the pid that a new one gives."""
    inherited = libbinder.get_service(name, IPeer)
    reading, writing = os.pipe()
    child = os.fork()
    if not child:
        try:
            inherited.pid()
        except DeadObjectError:
            os.write(writing, b"%d" % libbinder.get_service(name, IPeer).caller()[0])
        finally:
            os._exit(0)
    os.close(writing)
    os.waitpid(child, 0)
    return child, os.read(reading, 20), inherited.caller()[0]


def fork_and_linger():
    """Returns the pid of a child that lives until it is killed."""
    child = os.fork()
    while not child:
        select.select([], [], [])
    return child


@libbinder.interface("conformance.IGathering")
class IGathering(Protocol):
    def gather(self, count: int) -> int:
        """Gives the caller's pid, once `count` calls are waiting."""


class Gathering(IGathering):
    def __init__(self):
        self.count, self.complete = 0, asyncio.Event()

    async def gather(self, count):
        self.count += 1
        if self.count >= count:
            self.complete.set()
        await self.complete.wait()
        return libbinder.caller().pid


def serve_async(name):
    async def main():
        libbinder.add_service(name, Gathering())
        await libbinder.serve_async()

    asyncio.run(main())


def set_environment(variables):
    os.environ.update(variables)
