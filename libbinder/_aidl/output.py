"""Puts generated files on disk, and never over a file that somebody wrote."""

import os
from collections.abc import Mapping
from pathlib import Path

from libbinder._aidl.compiler import HASH_LIMIT, NO_STAMP, Compilation, frozen_stamp
from libbinder._aidl.front.listed import BUILT_IN_PATH
from libbinder._aidl.python.module import MARK, Stamp, waiver

_PACKAGE_SOURCE = f"""{MARK}.
{waiver()}

import pkgutil

# Other folders on sys.path may hold more of this package.
__path__ = pkgutil.extend_path(__path__, __name__)
"""
# Room for the mark and the stamp, whatever its hash.
_HEADER_LENGTH = 2 * HASH_LIMIT.size


def write_modules(
    compilation: Compilation, folder: Path, stamp: Stamp = NO_STAMP, *, dependencies: bool = True
) -> list[Path]:
    """Returns the modules' paths. `stamp` is for the requested ones."""
    sources: dict[Path, str] = {}
    packages: set[Path] = set()
    for module in compilation.modules:
        # No other run would write the module of a type that no file declares.
        is_undeclared = module.declaration.document.path == BUILT_IN_PATH
        if not (module.requested or dependencies or is_undeclared):
            continue
        *parents, name = module.name.split(".")
        path = folder.joinpath(*parents, f"{name}.py")
        packages.update(folder.joinpath(*parents[: n + 1]) for n in range(len(parents)))
        existing = _start_of(path, _HEADER_LENGTH)
        if module.declaration.opaque and existing and not existing.startswith(MARK):
            continue  # The user has supplied the type that AIDL only names.
        if module.requested:
            sources[path] = compilation.source(module, stamp)
        else:
            # An earlier run may have compiled it in its own right, with its own version.
            kept = frozen_stamp(module.declaration.document) or Stamp.found_in(existing or "")
            sources[path] = compilation.source(module, kept)
    initializers = (package / "__init__.py" for package in sorted(packages))
    missing = {path: _PACKAGE_SOURCE for path in initializers if not path.exists()}
    write_files(missing | sources, MARK)
    return list(sources)


def write_files(texts: Mapping[Path, str], mark: str) -> None:
    """A file that is up to date keeps its time, so that build tools leave its users alone."""
    existing = {path: _start_of(path, len(text) + 1) for path, text in texts.items()}
    for path, text in existing.items():
        if text and not text.startswith(mark):
            raise _not_ours(path)
    for path, text in texts.items():
        if text != existing[path]:
            _replace(path, text)


def _start_of(path: Path, length: int) -> str | None:
    """What is in the way may be of any size, and is only compared."""
    if path.is_fifo():
        raise _not_ours(path)
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(length)
    except FileNotFoundError:
        return None


def _not_ours(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} was not generated, so it is kept: move it away first")


def _replace(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".aidl-{os.getpid()}")
    try:
        draft.write_text(text, "utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if path.suffix == ".py":
        # Python trusts its cached bytecode if the size and the second of writing are unchanged.
        for cached in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
            cached.unlink(missing_ok=True)
