"""Types that a list declares, as the SDK's framework.aidl does. A file of their own comes first."""

from libbinder._aidl.front.parser import parse
from libbinder._aidl.front.syntax import Declaration, Document, Kind
from libbinder._typed.model import framework

SDK_LIST = "framework.aidl"
# The classes of libbinder.android need no declaration at all: they end every list.
BUILT_IN = framework.NAMES
BUILT_IN_PATH = "<libbinder.android>"


def is_built_in(declaration: Declaration) -> bool:
    """Whether it only names a class of libbinder.android, in whichever file."""
    is_bare = declaration.opaque and not declaration.members()
    return (
        is_bare and declaration.kind is Kind.PARCELABLE and declaration.qualified_name in BUILT_IN
    )


def is_list(document: Document) -> bool:
    return not document.package and any(each.package for each in document.declarations)


class Listed:
    def __init__(self, lists: list[Document]) -> None:
        self.by_name: dict[str, Declaration] = {}
        self.full_names: dict[str, str] = {}
        ours = parse("".join(f"parcelable {name};" for name in BUILT_IN), BUILT_IN_PATH)
        # The SDK has several of some short names. The first wins, as in Android.
        for declaration in (each for listed in (*lists, ours) for each in listed.declarations):
            name = declaration.qualified_name
            self.by_name.setdefault(name, declaration)
            self.full_names.setdefault(name.rpartition(".")[2], name)
