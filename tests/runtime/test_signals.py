"""The pipe by which servers and `serve()` wait for a signal."""

import os
import signal
from contextlib import closing

import pytest

from libbinder._commands.signals import SignalPipe


@pytest.fixture
def programs_wakeup():
    """A wakeup descriptor such as an event loop sets, and a handler for SIGUSR1."""
    reading, writing = os.pipe2(os.O_NONBLOCK)
    handler = signal.signal(signal.SIGUSR1, lambda *_: None)
    earlier = signal.set_wakeup_fd(writing)
    yield reading
    signal.set_wakeup_fd(earlier)
    signal.signal(signal.SIGUSR1, handler)
    os.close(reading)
    os.close(writing)


def test_a_signal_before_the_wait_ends_it_and_reaches_the_program_too(programs_wakeup):
    with closing(SignalPipe()) as signals:
        signal.raise_signal(signal.SIGUSR1)
        signals.wait()
    assert os.read(programs_wakeup, 16) == bytes([signal.SIGUSR1])


def test_the_program_gets_its_wakeup_descriptor_back(programs_wakeup):
    SignalPipe().close()
    signal.raise_signal(signal.SIGUSR1)
    assert os.read(programs_wakeup, 16) == bytes([signal.SIGUSR1])
