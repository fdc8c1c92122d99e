"""Streams, functions, large arrays, and what a service learns of a caller that gives up."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy
import pytest

import libbinder
from tests.conformance.drivers import ON_KERNEL, PATIENCE, wait_until


@libbinder.interface("conformance.IMaker")
class IMaker(Protocol):
    def mapped(self, items: Iterator[int], function: Callable[[int], int]) -> Iterator[int]: ...
    def one_then_nothing(self) -> Iterator[int]: ...
    def doubled(self, array: numpy.ndarray) -> numpy.ndarray: ...
    def hold(self) -> None: ...
    def release(self) -> None: ...
    def notes(self) -> list[str]: ...


class Maker(IMaker):
    def __init__(self):
        self._notes, self._released = [], threading.Event()

    def mapped(self, items, function):
        return map(function, items)

    def one_then_nothing(self):
        try:
            yield 1
            while not libbinder.call_cancelled():
                time.sleep(0.01)
        finally:
            self._notes.append("finally")

    def doubled(self, array):
        return 2 * array

    def hold(self):
        self._released.wait(PATIENCE)
        self._notes.append(f"cancelled: {libbinder.call_cancelled()}")

    def release(self):
        self._released.set()

    def notes(self):
        return self._notes


def serve():
    libbinder.add_service("maker", Maker())


@pytest.fixture
def maker(bus, fork):
    fork().run(serve)
    return libbinder.get_service("maker", IMaker)


def test_streams_both_ways_with_a_callback(maker):
    stream = maker.mapped(itertools.count(), lambda number: -number)
    assert list(itertools.islice(stream, 20)) == list(range(0, -20, -1))


def test_dropped_stream_is_closed_while_a_read_waits(maker):
    stream = maker.one_then_nothing()
    assert next(stream) == 1
    with pytest.raises(TimeoutError), libbinder.timeout(0.5):
        next(stream)
    del stream
    wait_until(lambda: maker.notes() == ["finally"])


def test_array_larger_than_the_receive_area(maker):
    array = numpy.arange(1 << 19)
    assert numpy.array_equal(maker.doubled(array), 2 * array)


def test_only_binderd_says_that_a_caller_has_given_up(maker):
    with pytest.raises(TimeoutError), libbinder.timeout(1):
        maker.hold()
    maker.release()
    wait_until(lambda: maker.notes() == [f"cancelled: {not ON_KERNEL}"])
