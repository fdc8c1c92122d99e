"""The compiler as a whole: which files are read, and which modules come of them."""

import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from libbinder._aidl.errors import AidlError, Diagnostic
from libbinder._aidl.front.analysis import Errors, analyse
from libbinder._aidl.front.library import FROZEN_FOLDER, Library, aidl_files, package_root
from libbinder._aidl.front.syntax import Declaration, Document
from libbinder._aidl.python.module import Stamp, module_source
from libbinder._aidl.python.names import Names
from libbinder._base.size_limit import SizeLimit

NO_STAMP = Stamp()
HASH_LIMIT = SizeLimit("a .hash file", 1)


@dataclass(frozen=True)
class Module:
    """The module for one outermost type. It is `requested` unless only another one needs it."""

    name: str
    declaration: Declaration
    requested: bool


class Compilation:
    """Checked declarations, ready to be written as Python. Raises AidlError if they are not."""

    def __init__(self, wanted: Iterable[Declaration], library: Library, package: str = "") -> None:
        requested = dict.fromkeys(wanted)
        analyse((declaration.document for declaration in requested), library)
        self.names = Names(package)
        self._uses: dict[Declaration, list[Declaration]] = {}
        self.modules = [
            Module(self.names.module(declaration), declaration, declaration in requested)
            for declaration in self._closure(requested)
        ]
        _check_module_names(self.modules)
        self._cycles = _cycles(self._uses)

    def source(self, module: Module, stamp: Stamp = NO_STAMP) -> str:
        """Without a `stamp`, a frozen API has the one that its folder gives it."""
        own = module.declaration
        cycle = {used for used in self._used_by(own) if self._cycles[used] is self._cycles[own]}
        return module_source(own, self.names, cycle, stamp or frozen_stamp(own.document))

    def warnings(self) -> Iterator[Diagnostic]:
        hidden: dict[str, Module] = {}
        for module in self.modules:
            top = module.name.partition(".")[0]
            if top in sys.stdlib_module_names or top == "libbinder":
                hidden.setdefault(top, module)
            if module.requested:
                yield from _warnings_about(module.declaration)
        for top, module in hidden.items():
            yield Diagnostic(
                "warning",
                module.declaration.position,
                f"Python already has a module named '{top}'",
                "put the output in a package of its own with --package",
            )

    def _used_by(self, outermost: Declaration) -> list[Declaration]:
        if outermost not in self._uses:
            targets = (type_.target for inner in outermost.walk() for type_ in inner.types())
            used = (target.outermost for target in targets if isinstance(target, Declaration))
            self._uses[outermost] = list(dict.fromkeys(used))
        return self._uses[outermost]

    def _closure(self, start: Iterable[Declaration]) -> list[Declaration]:
        reached = list(start)
        seen = set(reached)
        for declaration in reached:
            reached += (used for used in self._used_by(declaration) if used not in seen)
            seen.update(self._used_by(declaration))
        return reached


def compile_files(
    paths: Iterable[Path],
    include: Iterable[Path] = (),
    *,
    preprocessed: Iterable[Path] = (),
    package: str = "",
    legacy_encoding: str | None = None,
) -> Compilation:
    """Each of `paths` is a file, or a folder of them. Raises AidlError or OSError."""
    library = Library(include, legacy_encoding)
    errors = Errors()
    documents: list[Document] = []
    for path in preprocessed:
        with errors.gathering():
            library.add_list(path)
    for path in paths:
        files = list(aidl_files(path)) if path.is_dir() else [path]
        if not files:
            raise FileNotFoundError(f"there is no .aidl file under {path}")
        for file in files:
            with errors.gathering():
                documents.append(library.add_file(file))
    errors.raise_any()
    return Compilation(_declared_in(documents, library), library, package)


def compile_source(data: bytes, path: str = "<aidl>") -> dict[str, str]:
    """Each module's source, for a file that stands alone. Raises AidlError, and nothing else."""
    library = Library()
    compilation = Compilation(_declared_in([library.add_source(data, path)], library), library)
    return {module.name: compilation.source(module) for module in compilation.modules}


def frozen_stamp(document: Document) -> Stamp:
    """Android keeps version N of an API under aidl_api/NAME/N, beside a file named .hash."""
    root = package_root(document) if FROZEN_FOLDER in Path(document.path).absolute().parts else None
    if root is None or not re.fullmatch(r"[1-9][0-9]{0,8}", (root := root.absolute()).name):
        return NO_STAMP
    hash_file = root / ".hash"
    hashes = re.findall(rb"[0-9A-Za-z]+", HASH_LIMIT.read(hash_file)) if hash_file.is_file() else []
    return Stamp(int(root.name), hashes[-1].decode() if hashes else None)


def _cycles(uses: dict[Declaration, list[Declaration]]) -> dict[Declaration, Declaration]:
    """Types that lead to each other map to the same one. Kosaraju's algorithm, in linear time."""
    users: dict[Declaration, list[Declaration]] = {each: [] for each in uses}
    finished: list[Declaration] = []
    entered: set[Declaration] = set()
    pending = [(each, False) for each in uses]
    while pending:
        current, is_leaving = pending.pop()
        if is_leaving:
            finished.append(current)
        elif current not in entered:
            entered.add(current)
            pending.append((current, True))
            for used in uses[current]:
                users[used].append(current)
                pending.append((used, False))
    leaders: dict[Declaration, Declaration] = {}
    for leader in reversed(finished):
        members = [leader]
        for member in members:
            if member not in leaders:
                leaders[member] = leader
                members += users[member]
    return leaders


def _warnings_about(outermost: Declaration) -> Iterator[Diagnostic]:
    """At most one of each kind."""
    members = [outermost, *(member for inner in outermost.walk() for member in inner.members())]
    if guard := next(
        filter(None, (each.annotation("EnforcePermission") for each in members)), None
    ):
        yield Diagnostic(
            "warning",
            guard.position,
            "@EnforcePermission is not applied: there are no Android permissions here",
            "check libbinder.caller() in the service",
        )
    if garbled := next((member for member in members if "\ufffd" in member.doc), None):
        yield Diagnostic(
            "warning",
            garbled.position,
            f"the comment on '{garbled.name}' is not UTF-8, so its docstring lacks some characters",
            "name the file's encoding with --encoding",
        )


def _declared_in(documents: list[Document], library: Library) -> list[Declaration]:
    """Leaves out a declaration without a body where another file has the real one."""
    return [
        declaration
        for document in documents
        for declaration in document.declarations
        if library.find(declaration.qualified_name) is declaration
    ]


def _check_module_names(modules: list[Module]) -> None:
    owners: dict[str, Module] = {}
    for module in modules:
        owners.setdefault(module.name, module)
    for module in modules:
        name = module.name
        while name:
            if (owner := owners.get(name, module)) is not module:
                raise AidlError(
                    module.declaration.position,
                    f"{module.declaration.qualified_name} and {owner.declaration.qualified_name}"
                    f" both need the Python name {name}",
                    "rename one of them",
                )
            name = name.rpartition(".")[0]
