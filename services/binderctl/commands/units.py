"""Write systemd user units for binderd, servicemanager and mediaserver of this installation.

Then:

  systemctl --user daemon-reload
  systemctl --user enable --now binderd.socket mediaserver.service
"""

from __future__ import annotations

import argparse
import os
import re
import sys
from importlib.resources import files
from pathlib import Path

from libbinder._internal.commands import CommandError
from libbinder._internal.support import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", metavar="FOLDER", help="(default: ~/.config/systemd/user)"
    )
    parser.add_argument("--force", action="store_true", help="replace units that differ from ours")


def run(args: argparse.Namespace) -> int:
    config = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    folder = Path(args.folder or Path(config, "systemd", "user"))
    units = {
        folder / unit.name: os.fsencode(_for_this_python(unit.read_text()))
        for unit in files("binderctl._init.units").iterdir()
        if unit.name.endswith((".service", ".socket"))
    }
    for path, content in units.items():
        if not args.force and path.exists() and not _holds(path, content):
            raise CommandError(f"{path} differs from ours, so nothing was written; see --force")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in sorted(units.items()):
        path.write_bytes(content)
        print(printable(str(path)))
    return 0


def _holds(path: Path, content: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(content) + 1) == content


def _for_this_python(unit: str) -> str:
    """systemd would not look in a virtualenv."""
    python = re.sub(r'["\\]', r"\\\g<0>", sys.executable).replace("%", "%%")
    return unit.replace("\nExecStart=", f'\nExecStart="{python}" -P -m ')
