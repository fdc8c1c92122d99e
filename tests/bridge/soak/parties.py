"""The soak's service and its workers: `python -m tests.bridge.soak.parties ROLE FOLDER SEED`.

Each notes calls in a file of its own, for the supervisor to compare. Anything on stderr is a fault.
"""

import asyncio
import itertools
import logging
import os
import random
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress

import libbinder
from libbinder import DeadObjectError, Int64, call_async

# Longer than the bridge takes to notice a silent link.
HUNG_SECONDS = 40


@libbinder.interface("soak.ISink")
class Sink:
    def __init__(self):
        self._next, self._changed = 0, threading.Condition()

    @libbinder.oneway
    def put(self, number: int, padding: bytes) -> None:
        with self._changed:
            assert number == self._next, f"oneway call {number} came instead of {self._next}"
            self._next += 1
            self._changed.notify_all()

    def wait_for(self, count: int) -> int:
        with self._changed:
            while self._next < count and not libbinder.call_cancelled():
                self._changed.wait(0.2)
            return self._next


@libbinder.interface("soak.IService")
class Service:
    def __init__(self, note):
        self._note, self._sinks, self._listeners = note, weakref.WeakSet(), {}

    def once(self, id: str, data: bytes) -> bytes:
        self._note(id)
        return data

    def new_sink(self) -> Sink:
        self._sinks.add(sink := Sink())
        return sink

    def is_ours(self, sink: Sink) -> bool:
        return sink in self._sinks

    def call_back(self, function: Callable[[], Int64]) -> Int64:
        return function()

    def count(self, end: int) -> Iterator[int]:
        yield from range(end)

    def listen(self, listener: libbinder.IBinder) -> None:
        self._listeners[listener] = None
        try:
            listener.link_to_death(self._listeners.pop)
        except DeadObjectError:
            del self._listeners[listener]

    def held(self) -> int:
        return len(self._sinks) + len(self._listeners)


class Worker:
    def __init__(self, note, chance):
        self._note, self._chance, self._numbers = note, chance, itertools.count()

    def run(self):
        while True:
            service, died = libbinder.get_service("soak", Service, wait=None), threading.Event()
            try:
                libbinder.as_binder(service).link_to_death(lambda _, died=died: died.set())
            except DeadObjectError:
                continue
            with suppress(DeadObjectError):
                service.listen(libbinder.BBinder())
                while True:
                    with libbinder.timeout(HUNG_SECONDS):
                        self._chance.choice(self.STEPS)(self, service)
            assert died.wait(HUNG_SECONDS), "a call found a death that no link told of"

    def _new_id(self):
        return f"{os.getpid()}.{threading.get_native_id()}.{next(self._numbers)}"

    def plain(self, service):
        size = self._chance.choice([8] * 20 + [200_000, 1_500_000])
        id, data = self._new_id(), self._chance.randbytes(size)
        assert service.once(id, data) == data
        self._note(id)

    def awaited(self, service):
        async def once(id):
            assert await call_async(service.once, id, id.encode()) == id.encode()
            self._note(id)

        async def several():
            return await asyncio.gather(
                *[once(self._new_id()) for _ in range(8)], return_exceptions=True
            )

        for error in filter(None, asyncio.run(several())):
            raise error

    def oneway(self, service):
        sink, count = service.new_sink(), self._chance.randrange(60)
        for number in range(count):
            sink.put(number, bytes(400_000 * (self._chance.random() < 0.02)))
        assert sink.wait_for(count) == count and service.is_ours(sink)

    def nested(self, service):
        def inner():
            return service.call_back(threading.get_native_id)

        try:
            assert service.call_back(inner) == threading.get_native_id()
        except libbinder.RemoteError as error:
            if not error.remote_type.endswith("DeadObjectError"):
                raise
            raise DeadObjectError from None

    def stream(self, service):
        items = service.count(count := self._chance.randrange(3000))
        wanted = self._chance.choice([count, count // 2])
        assert list(itertools.islice(items, wanted)) == list(range(wanted))

    def give_up(self, service):
        sink = service.new_sink()
        with suppress(TimeoutError), libbinder.timeout(self._chance.random() / 20):
            sink.wait_for(1)
            raise AssertionError("a call that could not end has ended")

    STEPS = (*[plain] * 12, awaited, oneway, nested, nested, stream, give_up)


def main(role, folder, seed):
    notes = os.open(f"{folder}/{role}-{os.getpid()}.notes", os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def note(id):
        os.write(notes, f"{id}\n".encode())

    logging.getLogger("libbinder").addFilter(_is_unexpected)
    if role == "service":
        libbinder.add_service("soak", Service(note))
        libbinder.serve()
        return
    for number in range(2):
        threading.Thread(target=Worker(note, random.Random(f"{seed}.{number}")).run).start()


def _is_unexpected(record):
    return "raised DeadObjectError" not in record.getMessage()


if __name__ == "__main__":
    main(*sys.argv[1:])
