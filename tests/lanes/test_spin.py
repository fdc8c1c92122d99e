"""When a wait spins. No outcome here depends on how long anything takes."""

import os
import subprocess
import sys
import time
from errno import EINTR

import pytest

from libbinder._native import ffi, lib

SLEEP, READY, IN_VAIN = 0, 1, -EINTR


@pytest.fixture
def silent():
    fd = os.eventfd(0)
    yield fd
    os.close(fd)


def wait(spin, fd):
    """One wait that follows the last at once."""
    lib.spin_done(spin)
    spin.last_done = time.monotonic() + 3600
    return lib.spin_for(spin, fd, lib.SPIN_DIRECT)


def fail_until_paused(spin, fd):
    spin.pause_end = 0
    for _ in range(4):
        assert wait(spin, fd) == IN_VAIN
        if spin.pause_end:
            return
    pytest.fail("it goes on spinning in vain")


def test_a_wait_spins_once_and_sees_what_has_come(silent):
    spin = ffi.new("struct spin *")
    os.eventfd_write(silent, 1)
    assert wait(spin, silent) == READY
    assert lib.spin_for(spin, silent, lib.SPIN_DIRECT) == SLEEP


def test_a_wait_after_a_silence_sleeps_at_once(silent):
    spin = ffi.new("struct spin *", {"last_done": time.monotonic() - 0.01})
    assert lib.spin_for(spin, silent, lib.SPIN_DIRECT) == SLEEP


def test_spins_in_vain_bring_longer_pauses_that_end_at_round_times(silent):
    spin, pauses = ffi.new("struct spin *"), []
    for _ in range(7):
        fail_until_paused(spin, silent)
        assert spin.pause_end % spin.pause == 0
        pauses.append(1024 * spin.pause)
    assert pauses == [1, 4, 16, 64, 256, 1024, 1024]
    spin.pause_end += 3600
    assert wait(spin, silent) == SLEEP


def test_one_failure_does_not_stop_a_spin_that_has_been_paying(silent):
    spin = ffi.new("struct spin *", {"balance": 0.01})
    assert [wait(spin, silent), wait(spin, silent)] == [IN_VAIN, IN_VAIN]
    assert not spin.pause_end


@pytest.mark.parametrize(("setting", "outcome"), [("0", SLEEP), ("", IN_VAIN), ("5", IN_VAIN)])
def test_it_can_be_switched_off(setting, outcome):
    script = """if True:
        import os
        from libbinder._native import ffi, lib
        spin = ffi.new("struct spin *", {"last_done": 1e18})
        print(lib.spin_for(spin, os.eventfd(0), lib.SPIN_BROKERED))
    """
    environment = {**os.environ, "BINDER_SPIN_US": setting}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, timeout=60)
    assert int(printed) == outcome


@pytest.mark.parametrize("was_late", [False, True])
def test_quick_waits_end_a_pause_unless_the_machine_was_busy(silent, was_late):
    spin = ffi.new("struct spin *", {"pause_end": time.monotonic() + 3600, "was_late": was_late})
    for _ in range(16):
        assert wait(spin, silent) == SLEEP
        spin.quick_until *= 2  # However long this test takes, the wait was quick.
    assert wait(spin, silent) == (SLEEP if was_late else IN_VAIN)
