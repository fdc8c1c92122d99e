"""One service is stopped while many descriptors wait for it. Nobody else may notice.

A program, because it must run as an ordinary user.
"""

import os
import resource
import socket
import tempfile
from errno import ETOOMANYREFS
from pathlib import Path

from libbinder.testing import private_bus
from tests.support.processes import Gate, Peers, row_of, stopped
from tests.support.waiting import PATIENCE, eventually, in_thread

THREADS, FILES = 6, 200


def is_limited(file):
    """Whether the kernel holds this process to its limit. A low one, to spare our neighbours."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    ours, theirs = socket.socketpair()
    resource.setrlimit(resource.RLIMIT_NOFILE, (8, limits[1]))
    try:
        for _ in range(2):
            socket.send_fds(ours, [b"!"], [file.fileno()] * 16)
    except OSError as error:
        return error.errno == ETOOMANYREFS
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        ours.close()
        theirs.close()
    return False


def check(peers, file):
    healthy, paused = peers.probes(2)
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.prlimit(healthy.pid, resource.RLIMIT_NOFILE, (1024, most))
    with Gate() as gate:
        calls = [in_thread(paused.hold, gate) for _ in range(THREADS)]
        gate.wait_for_arrival(THREADS)
    assert [call.result(PATIENCE) for call in calls] == [None] * THREADS
    eventually(lambda: row_of(peers.bus, paused.pid)["idle_loopers"] >= THREADS)
    with stopped(paused.pid):
        calls = [in_thread(paused.size_of, [file] * FILES) for _ in range(THREADS)]
        eventually(lambda: row_of(peers.bus, paused.pid)["fds"], THREADS * FILES)
        for _ in range(20):
            assert len(in_thread(healthy.zeros, 40_000).result(PATIENCE)) == 40_000
            assert len(healthy.echo([file] * 3)) == 3
    assert [call.result(PATIENCE) for call in calls] == [FILES] * THREADS


def main():
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with tempfile.TemporaryDirectory() as folder, open(os.devnull) as file, private_bus() as bus:
        if not is_limited(file):
            print("there is no limit")
            return
        with Peers(bus, Path(folder)) as peers:
            check(peers, file)
    print("all were answered")


if __name__ == "__main__":
    main()
