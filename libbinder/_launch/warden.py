"""A program that leads a process group, and kills the group when the process that owns it ends.

Its arguments are the owner's pid, a pidfd of the owner or -1, and any folders to remove. It is run
by its path and imports little, so as to start at once.
"""

import os
import select
import signal
import sys

_PAUSE_WITHOUT_PIDFD = 0.25


def main(owner: int, pidfd: int, folders: list[str]) -> None:
    # A group that loses its owner while one member is stopped is sent SIGHUP.
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    _wait_for_end(owner, pidfd)
    group = os.getpid()
    try:
        # A folder can go only after those who write to it, so one process steps out of the group.
        if folders and os.fork():
            os.wait()
        elif folders:
            os.setpgid(0, 0)
    finally:
        os.killpg(group, signal.SIGKILL)
    import shutil

    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def _wait_for_end(owner: int, pidfd: int) -> None:
    """The end of our input tells of an exec too, but the owner's forks may hold that pipe open."""
    poller = select.poll()
    for fd in {0, pidfd} - {-1}:
        poller.register(fd, select.POLLIN)
    pause = 1000 * _PAUSE_WITHOUT_PIDFD if pidfd < 0 else None
    while os.getppid() == owner and not poller.poll(pause):
        pass


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
