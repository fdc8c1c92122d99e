"""The files of one compilation: those that were named, and those found by the include path."""

import functools
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from libbinder._aidl.errors import AidlError, Position
from libbinder._aidl.front.listed import SDK_LIST, Listed, is_list
from libbinder._aidl.front.parser import parse
from libbinder._aidl.front.syntax import Declaration, Document
from libbinder._base.decoding import decode
from libbinder._base.size_limit import SizeLimit, TooLargeError

FROZEN_FOLDER = "aidl_api"
# Android's VehicleProperty.aidl, a giant among real files, has 300 KB.
_LIMIT = SizeLimit("an .aidl file", 2)


def read_source(path: Path) -> bytes:
    """Raises AidlError for a file that is too large, and otherwise OSError."""
    with _size_as_diagnostic():
        return _LIMIT.read(path)


@contextmanager
def _size_as_diagnostic() -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        hint = "split it into smaller files"
        raise AidlError(Position(error.filename, 1, 1), str(error.strerror), hint) from None


def aidl_files(folder: Path) -> Iterator[Path]:
    """The .aidl files under `folder`, but for the frozen copies that would repeat its types."""

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, files in os.walk(folder, onerror=fail):
        folders[:] = sorted(name for name in folders if name != FROZEN_FOLDER and name[0] != ".")
        # macOS leaves a "._" file of metadata beside each file that it archives.
        names = (name for name in files if name.endswith(".aidl") and name[0] != ".")
        paths = (Path(parent, name) for name in sorted(names))
        # Opening a FIFO that nobody named would wait for a writer for ever.
        yield from (path for path in paths if not path.is_fifo())


def package_root(document: Document) -> Path | None:
    """The folder that the file's package starts in, if its folders follow its package."""
    folder = Path(document.path).parent
    parts = tuple(document.package.split(".")) if document.package else ()
    for candidate in (folder, Path(os.path.abspath(folder))):
        if not parts or candidate.parts[-len(parts) :] == parts:
            return Path(*candidate.parts[: len(candidate.parts) - len(parts)])
    return None


class Library:
    def __init__(self, include: Iterable[Path] = (), legacy_encoding: str | None = None) -> None:
        self._roots = dict.fromkeys(include)
        self._legacy_encoding = legacy_encoding
        self._documents: dict[str, Document] = {}
        self._outermost: dict[str, Declaration] = {}
        self._searched: set[str] = set()
        self._by_file_name: dict[str, list[Path]] = {}
        self._loose_folders: dict[tuple[str, Path], None] = {}
        self._lists: list[Document] = []

    def add_file(self, path: Path) -> Document:
        """Reads a file that the user named. Its neighbours can be found from then on."""
        document = self._read(path)
        if root := package_root(document):
            self._roots.setdefault(root)
        else:
            self._loose_folders.setdefault((document.package, path.parent))
        return self._add(document)

    def add_list(self, path: Path) -> None:
        """Reads what Android calls a preprocessed file."""
        _check_not_empty(document := self._read(path, preprocessed=True))
        self._lists.append(document)

    def add_tree(self, folder: Path) -> list[Path]:
        """Lets types be found anywhere under `folder`, by file name. Returns its files."""
        paths = list(aidl_files(folder))
        for path in paths:
            self._by_file_name.setdefault(path.stem, []).append(path)
        return paths

    def add_source(self, data: bytes, path: str) -> Document:
        with _size_as_diagnostic():
            _LIMIT.checked(data, path)
        return self._add(parse(decode(data, self._legacy_encoding), path))

    def find(self, qualified_name: str) -> Declaration | None:
        """The type of that name, which may be a nested one, if a named or found file has it."""
        # What is already read comes first, so that a named file wins over the include path.
        found = _look_up(qualified_name, self._outermost)
        for outermost, _ in _splits(qualified_name):
            if not found:
                self._search(outermost)
                found = _look_up(qualified_name, self._outermost)
        return found

    def find_listed(self, name: str) -> Declaration | None:
        """The type that a list gives this full or short name to."""
        name = self._listed.full_names.get(name, name)
        return self.find(name) or _look_up(name, self._listed.by_name)

    def has_types_in(self, qualified_name: str) -> bool:
        """Whether it is the Outer of some `parcelable Outer.Inner;` that has been read."""
        everything = (*self._outermost.values(), *self._listed.by_name.values())
        return any(
            each.qualified_name.startswith(f"{qualified_name}.")
            and len(each.package) < len(qualified_name)
            for each in everything
        )

    @functools.cached_property
    def _listed(self) -> Listed:
        """Made at the first name that no file declares, when all the folders are known."""
        paths = [root / SDK_LIST for root in self._roots]
        paths += self._by_file_name.get(Path(SDK_LIST).stem, ())
        found = [self._read(path) for path in paths if os.path.isfile(path)]
        return Listed([*self._lists, *filter(is_list, found)])

    def names_in(self, package: str) -> set[str]:
        """The names of a package's types, as far as file names tell. For hints."""
        names = {found.name for found in self._outermost.values() if found.package == package}
        for folder in self._folders_of(package):
            if os.path.isdir(folder):
                names.update(path.stem for path in folder.glob("*.aidl"))
        return names

    def known(self, simple_name: str) -> Declaration | None:
        """Any type read so far that has this name. For hints."""
        everything = (inner for outer in self._outermost.values() for inner in outer.walk())
        return next((found for found in everything if found.name == simple_name), None)

    def _folders_of(self, package: str) -> Iterator[Path]:
        for root in self._roots:
            yield root.joinpath(*package.split("."))
        yield from (folder for owner, folder in self._loose_folders if owner == package)

    def _search(self, qualified_name: str) -> None:
        if qualified_name not in self._outermost and qualified_name not in self._searched:
            package, _, name = qualified_name.rpartition(".")
            for folder in self._folders_of(package):
                if os.path.isfile(path := folder / f"{name}.aidl"):
                    _check_declares(document := self._read(path), qualified_name)
                    self._include(document)
                    break
            for path in self._by_file_name.get(name, ()):
                if qualified_name not in self._outermost:
                    self._include(self._read(path))
            self._searched.add(qualified_name)

    def _include(self, document: Document) -> None:
        for declaration in document.declarations:
            self._outermost.setdefault(declaration.qualified_name, declaration)

    def _read(self, path: Path, *, preprocessed: bool = False) -> Document:
        key = os.path.realpath(path)
        if key not in self._documents:
            text = decode(read_source(path), self._legacy_encoding)
            preprocessed |= path.name == SDK_LIST
            self._documents[key] = parse(text, str(path), preprocessed=preprocessed)
        return self._documents[key]

    def _add(self, document: Document) -> Document:
        _check_not_empty(document)
        if is_list(document):
            self._lists.append(document)
        for declaration in document.declarations:
            name = declaration.qualified_name
            earlier = self._outermost.setdefault(name, declaration)
            if earlier.opaque and not declaration.opaque:
                self._outermost[name] = declaration
            elif earlier is not declaration and not declaration.opaque:
                raise AidlError(
                    declaration.position,
                    f"{name} is already declared at {earlier.position}",
                    "rename one of them, or compile them separately",
                )
        return document


def nested_in(outer: Declaration | None, names: Iterable[str]) -> Declaration | None:
    for name in names:
        if outer is None:
            break
        outer = outer.nested_by_name.get(name)
    return outer


def _splits(qualified_name: str) -> Iterator[tuple[str, list[str]]]:
    """Each way to read it as an outermost type and those nested in it, the longest first."""
    parts = qualified_name.split(".")
    return ((".".join(parts[:n]), parts[n:]) for n in range(len(parts), 0, -1))


def _look_up(qualified_name: str, outermost: dict[str, Declaration]) -> Declaration | None:
    found = (nested_in(outermost.get(name), inner) for name, inner in _splits(qualified_name))
    return next(filter(None, found), None)


def _check_not_empty(document: Document) -> None:
    if not document.declarations:
        raise AidlError(
            Position(document.path, 1, 1),
            "this file declares no type",
            "add an interface, a parcelable, a union or an enum",
        )


def _check_declares(document: Document, wanted: str) -> None:
    names = [declaration.qualified_name for declaration in document.declarations]
    # A name with no package is also tried at the top of each root, where any file may lie.
    if names and "." in wanted and not any(f"{name}.".startswith(f"{wanted}.") for name in names):
        raise AidlError(
            document.declarations[0].position,
            f"this file should declare {wanted}, but it declares {names[0]}",
            "make the package and the type's name agree with the file's path",
        )
