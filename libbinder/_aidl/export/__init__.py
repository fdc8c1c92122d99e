"""From typed Python classes to .aidl files that have the same bytes on the wire."""

from collections.abc import Iterable

from libbinder._aidl.errors import ExportError
from libbinder._aidl.export.catalog import Catalog
from libbinder._aidl.export.writer import MARK, file_text
from libbinder._typed.model.declare import declaration_of

__all__ = ["MARK", "export"]


def export(classes: Iterable[type]) -> dict[str, str]:
    """The text of each file by its relative path, for `classes` and every type that they use.

    Raises ExportError, naming the method or field, if AIDL cannot say something.
    """
    try:
        catalog = Catalog([declaration_of(cls) for cls in classes])
    except TypeError as error:
        raise ExportError(str(error)) from error
    return {
        f"{catalog.name(declaration).replace('.', '/')}.aidl": file_text(declaration, catalog)
        for declaration in catalog.outermost
    }
