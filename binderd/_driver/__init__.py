"""The driver's rules, with no I/O: commands go in, and deliveries come out.

The server calls `write` and `read` for a thread, then `read` again for each thread that has
appeared in `Driver.woken`. A test can do the same, and so stage any race in plain calls.
"""

from binderd._driver.commands import write
from binderd._driver.lifetime import close_process, exit_thread, open_process, open_thread
from binderd._driver.reading import (
    NEEDS_FILES,
    fail_install,
    files_installed,
    files_to_install,
    has_work,
    read,
    start_waiting,
    stop_waiting,
)
from binderd._driver.state import Driver, Payload, Process, Thread

__all__ = [
    "NEEDS_FILES",
    "Driver",
    "Payload",
    "Process",
    "Thread",
    "close_process",
    "exit_thread",
    "fail_install",
    "files_installed",
    "files_to_install",
    "has_work",
    "open_process",
    "open_thread",
    "read",
    "start_waiting",
    "stop_waiting",
    "write",
]
