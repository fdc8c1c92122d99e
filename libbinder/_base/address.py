"""Where the bus is."""

from __future__ import annotations

import os
import stat

from libbinder._base.errors import DriverUnavailableError

SOCKET_VARIABLE = "BINDER_SOCKET"


def bus_path() -> str:
    """The bus that the environment names, or else this user's own."""
    if path := os.environ.get(SOCKET_VARIABLE):
        return path
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        return os.path.join(runtime, "binder", "socket")
    folder = os.path.join(os.environ.get("TMPDIR") or "/tmp", f"binder-{os.geteuid()}")
    path = os.path.join(folder, "socket")
    try:
        status = os.lstat(folder)
    except OSError:
        return path
    # Anybody can make a folder of that name in the temporary directory.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise DriverUnavailableError(
            path,
            f"{folder} is not a private folder of yours (owner {status.st_uid}, mode"
            f" {stat.filemode(status.st_mode)}): remove it, or set {SOCKET_VARIABLE}",
        )
    return path


def is_device(path: str) -> bool:
    try:
        return stat.S_ISCHR(os.stat(path).st_mode)
    except OSError:
        return False
