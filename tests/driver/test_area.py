"""The receive area's allocator, against a search of every byte."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from binderd._driver.area import Area
from binderd._driver.refusal import Refusal
from libbinder._base import protocol as p

SIZE = 256


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 12), st.booleans(), st.integers(0, 9)), min_size=20))
def test_the_best_gap_is_taken_and_neighbours_merge(steps):
    area, taken, buffers = Area(memoryview(bytearray(SIZE)), 0), bytearray(SIZE), []
    for eighths, oneway, which in steps:
        size, sender = 8 * eighths, 1 if oneway else None
        gaps = [(len(gap[0]), gap.start()) for gap in re.finditer(rb"\x00{%d,}" % size, taken)]
        oneway_use = sum(buffer.size for buffer in buffers if buffer.oneway_pid)
        if size and gaps and not (oneway and oneway_use + size > SIZE // 2):
            buffers.append(area.allocate(size, sender))
            assert buffers[-1].start == min(gaps)[1]
            taken[buffers[-1].start : buffers[-1].start + size] = b"\1" * size
            continue
        if size:
            with pytest.raises(Refusal):
                area.allocate(size, sender)
        if buffers:
            freed = buffers.pop(which % len(buffers))
            area.free(freed)
            taken[freed.start : freed.start + freed.size] = bytes(freed.size)
        assert area.used() == sum(taken)


def test_an_empty_parcel_has_a_buffer_of_its_own(abc):
    a, b, c = abc
    for caller in a, c:
        caller.call(b)
    assert b.sibling().loop().receive().address + 8 == b.receive().address


def test_a_sensitive_buffer_is_wiped_when_it_is_freed(abc):
    a, b, _ = abc
    a.call(b, data=b"password", flags=p.TF_CLEAR_BUF)
    b.free(b.receive())
    assert b"password" not in bytes(b.process.area.memory)
