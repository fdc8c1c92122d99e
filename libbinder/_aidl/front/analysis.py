"""Takes files through resolving and checking, with everything that they depend on."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from libbinder._aidl.errors import AidlError
from libbinder._aidl.front.checks import check, check_finite
from libbinder._aidl.front.constants import Evaluator
from libbinder._aidl.front.library import Library
from libbinder._aidl.front.resolve import resolve
from libbinder._aidl.front.syntax import Document


class Errors:
    """Gathers the first error of each file, so that one run shows all the broken ones."""

    def __init__(self) -> None:
        self._found: dict[str, AidlError] = {}

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except AidlError as error:
            self._found.setdefault(error.position.path, error)

    def raise_any(self) -> None:
        if self._found:
            first, *first.others = self._found.values()
            raise first


def analyse(documents: Iterable[Document], library: Library) -> None:
    errors = Errors()
    reached = list(dict.fromkeys(documents))
    named, seen = set(reached), set(reached)
    for document in reached:
        with errors.gathering():
            for used in resolve(document, library, named=document in named):
                if used not in seen:
                    seen.add(used)
                    reached.append(used)
    errors.raise_any()
    evaluator = Evaluator()
    for document in reached:
        with errors.gathering():
            check(document, evaluator)
    errors.raise_any()
    check_finite(declaration for document in reached for declaration in document.walk())
