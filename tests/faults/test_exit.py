"""Threads that are still starting when the interpreter exits."""

import os
import subprocess
import sys

import pytest

from tests.support.waiting import PATIENCE

PROGRAM = """
import atexit, time

class SlowEnd:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)

def start():
    from libbinder._base import chores
    chores.soon(int)

slow = SlowEnd()
{when}
import libbinder._base.chores
"""


@pytest.mark.parametrize("when", ["start()", "atexit.register(start)"])
def test_thread_that_is_slow_to_start_does_not_crash_the_exit(odd_system, when):
    # `-X dev` spoils freed memory, so that to use it is a crash.
    done = subprocess.run(
        [sys.executable, "-X", "dev", "-c", PROGRAM.format(when=when)],
        env={**os.environ, "LD_PRELOAD": odd_system, "ODD_THREAD_US": "150000"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (done.returncode, done.stderr) == (0, "")
